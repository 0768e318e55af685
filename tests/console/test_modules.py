"""The page's own parsing and arithmetic, run in the browser."""

from datetime import UTC, datetime

import numpy as np
import pytest

from onebit.solver.operators.basis import BASES
from onebit.solver.recipes import Recipe
from tests.encoder.reference import sums

_CALL = """async ([module, name, calls]) => {
  const exported = (await import(`/console/${module}`))[name];
  return calls.map((args) => {
    try { return [...exported(...args)]; } catch (error) { return error.message; }
  });
}"""


@pytest.fixture
def call(visit, service):
    """Each list of arguments gives an array, or the message of an error."""
    page = visit(service).page
    return lambda module, name, calls: page.evaluate(_CALL, [module, name, calls])


def test_the_bases_are_those_of_the_solver(call):
    rng = np.random.default_rng(0)
    cases = [(name, rng.normal(size=n)) for name in BASES for n in (1, 2, 3, 7, 16, 45, 101)]
    calls = [
        [{"support": list(range(len(values))), "values": values.tolist()}, len(values), name]
        for name, values in cases
    ]
    for (name, values), signal in zip(cases, call("basis.js", "synthesize", calls), strict=True):
        assert signal == pytest.approx(BASES[name].synthesize(values), abs=1e-12)


def test_the_hadamard_product_is_the_recipes(call):
    rng = np.random.default_rng(0)
    for rows, columns in [(1, 1), (200, 64), (300, 65), (50, 1000)]:
        recipe = Recipe("hadamard", rows, columns, 2**53 - 1)
        samples = rng.integers(-99, 99, columns).tolist()
        (product,) = call(
            "hadamard.js", "hadamardProduct", [[{"rows": rows, "seed": recipe.seed}, samples]]
        )
        assert product == (sums(recipe, samples) / recipe.divisor).tolist()


def test_bits_are_read_as_people_write_them(call):
    signs, binary = [1, -1, None, 1], [1, 0, None, 1]
    cases = {
        "1,-1,null,1": [signs],
        "[1, -1, None, 1]": [signs],
        "{ +1,\t-1, ?, +1, };": [signs],
        "1;−1;NaN;1\r\n": [signs],
        "1.000e+00\n-1.000e+00\nnan\n1.000e+00\n": [signs],
        "[ 1. -1.\n nan  1.]": [signs],
        "[\n 1,\n -1,\n null,\n 1\n]": [signs],
        "+-?+": [signs],
        "10 ?1": [binary],
        "TRUE\tFALSE\t?\tTRUE": [binary],
        "10?1\n\n+-?+\n": [binary, signs],
        "1,1\r0,-1\r?,?\r1,1": [binary, signs],
        "[[1, 0, null, 1], [1, -1, null, 1]]": [binary, signs],
    }
    read = call("bits.js", "pastedMeasurements", [[text, "list", None, 4] for text in cases])
    assert read == [[{"bits": bits} for bits in vectors] for vectors in cases.values()]


def test_packed_bits_are_read_as_people_write_them(call):
    cases = [(text, "hex") for text in ("a00f", "A0:0F", "a0\n0f", "0xA00F", "{0xa0, 0xf};")]
    cases += [(text, "base64") for text in ('"oA8="', " oA\n8=\n")]
    read = call("bits.js", "pastedMeasurements", [[*case, "lsb", 16] for case in cases])
    assert read == [[{"packed": "oA8=", "bit_order": "lsb"}]] * len(cases)


def test_what_is_not_bits_is_refused_with_its_place(call):
    cases = {
        (" \n[]", "list"): "There are no bits",
        ("1,,1", "list"): "Line 1 has nothing in cell 2",
        ("1\t\t1", "list"): "Line 1 has nothing in cell 2",
        ("1\n\n0.5", "list"): 'Line 3 has "0.5"',
        ("0x1", "list"): 'Line 1 has "0x1"',
        ("a0 f", "hex"): 'Line 1 has "f"',
        ("a0\nzz", "hex"): 'Line 2 has "zz"',
    }
    read = call("bits.js", "pastedMeasurements", [[*case, "msb", 4] for case in cases])
    for message, start in zip(read, cases.values(), strict=True):
        assert message.startswith(start)


def test_positions_are_read_as_people_write_them_or_refused_with_their_place(call):
    def read(texts):
        return call("numbers.js", "pastedTable", [[text, "f", [2, 3], "x, y"] for text in texts])

    good = ["0, .5\n−1, 2e1\n", "0 0.5\r\n\n-1   20", "0\t0.5\n-1;20", "[[0, 0.5],\n [-1, 20]]"]
    assert read(good) == [[[0, 0.5], [-1, 20]]] * len(good)
    bad = {
        "x,y\n0,1": 'Line 1 has "x"',
        "0,5\t1": 'Line 1 has "0,5"',
        "0,5 1": 'Line 1 has "5 1"',
        "0,,1": 'Line 1 has ""',
        "0, 1e999": 'Line 1 has "1e999"',
        "0, 1\n\n2, 3, 4": "Line 3 has 3 numbers",
        "7": "Line 1 has 1 number.",
    }
    for message, start in zip(read(bad), bad.values(), strict=True):
        assert message.startswith(start)


def test_a_true_source_is_found_once_by_the_nearest_estimate_within_the_tolerance(call):
    def sources(*degrees):
        return [{"position": [value]} for value in degrees]

    truth = {"sources": sources(10, -179, 90), "tolerance": 3}
    [rows] = call("compare.js", "sourceRows", [[sources(12, 10.5, 179, 94), truth]])
    verdicts = ["false alarm", "found", "found", "false alarm", "missed"]
    assert [row["verdict"] for row in rows] == verdicts
    assert [row["truth"] for row in rows if row["truth"]] == truth["sources"]


def test_a_lone_coefficient_survives_in_the_bands_of_a_long_signal(call):
    signal = np.full(1280, 0.1)
    signal[[0, 645, 1279]] = [2, -3, 4]
    [bands] = call("layers.js", "toBands", [[signal.tolist(), 128]])
    assert {band: value for band, value in enumerate(bands) if value != 0.1} == {
        0: 2,
        64: -3,
        127: 4,
    }


def test_silent_rows_are_those_that_a_count_of_each_row_gives(call):
    def runs(lost):
        edges = np.flatnonzero(np.diff(np.r_[0, lost, 0])).reshape(-1, 2).tolist()
        return [{"offset": start, "count": end - start} for start, end in edges]

    histories = np.random.default_rng(0).random((20, 6, 40)) < 0.75
    calls = [[[{"frame": {"missing": runs(lost)}} for lost in frames]] for frames in histories]
    for frames, silent in zip(histories, call("timeline.js", "silentRows", calls), strict=True):
        missed, expected = np.zeros(40), frames[::-1].cumprod(axis=0).sum(axis=0)
        for run in silent:
            missed[run["start"] : run["end"]] += run["missed"]
        assert missed.tolist() == np.where(expected > 1, expected, 0).tolist()


def test_a_pause_or_a_skipped_number_is_a_gap_but_jitter_is_not(visit, service):
    def slots(numbers, seconds, period=None):
        frames = [
            {"number": number, "opened_at": datetime.fromtimestamp(1.7e9 + at, UTC).isoformat()}
            for number, at in zip(numbers, seconds, strict=True)
        ]
        script = "async (given) => (await import('/console/timeline.js')).layOut(...given).columns"
        columns = page.evaluate(script, [frames, {"period_seconds": period}])
        return [column["slot"] for column in columns]

    page = visit(service).page
    assert slots(range(5), [0, 10, 29, 31, 41]) == [0, 1, 2, 3, 4]
    assert slots(range(5), [0, 0.01, 0.02, 0.5, 0.51]) == [0, 1, 2, 3, 4]
    assert slots(range(5), [0, 10, 20, 70, 80]) == [0, 1, 2, 7, 8]
    assert slots([0, 1, 2, 4, 5], [0, 10, 20, 40, 50]) == [0, 1, 2, 4, 5]
    assert slots([0, 10, 20, 30], [0, 10, 20, 30]) == [0, 1, 2, 3]
    assert slots([1, 2, 3, 5], [0, 60, 120, 240], period=60) == [0, 1, 2, 4]
