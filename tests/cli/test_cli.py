import json
import subprocess
import sys

import pandas as pd
import pytest
from support import command_line

import pce_sa


@pytest.fixture
def folder(tmp_path):
    command_line("init", cwd=tmp_path)
    return tmp_path


def as_json(*arguments, cwd, code=0):
    return json.loads(
        command_line(*arguments, "--json", cwd=cwd, code=code).stdout, parse_constant=pytest.fail
    )


@pytest.mark.slow
def test_from_init_to_a_report(folder):
    model = folder / "model.py"
    model.write_text(
        model.read_text().replace("    inertia =", "    print('solving')\n    inertia =")
    )
    assert as_json("check", "study.toml", cwd=folder)["runs_left"] == 40
    first = command_line("run", "study.toml", cwd=folder).stdout
    assert first.count("solving") == 40
    assert "It is driven by load" in first
    assert "exceeds 16 mm" in (folder / "study.html").read_text()
    assert "40 are done" in command_line("status", "study.toml", cwd=folder).stdout
    again = command_line(
        "run", folder / "study.toml", "--json", "--export", folder / "out.csv", cwd=folder.parent
    )
    assert "solving" not in again.stderr
    assert json.loads(again.stdout)["outputs"]["stress"]["total_order"][2] < 1e-6
    assert (folder / "out.csv").exists()
    command_line("report", "study.pcesa", "-o", "again.html", cwd=folder)
    assert (folder / "again.html").exists()
    designs = "full:3", "sparse:3:leja", "sparse:3:leja+6"
    compared = as_json("compare", "study.toml", *designs, "--workers", 2, cwd=folder)
    assert compared["total_runs"] == 256 + 129 + 6


@pytest.mark.slow
def test_points_import_and_fit(folder):
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("budget = 40", "level = 3"))
    command_line("points", "study.toml", cwd=folder)
    table = pd.read_csv(folder / "points.csv")
    table = table.assign(
        **pce_sa.load_study(study).model(**table.drop(columns="run_id")), comment="ok"
    )
    table[:50].to_excel(folder / "first.xlsx")
    table[50:].to_csv(folder / "rest.csv")
    table.to_csv(folder / "all.csv")
    assert as_json("import", "study.toml", "first.xlsx", cwd=folder)["waiting"] == len(table) - 50
    imported = as_json("import", "study.toml", "rest.csv", cwd=folder)["outputs"]["stress"]
    fitted = as_json("fit", "study.toml", "all.csv", cwd=folder)["outputs"]["stress"]
    assert imported["method"] == fitted["method"] == "projection"
    assert imported["total_order"] == pytest.approx(fitted["total_order"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["init"], 1, "exists already"),
        (["run", "absent.toml"], 1, "check the path"),
        (["run", "model.py"], 1, "not valid TOML"),
        (["fit", "study.toml", "."], 1, "Cannot read"),
        (["report", "study.toml"], 1, "no result yet"),
        (["compare", "study.toml", "full", "sparse:2"], 1, "full:4"),
        (["run"], 2, "STUDY"),
        (["run", "study.toml", "--workers", "many"], 2, "workers"),
    ],
)
def test_a_mistake_gives_one_message(folder, arguments, code, message):
    done = command_line(*arguments, "--json", cwd=folder, code=code)
    assert message in json.loads(done.stdout)["error"]
    assert done.stderr.startswith("Error: ")
    assert done.stderr.count("\n") == 1


@pytest.mark.slow
def test_the_demo(tmp_path):
    assert "y1          0.8118" in command_line("demo", cwd=tmp_path).stdout
    assert (tmp_path / "oscillator.png").read_bytes().startswith(b"\x89PNG")


def test_help_needs_no_heavy_import():
    script = (
        "import sys, pce_sa.cli; print(sorted({'numpy', 'scipy', "
        "'pandas', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_every_exported_name_loads():
    assert all(getattr(pce_sa, name) for name in pce_sa.__all__)
