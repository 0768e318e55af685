"""The sensor's side: the C encoder, and the gateway guide that defines its bits."""

import base64
import ctypes
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.sdk import manual
from tests.support import ROOT, WAIT, Sensor, assert_problem, require_tool

SOURCES = ROOT / "examples" / "sensor"
STRICT = "-std=c99 -O2 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wvla -Werror".split()  # noqa: SIM905
RAW = {"Content-Type": "application/octet-stream"}
INT32 = np.iinfo(np.int32)


class Recipe(ctypes.Structure):
    _fields_ = (
        ("seed", ctypes.c_uint64),
        ("rows", ctypes.c_uint32),
        ("columns", ctypes.c_uint32),
        ("dither", ctypes.c_uint32),
    )


def compile_c(output, *arguments):
    command = [require_tool("cc", "gcc", "clang"), *STRICT, *arguments, "-o", output]
    subprocess.run(command, check=True)
    return output


@pytest.fixture(scope="module")
def encode(tmp_path_factory):
    """Calls `onebit_encode`. None if it refuses."""
    library = tmp_path_factory.mktemp("encoder") / "encoder.so"
    compile_c(library, "-shared", "-fPIC", SOURCES / "onebit_encoder.c")
    function = ctypes.CDLL(library).onebit_encode
    function.restype = ctypes.c_bool
    function.argtypes = [*[ctypes.c_void_p] * 2, *[ctypes.c_uint32] * 2, ctypes.c_void_p]

    def call(recipe, samples, offset=0, count=None):
        count = recipe.rows if count is None else count
        samples, size = np.array(samples, np.int32), (count + 7) // 8
        packed = np.full(size + 1, 0xFF, np.uint8)
        done = function(ctypes.byref(recipe), samples.ctypes, offset, count, packed.ctypes)
        assert (packed[size if done else 0 :] == 0xFF).all(), "wrote where it must not"
        return packed[:size].tobytes() if done else None

    return call


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    program = compile_c(tmp_path_factory.mktemp("encoder") / "encode", *SOURCES.glob("*.c"))
    return lambda arguments, samples: subprocess.run(
        [program, *arguments.split()], input=samples.encode(), capture_output=True
    )


def register(http, recipe, kind="rademacher"):
    """The matrix's ID, and its values and thresholds as the service holds them."""
    fields = {name: getattr(recipe, name) for name in ("rows", "columns", "seed")}
    body = {"generate": {"kind": kind, **fields, "dither": recipe.dither or None}}
    matrix_id = http.post("/v1/matrices", json=body).raise_for_status().json()["id"]

    def download(part):
        return np.load(io.BytesIO(http.get(f"/v1/matrices/{matrix_id}/{part}").content))

    thresholds = download("thresholds") if recipe.dither else np.zeros(recipe.rows)
    return Sensor(matrix_id, download("values"), thresholds)


def packed_by(sensor, samples, rows=slice(None)):
    return np.packbits((sensor.values @ samples > sensor.thresholds)[rows]).tobytes()


def sparse_samples():
    samples = np.zeros(48, int)
    samples[[4, 17, 40]] = [1200, -700, 500]
    return samples


@pytest.mark.parametrize("dither", [0, 1, 37, 2**30])
@pytest.mark.parametrize(
    ("seed", "rows", "columns"), [(0, 1, 1), (1234567, 64, 16), (2**64 - 1, 77, 5), (9, 1003, 40)]
)
def test_the_bits_are_those_of_the_services_matrix(http, encode, seed, rows, columns, dither):
    recipe = Recipe(seed, rows, columns, dither)
    sensor, rng = register(http, recipe), np.random.default_rng(0)
    for samples in [
        *np.eye(columns, dtype=int) * (dither + 1),  # These read out every entry.
        *rng.integers(-dither - 2, dither + 3, (20, columns)),
        *rng.choice([INT32.min, INT32.max], (5, columns)),
    ]:
        assert encode(recipe, samples) == packed_by(sensor, samples)


@pytest.mark.parametrize("dither", [0, 3, 2000, 2**23, 2**30 - 1, 2**30])
def test_every_bit_turns_just_above_its_threshold(http, encode, dither):
    """With a dither of 0, 2^23 or 2^30 the thresholds are integers, so these are ties."""
    recipe = Recipe(5, 203, 1, dither)
    sensor = register(http, recipe)
    for row, level in enumerate(np.floor(sensor.thresholds)):
        entry = sensor.values[row, 0]
        assert encode(recipe, [entry * level], row, 1) == b"\x00"
        assert encode(recipe, [entry * (level + 1)], row, 1) == b"\x80"


def test_every_slice_starts_on_its_own_first_bit(http, encode):
    recipe, samples = Recipe(3, 21, 4, 50), [30, 0, -20, 10]
    sensor = register(http, recipe)
    for offset in range(21):
        for end in range(offset + 1, 22):
            expected = packed_by(sensor, samples, slice(offset, end))
            assert encode(recipe, samples, offset, end - offset) == expected


@pytest.mark.parametrize(
    ("columns", "dither", "offset", "count"),
    [
        (1, 0, 0, 0),
        (1, 0, 0, 11),
        (1, 0, 10, 1),
        (1, 0, 2**32 - 1, 2),
        (0, 0, 0, 8),
        (1, 2**30 + 1, 0, 8),
    ],
)
def test_the_encoder_refuses_what_it_cannot_encode(encode, columns, dither, offset, count):
    assert encode(Recipe(1, 10, columns, dither), [1], offset, count) is None


def test_the_encoder_needs_no_library_and_no_state(tmp_path):
    compiled = compile_c(tmp_path / "e.o", "-c", "-ffreestanding", SOURCES / "onebit_encoder.c")
    listing = subprocess.check_output([require_tool("nm"), "-P", compiled], text=True)
    assert {line.split()[1] for line in listing.splitlines()} <= set("Ttrs"), listing


@pytest.mark.parametrize("dither", [0, 3000])
def test_raw_bytes_and_slices_recover_the_samples(http, encode, new_id, dither):
    recipe, samples = Recipe(42, 1501, 48, dither), sparse_samples()
    matrix_id, stream_id = register(http, recipe).id, new_id("encoder")

    body = encode(recipe, samples) + encode(recipe, -samples)
    job = http.post(f"/v1/matrices/{matrix_id}/recoveries", content=body, headers=RAW | WAIT).json()
    http.post("/v1/streams", json={"id": stream_id, "matrix_id": matrix_id}).raise_for_status()
    for offset, count in [(1000, 501), (0, 333), (333, 667)]:
        packed = base64.b64encode(encode(recipe, samples, offset, count)).decode()
        piece = {"offset": offset, "count": count, "packed": packed}
        http.post(f"/v1/streams/{stream_id}/frames/1/bits", json=piece).raise_for_status()
    frame = http.get(f"/v1/streams/{stream_id}/frames/1", headers=WAIT).json()

    truth = samples if dither else samples / np.linalg.norm(samples)
    for result, sign in zip([*job["results"], frame["result"]], [1, -1, 1], strict=True):
        assert result["scale"] == ("absolute" if dither else "unit")
        assert {4, 17, 40} <= set(result["support"])
        # Without dither, a few ±1 columns give so few distinct rows that amplitudes stay vague.
        error = np.linalg.norm(result["signal"] - sign * truth) / np.linalg.norm(truth)
        assert error < (0.1 if dither else 0.5)


def test_the_command_writes_what_the_function_does(command, encode):
    recipe, samples = Recipe(2**64 - 1, 77, 48, 3000), sparse_samples()
    arguments, text = f"77 48 {2**64 - 1} 3000", "\r\n".join(map(str, samples))
    assert command(arguments, text).stdout == encode(recipe, samples)
    assert command(f"{arguments} 13 30", text).stdout == encode(recipe, samples, 13, 30)


@pytest.mark.parametrize(
    ("arguments", "samples", "cause"),
    [
        ("8 2 1", "1 2", "Usage"),
        ("0 2 1 0", "1 2", "ROWS"),
        ("8 65537 1 0", "1 2", "COLUMNS"),
        ("8 2 -1 0", "1 2", "SEED"),
        (f"8 2 {2**64} 0", "1 2", "SEED"),
        ("8 2 1 0.5", "1 2", "DITHER"),
        ("8 2 1 0 8 1", "1 2", "OFFSET"),
        ("8 2 1 0 4 5", "1 2", "COUNT"),
        ("8 2 1 0", "1", "Got 1 samples"),
        ("8 2 1 0", "1 2 3", "Got 3 samples"),
        ("8 2 1 0", "1 2.5", "Sample 1"),
        ("8 2 1 0", f"1 {2**31}", "Sample 1"),
        ("8 2 1 0", "0" * 40, "Sample 0"),
    ],
)
def test_the_command_names_bad_input(command, arguments, samples, cause):
    done = command(arguments, samples)
    assert (done.returncode, done.stdout) == (1, b"")
    assert cause in done.stderr.decode()


def test_the_guides_definition_is_the_services(http):
    guide = {}
    exec(manual.code("gateways.md", "python"), guide)
    seed, m, n = 2**64 - 3, 37, 11
    signs = register(http, Recipe(seed, m, n, 7))
    normal = register(http, Recipe(seed, m, n, 7), "gaussian")
    for i, j in np.ndindex(m, n):
        assert guide["rademacher"](seed, n, i, j) == signs.values[i, j]
        assert guide["gaussian"](seed, m, n, i, j) == normal.values[i, j]
        assert guide["threshold"](seed, m, n, 7, i) == signs.thresholds[i] == normal.thresholds[i]
    for k in range(3):
        assert f"`{guide['output'](1234567, k):#x}`" in manual.page("gateways.md")


def test_the_guides_test_vectors_hold(http, encode):
    text, samples = " ".join(manual.page("gateways.md").split()), [30, 0, -20, 10]
    dithered, plain = Recipe(1234567, 10, 4, 100), Recipe(1234567, 10, 4, 0)
    sensor = register(http, dithered)
    for row, (entries, level) in enumerate(zip(sensor.values, sensor.thresholds, strict=True)):
        signs, total = " ".join(np.where(entries > 0, "+", "-")), int(entries @ samples)
        bits = f"{int(total > level)} | {int(total > 0)}"
        assert f"| {row} | `{signs}` | {total} | {level} | {bits} |" in text
    first, second = (encode(recipe, samples).hex(" ") for recipe in (dithered, plain))
    assert f"`{first}` with dither and `{second}` without" in text
    normal = register(http, Recipe(1234567, 3, 2, 0), "gaussian")
    assert "{}, {}.".format(*normal.values[0]) in text


def test_the_guides_c_compiles(tmp_path):
    source = tmp_path / "guide.c"
    body = manual.code("gateways.md", "c")
    source.write_text(f'#include "onebit_encoder.h"\nint main(void) {{\n{body}}}\n')
    compile_c(tmp_path / "guide", "-I", SOURCES, source, SOURCES / "onebit_encoder.c")


def test_the_guides_commands_work(service, tmp_path):
    require_tool("cc")
    require_tool("curl")
    shutil.copytree(SOURCES, tmp_path / "examples" / "sensor")
    script, changed = re.subn(r"http://\S+", service.url, manual.code("gateways.md", "sh"))
    assert changed == 1
    a_line_for_each_reply = 'curl() { command curl "$@"; echo; }\n'
    output = subprocess.check_output(
        ["sh", "-ec", a_line_for_each_reply + script],
        cwd=tmp_path,
        env=os.environ | {"no_proxy": "*"},
    )
    matrix, job, stream, first, last, frame, page, kept = map(json.loads, output.splitlines())
    assert (matrix["id"], stream["id"]) == ("sensor", "site")
    assert (first["received"], last["received"]) == (297, 500)
    assert page["items"] == [frame]
    assert kept["id"]
    for result in (job["results"][0], frame["result"], kept["results"][0]):
        assert (result["support"], result["scale"]) == ([5, 20, 27], "absolute")
        assert result["values"] == pytest.approx([900, -400, 250], abs=50)


def test_a_reused_frame_number_does_what_the_guide_warns_of(http, new_id):
    stream = {"id": new_id("reboot"), "matrix_id": register(http, Recipe(1, 8, 2, 0)).id}
    http.post("/v1/streams", json=stream | {"deadline_seconds": 3}).raise_for_status()
    frame = f"/v1/streams/{stream['id']}/frames/{2**53 - 1}"

    def post(offset, bits):
        return http.post(f"{frame}/bits", json={"offset": offset, "bits": bits})

    post(0, [1, 0])
    assert post(2, [1, 1]).json()["received"] == 4
    old = http.get(frame, headers=WAIT).json()
    assert_problem(post(0, [1, 1]), 409, "slice_conflict")
    assert post(0, [1, 0]).json() == old
    assert_problem(post(4, [1, 1]), 409, "frame_closed")
