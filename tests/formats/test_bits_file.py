import base64
import io
import json

import numpy as np
import pytest

from onebit.formats.bits_file import read_bits
from onebit.formats.packed import pack
from onebit.formats.report import Review
from tests.formats.samples import LIMIT, assert_refused, mat, saved, text

SHAPE = (20, 7)
SIGNS = np.random.default_rng(1).choice([-1, 1], (3, 20))
ONES = (SIGNS > 0).astype(np.uint8)
LINES = [pack(row) for row in SIGNS]


def read(data, name="bits", shape=SHAPE, review=None, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_bits(
        io.BytesIO(data), name, review or Review(), shape, **{"max_entries": LIMIT} | options
    )


def numbered(table):
    return ",".join(map(str, range(table.shape[1]))) + "\n"


WRITERS = {
    "signs": text,
    "floats": lambda b: saved(np.savetxt, b),
    "zeros and ones": lambda b: text((b > 0) * 1, " "),
    "words": lambda b: text(b > 0),
    "german words": lambda b: text(np.where(b > 0, "WAHR", "FALSCH"), ";"),
    "plus signs": lambda b: text(np.where(b > 0, "+1", "-1"), "\t").encode("utf-16"),
    "pandas": lambda b: text((b > 0) * 1, head="," + numbered(b), label="{index}"),
    "pandas, index=False": lambda b: numbered(b) + text(b),
    "labels": lambda b: text(b, label="node-{index}"),
    "json": lambda b: json.dumps((b > 0).tolist()),
    "R's letters": lambda b: text(np.where(b > 0, "T", "F"), " "),
    "printed list": lambda b: str((b > 0).tolist()),
    "printed array": lambda b: str(b * 1.0),
    "timed": lambda b: text(
        b, head="Time [s]" + ",probe" * b.shape[1] + "\n", label="0.{index:02}"
    ),
    "npy": lambda b: saved(np.save, b.squeeze() > 0),
    "mat of bytes": lambda b: mat(A=np.ones((5, 7)), b=(b > 0).astype(np.uint8), x=np.ones(7)),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("vectors", [1, 2, 3])
def test_rows_and_columns(writer, vectors):
    signs = SIGNS[:vectors]
    for table in (signs, signs.T):
        bits = read(WRITERS[writer](table))
        assert bits.dtype == np.int8
        assert np.array_equal(bits, signs)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (pack(SIGNS), {}),
        (pack(SIGNS, "lsb"), {"bit_order": "lsb"}),
        (pack(SIGNS), {"name": "bits.txt", "bits_format": "packed"}),
        ("\n".join(line.hex() for line in LINES), {"bits_format": "hex"}),
        (", ".join(f"0x{byte:02X}" for byte in pack(SIGNS)), {"bits_format": "hex"}),
        (b"\r\n".join(map(base64.b64encode, LINES)), {"bits_format": "base64"}),
        (text(ONES, "", "# frames\n"), {}),
        (text(ONES.T, label="{number}"), {}),
        (text(SIGNS.T, label="{index}"), {}),
        (mat(y=SIGNS * 0.5, b=SIGNS), {"variable": "b"}),
        (text(ONES, "", "bits\n"), {}),
        ("frame;bits\n" + text(ONES, "", label="{index};"), {}),
        (text(ONES, "", label="2024-03-0{number},"), {}),
        (text(SIGNS.T).replace("\n", "\n,,\n", 1), {}),
        (saved(np.save, np.packbits(ONES, axis=1)), {"bits_format": "packed"}),
        (
            saved(np.save, np.packbits(ONES.T, axis=0)),
            {"bits_format": "packed", "vectors": "columns"},
        ),
        *((SIGNS.astype(t).tobytes(), {"bits_format": "numbers"}) for t in ("i1", ">f8", "<i2")),
        (ONES.astype(">i4").tobytes(), {"bits_format": "numbers"}),
    ],
    ids=range(20),
)
def test_other_forms(data, options):
    assert np.array_equal(read(data, **options), SIGNS)


@pytest.mark.parametrize(
    "data",
    [
        "1,NaN,0,NA\n",
        "[true, null, false, null]",
        "1\nnan\n-1\nnull",
        "[1, None, 0, nan]",
        ",bit\n0,True\n1,\n2,False\n3,\n",
        'bit\n1.0\n""\n-1.0\n""\n',
    ],
)
def test_lost_bits(data):
    assert read(data, "bits.txt", (4, 9)).tolist() == [[1, 0, -1, 0]]


def test_a_square_table_needs_a_direction():
    square = SIGNS[:, :3]
    options = {"name": "bits.csv", "shape": (3, 7)}
    assert_refused(text(square), "ambiguous_bits", "--vectors", read, **options)
    assert np.array_equal(read(text(square), vectors="rows", **options), square)
    assert np.array_equal(read(text(square), vectors="columns", **options), square.T)


def test_a_byte_for_each_bit_behind_a_length_is_warned_of():
    review, ones = Review(), ONES.ravel()
    read((60).to_bytes(4, "big") + ones.tobytes(), shape=(60, 7), review=review)
    assert "one byte for each bit" in review.warnings[0]


def test_sensors_out_of_order_are_warned_of_until_confirmed():
    data = "sensor,bit\n" + "".join(f"s{i},{SIGNS[0, i]}\n" for i in [1, 0, *range(2, 20)])
    read(data, review=(review := Review()))
    assert "out of order: 0 follows 1" in review.warnings[0]
    read(data, review=(review := Review(skip_columns="bits:1")))
    assert not review.warnings


def test_headings_that_were_sorted_as_text_are_warned_of_until_confirmed():
    data = text(SIGNS, head=",".join(sorted(f"s{i}" for i in range(20))) + "\n")
    read(data, review=(review := Review()))
    assert "2 follows 19" in review.warnings[0]
    read(data, review=(review := Review(skip_rows="bits:1")))
    assert not review.warnings


def test_random_packed_bytes_are_not_taken_for_text():
    rng = np.random.default_rng(0)
    for rows in rng.integers(24, 200, 300):
        signs = rng.choice([-1, 1], (1, rows))
        assert np.array_equal(read(pack(signs), "frame.bin", (rows, 7)), signs)


REFUSALS = {
    "too few": (text(SIGNS[:1, :19]), "wrong_bit_count", "19 bits.* 20 rows"),
    "wrong table": (text(SIGNS[:, :19]), "wrong_bit_count", "3×19.* 20 rows"),
    "transposed": (text(SIGNS[:1, :7].T), "transposed_matrix", "--transpose"),
    "transposed, packed": (b"\x83", "wrong_bit_count", "--transpose"),
    "header or bit": ("0\n" + text(ONES[:1].T), "wrong_bit_count", "header"),
    "packed too long": (pack(SIGNS) + b"\x83", "wrong_bit_count", "10 packed bytes.* 3"),
    "bytes as numbers": (
        saved(np.save, np.packbits(ONES[0])),
        "wrong_bit_count",
        "--bits-format packed",
    ),
    "zero and minus one": (text([SIGNS[0], ONES[1]]), "ambiguous_bits", "negative or lost"),
    "measurements": (text(SIGNS * 0.5), "invalid_input", "Vector 0: .*position 0"),
    "all lost": (text([SIGNS[0], [np.nan] * 20]), "invalid_input", "Vector 1: No bits"),
    "empty cell": (text(ONES).replace(",1,", ",,", 1), "empty_cell", "Row 1, .*NaN for a lost"),
    "byte for a bit": (ONES.tobytes(), "ambiguous_bits", "one byte for each bit"),
    "double for a bit": (SIGNS.astype("<f8").tobytes(), "ambiguous_bits", "float64"),
    "big-endian": (SIGNS.astype(">f4").tobytes(), "ambiguous_bits", "float32"),
    "lost vector": (text(SIGNS).replace("\n", "\n" + "," * 19 + "\n", 1), "empty_cell", "Line 2"),
    "first bit empty": (
        "who,bit\nroof,\n" + text(ONES[:1, 1:].T, label="s{index}"),
        "empty_cell",
        "Row 2",
    ),
    "slip in a string": ("x" + text(ONES, "")[1:], "not_a_number", "Row 1, column 1"),
    "printed in part": ("[1 0 1 ... 0 1 1]", "bad_json", "'...'"),
    "text or bytes": ("1,0", "ambiguous_bits", "--bits-format"),
    "hex unannounced": (pack(SIGNS).hex(), "not_a_number", "--bits-format"),
    "uneven strings": (text(ONES, "") + "0101\n", "ragged_rows", "Line 4"),
    "two candidates": (mat(y=SIGNS, b=SIGNS), "ambiguous_variable", "--bits-variable"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_name_their_cause(case):
    assert_refused(*REFUSALS[case], read)


def test_options_that_do_not_fit_the_file():
    assert_refused(text(SIGNS), "invalid_input", "--bit-order", read, bit_order="lsb")
    assert_refused("a0\nxy", "bad_hex", "Line 2", read, bits_format="hex")
    assert_refused("oA==\noA", "bad_base64", "Line 2", read, bits_format="base64")
    assert_refused(pack(SIGNS), "limit_exceeded", "59", read, max_entries=59)
