import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from onebit.formats.files import read_thresholds
from onebit.formats.report import Review
from tests.formats.samples import LIMIT, MATRIX, assert_refused, mat, read, saved, text

CSV = text()
NAMES = "a,b,c,d\n"
ROWS = MATRIX.tolist()

SAME = {
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "code page": text(head="Capteur,é,°,µ,ß\n", label="Gerät {index}").encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "ctrl-z": CSV + "\x1a",
    "no last newline": CSV.rstrip(),
    "blank lines": "\n \n" + CSV.replace("\n", "\n\n") + ",,,\n",
    "comments": "# 2 sensors\n" + CSV.replace("\n", "\n% checked, 1, 2\n", 1),
    "spaces": text(delimiter="   ", label=" "),
    "spaces after commas": text(delimiter=", "),
    "tabs and spaces": text(delimiter=" ").replace(" ", "\t", 9),
    "pipes": text(delimiter="|"),
    "semicolons": text(delimiter=";"),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "decimal commas, tabs": text(delimiter="\t").replace(".", ","),
    "decimal commas, spaces": text(delimiter=" ").replace(".", ","),
    "decimal commas, quotes": "".join(
        f'"{line}"\n' for line in text(delimiter='","').replace(".", ",").splitlines()
    ),
    "thousands": CSV.replace("1234.5", '"1,234.5"'),
    "thousands, decimal commas": text(delimiter=";").replace(".", ",").replace("1234", "1.234"),
    "typographic minus": CSV.replace("-", "−"),
    "full-width digits": CSV.replace("0.5", "０．５"),
    "fortran": CSV.replace("1e-05", "1.0D-05"),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "starts at B2": text(head=",,,,\n", label=""),
    "header": NAMES + CSV,
    "header and units": NAMES + "[mV],[mV],[mV],[mV]\n" + CSV,
    "header with a line break": '"a\n(mV)",b,c,d\n' + CSV,
    "title": "Roof, run 7\n\n" + CSV,
    "padded title and header": "Matrix 2024,,,\nRows,6,,\n" + NAMES + CSV,
    "title over spaces": text(delimiter=" ", head="Sensing matrix of run 7\n"),
    "pandas": text(head=",0,1,2,3\n", label="{index}"),
    "pandas, index=False": "0,1,2,3\n" + CSV,
    "pandas, spaces": text(MATRIX, " ", " 0 1 2 3\n", "{index}"),
    "pandas, printed": text(MATRIX, "  ", "  a  b  c  d\n", "{index}"),
    "pandas, filtered": text(head="," + NAMES, label="{index}7"),
    "pandas, named index": text(head="mote,0,1,2,3\n", label="{index}7"),
    "pandas, saved twice": text(head=",Unnamed: 0,0,1,2,3\n", label="{index},{index}"),
    "write.csv": text(head='"","V1","V2","V3","V4"\n', label='"{number}"'),
    "write.csv2": text(MATRIX, ";", '"";"V1";"V2";"V3";"V4"\n', '"{number}"').replace(".", ","),
    "write.table": text(MATRIX, " ", '"V1" "V2" "V3" "V4"\n', '"{number}"'),
    "ids": text(head="Sensor ID," + NAMES, label="10{index}"),
    "labels": text(label="sensor {number}"),
    "labels with commas": text(label='"roof, east {number}"'),
    "labels, tabs": text(delimiter="\t", label="sensor {number}"),
    "timestamps": text(label="2024-03-0{number} 12:00"),
    "notes": "a,b,c,d,note\n" + CSV.replace("\n", ",checked\n"),
    "a few notes": "a,b,c,d,note\n" + CSV.replace("\n", ",\n").replace(",\n", ",new\n", 1),
    "json with a bom": json.dumps(ROWS).encode("utf-16"),
    "json lines": "\n".join(map(json.dumps, ROWS)),
    "json strings": json.dumps(MATRIX.astype(str).tolist()),
    "json nested": json.dumps({"run": {"A": ROWS, "shape": [6, 4], "tags": ["a]", "b"]}}),
    "json split": json.dumps({"columns": [0, 1, 2, 3], "index": list(range(6)), "data": ROWS}),
    "json records": json.dumps([dict(reversed(list(enumerate(row)))) for row in ROWS]),
    "json table": pd.DataFrame(MATRIX, list("uvwxyz")).to_json(orient="table"),
    "json records with an index": pd.DataFrame(MATRIX).reset_index().to_json(orient="records"),
    "printed by numpy": np.array2string(MATRIX, max_line_width=30),
    "time with a unit": text(head="Time (ms)," + NAMES, label="0.{index}"),
    "time in the last column": "a,b,c,d,time\n"
    + "".join(f"{x},0.{i}\n" for i, x in enumerate(CSV.split())),
    "time over units": text(head="Time," + NAMES + "s,mV,mV,mV,\n", label="0.{index}"),
    "full-width brackets": text(head="Time（s）," + NAMES, label="0.{index}"),
    "any id": text(head="sample_id," + NAMES, label="10{index}3"),
    "savetxt with an index": saved(np.savetxt, np.c_[0:6, MATRIX], header="index a b c d"),
    "pandas, wavelengths": pd.DataFrame(MATRIX, columns=[400, 410, 420, 435]).to_csv(),
    "wavelengths twice": text(head="wavelength,7.5,8.5,9.5,11\n", label="40{index}.5"),
    "compounds as labels": "".join(
        map("{},{}\n".format, ["NO", "CO", "F", "O3", "SO2", "Ar"], CSV.split())
    ),
    "labview": text(
        delimiter="\t",
        head="LabVIEW Measurement\t\nSamples\t6\t6\t6\t6\n***End_of_Header***\n"
        "X_Value\ta\tb\tc\td\tComment\n",
        label="0.00{index}",
    ),
    "mtx from Fortran": saved(scipy.io.mmwrite, MATRIX)
    .replace(b"E-", b"D-")
    .replace(b"\n3", b"\n+3"),
    "mtx from Windows": saved(scipy.io.mmwrite, MATRIX).decode().replace("\n", "\r\n\r\n"),
}


@pytest.mark.parametrize("case", SAME)
def test_the_same_as_the_clean_file(case):
    assert np.array_equal(read(SAME[case]), MATRIX)


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2, 3], [4, 5, 6]],
        [[0, 1], [1, 0]],
        [[1, 2, 3], [0.5, 1, 2]],
        [[1, 5], [2, 7], [3, 2]],
        [[0, 1, 1], [1, 0, -1], [1, 1, 0]],
        [[1.0, 0.5], [2.0, 0.25], [3.0, 0.125]],
        [[0.5, 2]],
        [[0.5], [2]],
    ],
)
def test_data_that_resembles_labels_is_kept(rows):
    assert read("\n".join(",".join(map(str, row)) for row in rows)).tolist() == rows


MTX = "%%MatrixMarket matrix coordinate real general\n2 2 2\n"
REFUSALS = {
    "empty cell": (NAMES + CSV.replace("7.75", ""), "empty_cell", "Row 4, column 3"),
    "empty first cell": (CSV.replace("0.5", "", 1), "empty_cell", "Row 1, column 1"),
    "empty last cell": (CSV.replace("3.0", "", 1), "empty_cell", "Row 1, column 4"),
    "empty named column": ("a,b,c,d,e\n" + CSV.replace("\n", ",\n"), "empty_cell", "column 5"),
    "short row": (CSV.replace(",1234.5", ""), "ragged_rows", "Line 3 has 3 cells .* 4"),
    "short first row": (CSV.replace(",3.0", "", 1), "ragged_rows", "Line 1 has 3"),
    "long row": (CSV.replace("1234.5", "1234,5"), "ragged_rows", "Line 3 has 5"),
    "footer": (CSV + "Exported today\n", "ragged_rows", "Line 7 .*'#'"),
    "slip in the first row": (CSV.replace("0.5", "o.5", 1), "not_a_number", "Row 1, column 1"),
    "slip": (CSV.replace("7.75", "7_75"), "not_a_number", "Row 3, column 3, '7_75'"),
    "units": (CSV.replace(",", " mV,"), "not_a_number", "'0.5 mV'"),
    "spreadsheet error": (CSV.replace("0.5", "#DIV/0!", 1), "not_a_number", "Row 1, column 1"),
    "na": (CSV.replace("7.75", "NA"), "not_finite", "Row 3, column 3"),
    "overflow": (CSV.replace("7.75", "1e999"), "not_finite", "Row 3, column 3"),
    "complex": ("1+2i,3-1i\n0.5+1i,2+0i\n", "complex_values", "Row 1, column 1"),
    "complex from numpy": (saved(np.savetxt, MATRIX * 1j), "complex_values", "Row 1, column 1"),
    "only a header": (NAMES, "not_a_number", "no numbers"),
    "only comments": ("# nothing\n\n", "empty_file", "no numbers"),
    "bare index": (text(label="{index}"), "ambiguous_table", "Column 1 counts 0, 1, 2"),
    "unknown index": (
        text(head="k," + NAMES, label="{number}"),
        "ambiguous_table",
        "keep_columns=1",
    ),
    "counting row": ("0,1,2,3,4\n7,3,9,2,2\n", "ambiguous_table", "Line 1 counts"),
    "header or row": ("0,1\n" + text(MATRIX[:, :2]), "ambiguous_table", "Line 1 counts"),
    "total": (text(label="s{index}") + "Total,1,2,3,4\n", "ambiguous_table", "'Total'"),
    "two marks": ("0,5;1\n0.25;2\n", "ambiguous_number", "Row 2, column 1"),
    "thousands or not": ("1,250\t7\n3\t2,500\n", "ambiguous_number", "1250 or a fraction"),
    "points or not": ("1.250;7\n3;2.500\n", "ambiguous_number", "1250 or a fraction"),
    "commas twice": ("-0,52,1,05\n2,5,0,75\n", "ambiguous_number", "decimal comma"),
    "json syntax": ("[[1, 2],\n [3, 4],]", "bad_json", "line 2, column 9"),
    "json comment": ("// roof\n[[1, 2]]", "bad_json", "line 1"),
    "json key twice": ('{"A": [[1]], "A": [[2]]}', "bad_json", "twice"),
    "json ragged": ("[[1, 2], [3]]", "ragged_rows", "Row 2 has 1"),
    "json word": ('[[1, 2], [3, "x"]]', "not_a_number", "Row 2, column 2"),
    "json null": ("[[1, 2], [null, 4]]", "not_finite", "Row 2, column 1"),
    "json depth": ("[" * 100_000, "limit_exceeded", "nested"),
    "json by columns": ('{"0": {"0": 1, "1": 2}}', "ambiguous_table", "orient"),
    "mtx short": (MTX + "1 1 5\n", "damaged_file", "has 1 entries.* 2"),
    "mtx long": (MTX + "1 1 5\n" * 3, "damaged_file", "has 3 entries.* 2"),
    "mtx from zero": (MTX + "0 0 5\n1 1 5\n", "damaged_file", "out of bounds"),
    "mtx decimal comma": (MTX + "1 1 5\n2 2 1,5\n", "damaged_file", "1,5"),
    "libsvm": ("+1 1:0.5 2:0.25\n-1 2:0.5 3:1\n", "unsupported_format", "LIBSVM"),
    "json in shift jis": ('{"name": "表", "A": [[1]]}'.encode("shift_jis"), "bad_json", "encoding"),
    "mtx both sides": (
        MTX.replace("general", "symmetric") + "1 2 5\n2 1 5\n",
        "damaged_file",
        "both sides",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_name_their_cause(case):
    assert_refused(*REFUSALS[case])


@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("symmetric", 1), ("skew-symmetric", -1)])
def test_matrix_market_symmetry(storage, symmetry, sign):
    square = MATRIX[:4] + sign * MATRIX[:4].T
    assert np.array_equal(read(saved(scipy.io.mmwrite, storage(square), symmetry=symmetry)), square)


def test_matrix_market_pattern():
    data = saved(scipy.io.mmwrite, scipy.sparse.coo_array(MATRIX), field="pattern")
    assert np.array_equal(read(data), MATRIX != 0)


def test_files_of_many_blocks():
    values = np.random.default_rng(0).standard_normal((1500, 20))
    table = text(values, ";", label="s{index}").replace(".", ",").replace("\n", "\r\n")
    assert np.array_equal(read(table.encode("utf-16"), max_entries=values.size), values)
    wide = values.reshape(1, -1)
    assert np.array_equal(read(json.dumps(wide.tolist()), max_entries=values.size), wide)
    late = table + "s" + ";1.5" * 20
    assert_refused(late, "ambiguous_number", "Row 1501, column 2", max_entries=10**6)


def test_large_json_is_read_in_a_child(real_children):
    assert np.array_equal(read(json.dumps(ROWS) + " " * 2**20), MATRIX)


def test_a_decimal_mark_may_first_show_late():
    assert read("1;2\n" * 500 + "0,5;3\n")[-1].tolist() == [0.5, 3]


def thresholds(data):
    data = data.encode() if isinstance(data, str) else data
    return read_thresholds(io.BytesIO(data), "levels", Review(), max_entries=LIMIT, rows=3)


@pytest.mark.parametrize(
    "data",
    [
        "0.5\n-1.25\n3\n",
        "0.5,-1.25,3",
        "threshold\n0,5\n-1,25\n3\n",
        "0,5;-1,25;3",
        ",0\n0,0.5\n1,-1.25\n2,3\n",
        "1 0.5\n2 -1.25\n3 3\n",
        '"x"\n"1" 0.5\n"2" -1.25\n"3" 3\n',
        "[0.5, -1.25, 3]",
        "level,sensor\n0.5,1\n-1.25,2\n3,3\n",
        '{"0": 0.5, "1": -1.25, "2": 3}',
        saved(np.save, [[0.5], [-1.25], [3]]),
        mat(A=MATRIX, tau=[0.5, -1.25, 3]),
        mat(b=[1, 1, -1], thresholds=[0.5, -1.25, 3]),
    ],
    ids=range(13),
)
def test_thresholds(data):
    assert thresholds(data).tolist() == [0.5, -1.25, 3]


def test_whole_thresholds_beside_ids_are_not_decimal_commas():
    assert thresholds("sensor,level\n104,5\n107,25\n112,3\n").tolist() == [5, 25, 3]


@pytest.mark.parametrize(
    ("data", "code", "cause"),
    [
        (CSV, "wrong_shape", "^levels: .* 6×4"),
        ("0,5\n1,7\n2,3\n", "ambiguous_number", "row number"),
        ("0\n0.5\n-1.25\n3\n", "wrong_shape", "4 thresholds.* 3 rows.*header"),
        ('t\n1.5\n""\n2\n', "empty_cell", "Row 3"),
        ("[1, null, 2]", "not_finite", "Row 2"),
    ],
)
def test_bad_thresholds(data, code, cause):
    assert_refused(data, code, cause, thresholds)
