import csv
import datetime
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import command_line, uniform

import pce_sa

TIME = [0.0, 0.5, 2.0]


def model(load, metal, span):
    sag = load * span * {"steel": 1, "brass": 2}[metal]
    return {"sag": sag, "=creep": sag * np.array(TIME)}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    inputs = {"load": stats.uniform(1, 1), "metal": pce_sa.Choice(["steel", "brass"]), "span": 3}
    result = pce_sa.analyze(model, inputs, budget=20, time=TIME).annotated(units={"load": "N"})
    result.save(path := tmp_path_factory.mktemp("predict") / "beam.pcesa")
    return path


@pytest.fixture
def predict(saved, tmp_path):
    def run(text, *options, code=0):
        (tmp_path / "in.csv").write_text(text)
        return command_line("predict", saved, "in.csv", *options, cwd=tmp_path, code=code)

    return run


@pytest.mark.slow
def test_the_table_comes_back_with_each_output_and_its_interval(predict, saved, tmp_path):
    text = "part;Metal;load [N];remark\n007;Steel;1,25;=1+1\n008;brass;1,5;\n"
    assert not predict(text, "--output", "out.csv", "--level", "0.5").stderr
    table = pd.read_csv(tmp_path / "out.csv", dtype={"part": str})
    assert list(table.part) == ["007", "008"] and table.remark[0] == "'=1+1"
    assert_allclose(table[["load [N]", "sag", "'=creep@2.0"]], [[1.25, 3.75, 7.5], [1.5, 9, 18]])
    points = [[1.25, "steel"], [1.5, "brass"]]
    ends = pce_sa.load(saved).prediction_interval(points, "sag", level=0.5)
    assert_allclose(table[["sag_low", "sag_high"]].T, ends, rtol=1e-14)
    assert len(table.columns) == 4 + 3 + 9


@pytest.mark.slow
def test_a_workbook_holds_numbers_and_no_formula(predict, tmp_path):
    predict("metal,load,remark\nsteel,2,=HYPERLINK(1)\n", "-o", "out.xlsx")
    header, row = openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows
    assert {cell.data_type for cell in header} == {"s"} and header[6].value == "=creep@0.0"
    assert (row[2].value, row[2].data_type) == ("=HYPERLINK(1)", "s")
    assert row[3].value == pytest.approx(6)


@pytest.mark.slow
def test_it_prints_csv_or_json_and_keeps_measured_values(predict):
    text = "metal,load,sag\nsteel,1,3.1\n"
    table = pd.read_csv(io.StringIO(predict(text, "--outputs", "sag").stdout))
    assert_allclose(table[["sag", "sag_predicted", "sag_predicted_low"]], [[3.1, 3, 3]])
    data = json.loads(predict(text, "--outputs", "sag", "--json").stdout)
    assert data["columns"] == list(table.columns) and data["trusted"]


def cells(text):
    return list(csv.reader(io.StringIO(text)))


AWKWARD = [
    ["case", "load", "metal", "part", "", "part", "note"],
    ["#1", "1.10", "steel", "1E5", "-5", "x", "# of bolts"],
    ["# 2", "1.5", "brass", "1.10", "-", "y", "two\nlines"],
    ["!3", "2", "steel", "NA", "-5 mm", "", 'a "b", c'],
    ["Note: 4", "1e0", "steel", "007", "1,5", "z", " padded "],
    ["checked by QA", "", "", "", "", "", ""],
    ["max", "2", "brass", "12345678901234567890", "nan", "TRUE", "12%"],
    ["Mean", "1.50", "steel", "(7)", "+1", "1/2", "// later"],
]


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [1, 30])
@pytest.mark.parametrize("separator", ",;\t")
def test_every_row_and_cell_comes_back_as_it_was_written(predict, separator, repeats):
    rows = [AWKWARD[0], *AWKWARD[1:] * repeats]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    back = cells(predict(text.getvalue(), "--outputs", "sag").stdout)
    assert [row[:7] for row in back] == rows
    sags = [float(row[7] or "nan") for row in back[1:]]
    assert_allclose(sags, [3.3, 9, 6, 3, np.nan, 12, 4.5] * repeats)


@pytest.mark.slow
def test_a_workbook_keeps_the_types_and_spellings_of_its_cells(predict, saved, tmp_path):
    predict(
        "case,load,metal,a,b,c\n#1,1.10,steel,1E5,1.10,2.5\nmax,2,steel,NA,007,3\n", "-o", "a.xlsx"
    )
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active.delete_cols(7, 12)
    book.active["F3"] = day = datetime.datetime(2024, 5, 1)
    book.save(tmp_path / "b.xlsx")
    command_line("predict", saved, "b.xlsx", "-o", "c.xlsx", cwd=tmp_path)
    _, first, second = openpyxl.load_workbook(tmp_path / "c.xlsx").active.values
    assert first[:7] == ("#1", 1.1, "steel", "1E5", "1.10", 2.5, pytest.approx(3.3))
    assert second[:7] == ("max", 2, "steel", "NA", "007", day, pytest.approx(6))


@pytest.mark.slow
def test_aligned_text_keeps_its_rows(predict):
    text = "case load metal\n#1 1 steel\nb 1.5 steel\nc 2 steel\nmax 2 brass\n"
    table = pd.read_csv(io.StringIO(predict(text).stdout))
    assert list(table.case) == ["#1", "b", "c", "max"]
    assert_allclose(table.sag, [3, 4.5, 6, 12])


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "metal,load [lbf]\nsteel,0.25\n",
        "metal,Load(lbf)\nsteel,0.25\n",
        "metal,load\n,lbf\nsteel,0.25\n",
        "metal,load\n[-],[lbf]\nsteel,0.25\n",
        "metal,load\n,ozf\nsteel,4\n",
        "metal,load\nsteel,0.25 lbf\n",
        "metal,load\nsteel,1 N\nsteel,0.25 lbf\n",
    ],
)
def test_points_are_converted_to_the_declared_unit(predict, text):
    back = cells(predict(text, "--outputs", "sag").stdout)
    assert [row[:2] for row in back] == cells(text)
    assert float(back[-1][2]) == pytest.approx(3 * 0.25 * 4.4482216152605)


def test_an_input_that_is_named_with_its_unit_is_found_in_another(tmp_path):
    loads = np.linspace(1, 2, 20)
    pce_sa.fit(None, {"load [N]": loads}, 2 * loads).save(tmp_path / "r")
    (tmp_path / "in.csv").write_text("case,load [mN]\na,1500\n")
    table = pd.read_csv(io.StringIO(command_line("predict", "r", "in.csv", cwd=tmp_path).stdout))
    assert table.y[0] == pytest.approx(3, rel=1e-4)


def test_a_damaged_number_for_a_fixed_input_is_kept_with_a_caution(predict):
    done = predict("metal,load,span\nsteel,1.5,3\nsteel,1.5,3\nsteel,1.5,3x\n")
    table = pd.read_csv(io.StringIO(done.stdout))
    assert table.span[2] == "3x" and list(table.caution.notna()) == [False, False, True]


def test_rows_that_the_study_does_not_cover_say_so(predict):
    done = predict("metal,load,span\nsteel,1.5,3\nsteel,9,3\nbrass,1.5,4\n")
    first, far, other = pd.read_csv(io.StringIO(done.stdout)).caution.fillna("")
    assert not first and "range of 'load'" in far and "'span' fixed at 3" in other
    assert "2 of the rows" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("metal,laod\nsteel,1\n", [], "no column 'load'. Did you mean 'laod'"),
        ("metal,load\nsteel,1\nsteel,\nsteel,2\n", [], "row 3"),
        ("", [], "holds no table"),
        ("metal,load\ntin,1\n", [], "no label"),
        ("metal,load (kg)\nsteel,1\n", [], "in kg, but the study has it in N"),
        ("metal,load [slugs of force]\nsteel,1\n", [], "in slugs of force, but the study"),
        ("metal,load\nsteel,1\n", ["-o", "in.csv"], "would overwrite"),
        ("metal,load\nsteel,1\n", ["-o", "out.pdf"], ".csv or .xlsx"),
        ("metal,load\nsteel,1\n", ["--outputs", "sog"], "Did you mean 'sag'"),
        ("metal,load\nsteel,1\n", ["--level", "95"], "such as 0.95"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(predict, tmp_path, text, options, words):
    assert words in predict(text, *options, code=1).stderr
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("in.csv", text)]


@pytest.mark.slow
def test_random_fields_and_dependent_inputs(tmp_path):
    rain = pce_sa.RandomField([0, 1, 2], mean=1, sd=0.1, length=2, kernel="gaussian")
    inputs = pce_sa.Inputs(uniform("a", "b") | {"rain": rain}, correlation={("a", "b"): 0.95})
    pce_sa.analyze(lambda a, b, rain: a + rain.sum(), inputs, budget=20).save(tmp_path / "r")
    (tmp_path / "in.csv").write_text("a,b,rain[0],rain[1],rain[2]\n.5,.5,1,1,1\n.8,-.8,1,1,1\n")
    table = pd.read_csv(io.StringIO(command_line("predict", "r", "in.csv", cwd=tmp_path).stdout))
    assert table.y[0] == pytest.approx(3.5, abs=0.05)
    assert list(table.caution.notna()) == [False, True]


def test_the_far_tail_of_an_unbounded_input_gets_a_caution(tmp_path):
    pce_sa.analyze(lambda a: a, {"a": stats.norm()}, pce_sa.FullGrid(3)).save(tmp_path / "r")
    (tmp_path / "in.csv").write_text("case,a\nnear,2.9\nfar,-9\n")
    table = pd.read_csv(io.StringIO(command_line("predict", "r", "in.csv", cwd=tmp_path).stdout))
    assert list(table.caution.notna()) == [False, True]
