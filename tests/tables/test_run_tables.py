import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pce_sa
from pce_sa import InputError, read_table
from pce_sa.tables import sheets

NAMES = ["mass", "größe", "y"]
VALUES = [[1.5, -1234.25, 0.001], [2.25, 20.0, 35.5], [3.0, 0.125, -7.75]]
CLEAN = "mass,größe,y\n1.5,-1234.25,0.001\n2.25,20,35.5\n3,0.125,-7.75\n"
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed letters": CLEAN.replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()
    ),
    "sep line": "sep=;\n" + EUROPEAN,
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title rows": "Runs of 3 May, 2024\nBatch 7,,\n\n" + CLEAN,
    "comments": f'# made by a "script\n# {HEADER}\n{BODY}# 3 runs, 0 failed\n',
    "units row": f"{HEADER}\nkg,mm,[V]\n{BODY}",
    "dashes for units": f"{HEADER}\n-,-,-\n{BODY}",
    "a stray byte": CLEAN.encode("cp1252") + b"# 5 \x81m\n",
    "repeated header": CLEAN.replace("\n3,", f"\n{HEADER}\n3,"),
    "footnote": CLEAN + "\nExported on Friday\n",
    "totals": CLEAN + "Total,-1214.125,27.751\n",
    "exponents": CLEAN.replace("0.001", "1.0D-03").replace("20", "+2E+01").replace("0.125", ".125"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "thousands": CLEAN.replace("-1234.25", '"-1,234.25"'),
    "european thousands": EUROPEAN.replace("1234", "1.234"),
    "spaced thousands": EUROPEAN.replace("1234", "1\u202f234"),
    "percent and brackets": CLEAN.replace("0.125", "12.5%").replace("-7.75", "(7.75)"),
}
ONLY_WITH_NAMES = {
    "letter case": CLEAN.replace("mass", " MASS").replace(",y", ",Y"),
    "units in the header": CLEAN.replace("mass", "mass [kg]").replace(",y", ",y (V)"),
    "extra columns": "id,note,mass,größe,y,who\n"
    + "".join(f'{k},"a, b",{line}\n' for k, line in enumerate(BODY.splitlines())),
    "dakota": "%eval_id interface mass größe y\n"
    + "".join(f"{k} NO_ID {line.replace(',', ' ')} \n" for k, line in enumerate(BODY.splitlines())),
}


@pytest.fixture
def write(tmp_path):
    def written(content, name="runs.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return written


@pytest.mark.parametrize("form", FORMS | ONLY_WITH_NAMES)
def test_resaved_forms_read_like_the_clean_file(write, form):
    path = write((FORMS | ONLY_WITH_NAMES)[form])
    for columns in [NAMES, None][: 1 + (form in FORMS)]:
        table = read_table(path, columns=columns)
        assert list(table) == NAMES
        assert table.to_numpy().tolist() == VALUES


@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ".")]),
)
def test_any_table_of_numbers_comes_back(tmp_path_factory, seed, width, marks):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        rng.normal(size=(6, width)) * 10.0 ** rng.integers(-12, 12, width),
        columns=list("abcde")[:width],
    )
    path = tmp_path_factory.mktemp("tables") / "runs.txt"
    frame.to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    assert np.array_equal(read_table(path), frame)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "#DIV/0!", "n/a", "failed"])
def test_an_empty_output_is_nan(write, cell):
    assert np.isnan(read_table(write(CLEAN.replace("35.5", cell)))["y"]).tolist() == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("20", "2O"), r"row 3, column 'größe': '2O' is not a number"),
        (CLEAN.replace("1.5", "1.5 kg"), r"row 2, column 'mass'"),
        ("mass;größe;y\n1,234;2;3\n4;5;6\n", r"row 2, column 'mass'.*1234 or 1.234.*decimal="),
        (CLEAN.replace("2.25", "2,25"), "row 3: it has 4 values"),
        (CLEAN.replace(",", " ").replace("20", ""), "row 3: it has 2 values"),
        (CLEAN.replace("größe", "mass"), "several columns"),
        (CLEAN.replace("mass", "mas"), "Did you mean 'mas'"),
        (BODY, "header row"),
        (HEADER, "no table of numbers"),
        (b"\xd0\xcf\x11\xe0", "xlsx or CSV"),
        (b"PK\x03\x04broken", "not a whole xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_place(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content), columns=NAMES)


def test_a_stated_decimal_mark_settles_it(write):
    path = write("a;b\n1,234;2\n3;4\n")
    assert [read_table(path, decimal=mark)["a"].iloc[0] for mark in ",."] == [1.234, 1234]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    book.active.append(["Read me first"])
    page = book.create_sheet("Runs")
    for row in [["Batch 7"], [], NAMES, VALUES[0], [], ["2,25", 20, 35.5], VALUES[2]]:
        page.append([None, *row])
    book.save(path)
    assert read_table(path).to_numpy().tolist() == VALUES
    book.copy_worksheet(page)
    page["B4"] = "=1+0.5"
    book.save(path)
    with pytest.raises(InputError, match="B4"):
        read_table(path, sheet="Runs")
    assert read_table(path, sheet="Runs Copy").to_numpy().tolist() == VALUES


def test_a_pair_of_json_lines_files_is_flattened(write):
    def run(k):
        chutes = [{"name": "Main", "cd_s": k, "noise": [0, 1]}, {"name": "Drogue", "cd_s": -k}]
        return (
            json.dumps(
                {
                    "mass": k,
                    "motors": [{"total_impulse": 2 * k, "curve": [[0, 0]]}],
                    "parachutes": chutes,
                }
            )
            + "\n"
        )

    inputs = write(run(1) + run(2), "mc.inputs.txt")
    table = read_table(inputs, write('{"apogee": 5}\n{"apogee": NaN}\n', "mc.outputs.txt"))
    assert list(table) == [
        "mass",
        "motors_total_impulse",
        "parachutes_Main_cd_s",
        "parachutes_Drogue_cd_s",
        "apogee",
    ]
    assert read_table(inputs).equals(table)
    assert_allclose(table, [[1, 2, 1, -1, 5], [2, 4, 2, -2, np.nan]])
    with pytest.raises(InputError, match="same runs"):
        read_table(inputs, write('{"apogee": 5}\n', "short.txt"))


def test_a_header_of_instants_is_not_a_run(write):
    assert read_table(write("0,1,2,3,4\n0,3.5,2,9,1\n0,2,7,1,4\n")).shape == (2, 5)
    assert read_table(write(BODY)).shape == (3, 3)


def test_a_table_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as stream:
        stream.truncate(sheets.MAX_BYTES + 1)
    with pytest.raises(InputError, match="200 MB"):
        read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    "text",
    [
        "a 0 2.5 g\nb -1 1 g\nc 0 1 NA norm\n",
        "# comment\r\na,0,2.5,g\r\nb, -1, 1, g\r\nc,0,1,NA,norm",
        "\ufeffname;lower;upper\na;0;2,5;g\nb;-1;1;g\nc;0;1;;norm\n",
    ],
)
def test_salib_parameter_files(write, text):
    result = pce_sa.analyze(
        lambda a, b, c: a + b + c, pce_sa.read_salib(write(text)), pce_sa.FullGrid(3)
    )
    variances = np.array([2.5**2 / 12, 1 / 3, 1])
    assert_allclose(result.sobol().first_order, variances / variances.sum())
    assert f"g 0{f'{variances[:2].sum() / variances.sum():.4f}'[1:]}" in " ".join(
        str(result).split()
    )
