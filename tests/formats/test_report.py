"""Nothing is left out untold, no data is left out for its name, and options settle any doubt."""

import json

import numpy as np
import pytest
import scipy.fft

from onebit.formats.report import Review
from tests.formats.samples import MATRIX, assert_refused, mat, read, saved, text

RNG = np.random.default_rng(0)
TALL = RNG.standard_normal((12, 10)).round(3)
HEADER = ",".join("abcdefghij") + "\n"


def reviewed(data, **options):
    review = Review(**options)
    values = read(data, review=review)
    [report] = review.finish()
    return values, report


def places(report):
    return [(entry["axis"], entry["number"], entry["reason"]) for entry in report["left_out"]]


def test_each_row_and_column_that_is_left_out_is_reported():
    body = text(label="0.{index}").replace("\n", ",fine\n").replace("\n", "\n,,,\n\n# pause\n", 1)
    values, report = reviewed("Roof, run 7\nTime (s),a,b,c,d,note\n" + body)
    assert np.array_equal(values, MATRIX)
    assert places(report) == [
        ("column", 1, "an axis"),
        ("column", 6, "text"),
        ("row", 1, "a title or note"),
        ("row", 2, "the header"),
        ("row", 4, "empty"),
        ("row", 6, "a comment"),
    ]
    assert [entry["text"] for entry in report["left_out"][:3]] == [
        "Time (s)",
        "note",
        "Roof, run 7",
    ]
    assert (report["left_out_count"], report["warnings"]) == (6, [])


def test_an_empty_last_column_is_reported():
    assert places(reviewed(text().replace("\n", ",\n"))[1]) == [("column", 5, "empty")]


def test_a_long_report_is_cut_but_counted():
    _, report = reviewed("# note\n" * 1500 + text())
    assert (len(report["left_out"]), report["left_out_count"]) == (1000, 1500)


def test_the_variable_is_reported():
    assert reviewed(mat(A=MATRIX, b=np.ones(6)))[1]["variable"] == "A"
    assert reviewed('{"A\\ud800": [[1, 2], [3, 4]]}')[1]["variable"] == "A?"


@pytest.mark.parametrize("name", ["NO", "No.", "time", "Index", "ID", "label", "T", "frequency"])
@pytest.mark.parametrize("values", [TALL, np.sign(TALL), RNG.poisson(4, (12, 10))], ids=range(3))
def test_no_measurements_are_left_out_for_their_name(name, values):
    names = [name, *"bcdefghij"]
    records = json.dumps([dict(zip(names, row, strict=True)) for row in values.tolist()])
    for data in (text(values, head=",".join(names) + "\n"), records):
        assert np.array_equal(read(data), values)


def test_whole_readings_of_a_gas_stay_among_fractions():
    values = np.c_[RNG.poisson(20, 12), TALL]
    assert np.array_equal(read(text(values, head="NO," + HEADER)), values)


def test_a_column_of_t_and_f_is_data_and_one_of_m_and_f_is_not():
    assert read("a,b,c\n0.5,T,1\n0.7,F,2\n").tolist() == [[0.5, 1, 1], [0.7, 0, 2]]
    assert read("a,b,c\n0.5,M,1\n0.7,F,2\n").tolist() == [[0.5, 1], [0.7, 2]]


DOUBTS = {
    "index": (np.c_[0:12, TALL], "column", 1, "runs from 0 to 11"),
    "uneven clock": (np.c_[TALL, RNG.random(12).cumsum()], "column", 11, "in order"),
    "ids": (np.c_[RNG.permutation(900)[:12], TALL], "column", 1, "IDs"),
    "the bits": (np.c_[TALL, TALL[:, 0] > 0], "column", 11, "the bits"),
    "wavelengths": (np.r_[[np.linspace(400, 490, 10)], TALL], "row", 1, "runs from 400 to 490"),
    "clock beside decays": (
        np.c_[0:1:12j, np.exp(-np.outer(np.r_[0:12], [1, 2]))],
        "column",
        1,
        "axis",
    ),
}


@pytest.mark.parametrize("write", [text, lambda values: saved(np.save, values)], ids=["csv", "npy"])
@pytest.mark.parametrize("case", DOUBTS)
def test_a_doubt_is_warned_of_and_either_option_settles_it(case, write):
    given, axis, number, cause = DOUBTS[case]
    values, report = reviewed(write(given))
    [warning] = report["warnings"]
    assert np.array_equal(values, given)
    assert cause in warning
    assert f"skip_{axis}s={number}" in warning

    values, report = reviewed(write(given), **{f"keep_{axis}s": str(number)})
    assert (values.shape, report["warnings"]) == (given.shape, [])
    values, report = reviewed(write(given), **{f"skip_{axis}s": str(number)})
    assert np.array_equal(values, np.delete(given, number - 1, int(axis == "column")))
    assert (places(report), report["warnings"]) == ([(axis, number, "asked")], [])


def test_a_heading_like_an_axis_over_measurements_is_warned_of():
    [warning] = reviewed("time" + HEADER[1:] + text(TALL))[1]["warnings"]
    assert warning.startswith("Column 1 ('time') is kept")


def test_ordinary_matrices_get_no_warning():
    ordinary = [RNG.standard_normal((30, 12)) for _ in range(50)]
    ordinary += [np.sign(TALL), TALL > 0, np.eye(12), scipy.fft.dct(np.eye(16)), np.tri(12)]
    ordinary += [np.exp(-np.outer(np.r_[0:20], np.r_[1:9] / 20)), RNG.poisson(3, (30, 12))]
    for values in ordinary:
        assert reviewed(saved(np.save, values))[1]["warnings"] == []


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (text(label="{index}"), {"skip_columns": "1"}, MATRIX),
        (text(label="{index}"), {"keep_columns": "1"}, np.c_[0:6, MATRIX]),
        (
            text(head="time,a,b,c,d\n", label="{index}"),
            {"keep_columns": "time"},
            np.c_[0:6, MATRIX],
        ),
        (text(head=",a,b,c,d\n", label="{index}"), {"skip_columns": " b , 4-5"}, MATRIX[:, :1]),
        ("0,1,2,3\n" + text(), {"keep_rows": "1"}, np.r_[[range(4)], MATRIX]),
        ("7,7\n400,3,9,2\n" + text() + "The end", {"skip_rows": "1-2,9"}, MATRIX),
        ("400,3,9,2x\n" + text(), {"skip_rows": "1", "skip_columns": "2x"}, MATRIX[:, :3]),
        (text(label="s") + "Total,1,2,3,4\n", {"skip_rows": "7"}, MATRIX),
        (text(label="s") + "Total,1,2,3,4\n", {"keep_rows": "7"}, np.r_[MATRIX, [range(1, 5)]]),
        (text().replace("7.75", "oops"), {"skip_columns": "3"}, MATRIX[:, [0, 1, 3]]),
    ],
    ids=range(10),
)
def test_options_overrule_the_reader(data, options, expected):
    assert np.array_equal(reviewed(data, **options)[0], expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"skip_rows": "0"}, "from 1"),
        ({"skip_rows": "3-2"}, "from 1"),
        ({"keep_rows": "first"}, "from 1"),
        ({"skip_rows": "1-999999999"}, "at most"),
        ({"skip_rows": "7"}, "no row 7 to skip among its 6"),
        ({"keep_columns": "5"}, "no column 5 to keep among its 4"),
        ({"skip_columns": "Time"}, "no column 'Time'"),
        ({"skip_rows": "examples:1"}, "no table of examples"),
    ],
)
def test_options_that_miss_are_refused(options, cause):
    for data in (text(), saved(np.save, MATRIX)):
        assert_refused(data, "invalid_input", cause, reviewed, **options)


@pytest.mark.parametrize("options", [{"skip_rows": "1-6"}, {"skip_columns": "1-4"}])
def test_skipping_everything_is_refused(options):
    for data in (text(), saved(np.save, MATRIX)):
        assert_refused(data, "empty_file", "numbers", reviewed, **options)
