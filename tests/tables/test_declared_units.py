"""Wherever a table meets a declared unit, it is converted, or the error names both."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pce_sa
from pce_sa import Column, InputError, Measurements, Pattern, StudyWarning, load_study, read_table
from pce_sa.runs.models import reading
from pce_sa.runs.outputs import RunFailure
from pce_sa.tables import conversion as converting
from pce_sa.tables.conversion import conversion

LBF, INCH = 4.4482216152605, 0.0254  # by definition
STUDY = """version = 1
[inputs]
load = { distribution = "uniform", lower = 100, upper = 200, unit = "N" }
heat = { distribution = "uniform", lower = 280, upper = 320, unit = "K" }
[outputs.sag]
unit = "mm"
[design]
order = 3
"""
LOAD, HEAT = stats.qmc.scale(stats.qmc.Sobol(2, rng=0).random(32), [100, 280], [200, 320]).T
SAG = LOAD / 100 + HEAT / 100  # with a mean of 4.5
OTHER = np.column_stack([LOAD / LBF, HEAT - 273.15, SAG / 1000]).tolist()


@pytest.fixture
def save(tmp_path):
    def saved(name, text):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return saved


def lines(form, rows=OTHER):
    return "".join(form.format(*row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("stated", "declared", "value", "expected"),
    [
        ("lbf", "N", 2, 2 * LBF),
        ("°C", "K", 20, 293.15),
        ("deg F", "C", 212, 100),
        ("degrees_Celsius", "°F", -40, -40),
        ("N/mm2", "Pa", 1, 1e6),
        ("kN-m", "Nm", 1, 1000),
        ("ft·lbf", "N.m", 1, 12 * INCH * LBF),
        ("m s-1", "km/h", 10, 36),
        ("W/m2K", "kW/(m² °C)", 5, 0.005),
        ("W/mK", "W/m/K", 5, 5),
        ("mil", "in", 1, 0.001),
        ("rpm", "rad/s", 60, 2 * np.pi),
        ("%", "-", 12, 0.12),
        ("µm", "m", 12, 12e-6),
        ("EUR", "EUR", 3, 3),
        ("MM", "mm", 3, 3),
        ("Mm", "mm", 3, 3),
        ("mW", "MW", 3, 3e-9),
        ("KN", "N", 3, 3000),
        ("kg m⁻³", "g/cm³", 3000, 3),
        ("℃", "K", 0, 273.15),
    ],
)
def test_units_as_engineers_write_them(stated, declared, value, expected):
    assert conversion(stated, declared)(np.array(value)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "pair",
    ["kg N", "rpm Hz", "deg %", "psig bar", "ton kg", "dB %", "EUR USD", "9**9**9**9 m", "C m"],
)
def test_what_cannot_be_reconciled_is_not_guessed(pair):
    with pytest.raises(InputError):
        conversion(*pair.split())


@given(st.integers(1, 10**6), st.sampled_from([("m", "mm", 3), ("kPa", "MPa", -3)]))
def test_a_short_decimal_stays_short(thousandths, units):
    stated, declared, power = units
    converted = conversion(stated, declared)(np.array(thousandths / 1000))
    assert converted == float(f"{thousandths}e{power - 3}")


@pytest.mark.slow
def test_threads_that_start_together_share_one_registry():
    for cached in conversion, converting._parsed, converting._registry:
        cached.cache_clear()
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda unit: conversion(unit, "mm")(np.array(1)), ["m", "cm", "in"])
    assert list(found) == [1000, 10, 25.4]
    assert converting._registry.cache_info().misses == 1


PLAIN = lines("{!r},{!r},{!r}")
TABLES = {
    "square brackets": "load [lbf],heat [°C],sag [m]\n" + PLAIN,
    "round brackets": "Load (lbf),heat (deg C),sag (max) [m]\n" + PLAIN,
    "dashes below": "load [lbf],heat [°C],sag [m]\n-,-,-\n" + PLAIN,
    "a row of units": "load,heat,sag\nlbf,°C,m\n" + PLAIN,
    "a row of units in brackets": "load,heat,sag\n(lbf),(C),(m)\n" + PLAIN,
    "a row of units in aligned text": "load heat sag\nlbf degC m\n" + PLAIN.replace(",", " "),
    "cells": "load,heat,sag\n" + lines("{!r} lbf,{!r} °C,{!r} m"),
    "mixed cells": "load,heat,sag\n"
    + lines("{!r} lbf,{!r} °C,{!r} m", OTHER[:16])
    + lines("{!r} N,{!r} K,{!r} mm", np.column_stack([LOAD, HEAT, SAG])[16:].tolist()),
    "ansys": "# P1 - load [lbf],P2 - heat [C],P3 - sag [m]\nP1,P2,P3\n" + PLAIN,
    "turned": "".join(
        f"{head},{','.join(map(repr, row))}\n"
        for head, row in zip(["load,lbf", "heat,°C", "sag,m"], zip(*OTHER))
    ),
}


@pytest.mark.parametrize("form", TABLES)
def test_runs(save, form):
    result = load_study(save("study.toml", STUDY)).fit(save("runs.csv", TABLES[form]))
    assert_allclose(result.table()[["load", "heat", "sag"]].T, [LOAD, HEAT, SAG], rtol=1e-12)


@pytest.mark.parametrize("header", ["load [kg]", "load (kg)", "load (psig)"])
def test_the_error_names_both_units(save, header):
    study = load_study(save("study.toml", STUDY))
    with pytest.raises(InputError, match=f"in {header[6:-1]}, but the study has it in N"):
        study.fit(save("runs.csv", f"{header},heat,sag\n" + PLAIN))


def test_a_bare_number_among_quantities_needs_the_unit_of_its_header(save):
    study = load_study(save("study.toml", STUDY))
    body = lines("{!r} lbf,{!r} °C,{!r} m", OTHER[:-1]) + f"{LOAD[-1]},{HEAT[-1]} K,{SAG[-1]} mm\n"
    with pytest.raises(InputError, match=r"row 33.*not in lbf"):
        study.fit(save("runs.csv", "load,heat,sag\n" + body))
    assert_allclose(study.fit(save("runs.csv", "load [N],heat,sag\n" + body)).table().load, LOAD)


def test_percent_signs_are_not_applied_twice(save):
    study = load_study(save("study.toml", STUDY.replace('"mm"', '"%"')))
    rows = np.column_stack([LOAD, HEAT, SAG]).tolist()
    for header in "sag", "sag [%]":
        table = save("runs.csv", f"load,heat,{header}\n" + lines("{!r},{!r},{!r}%", rows))
        assert study.fit(table).mean() == pytest.approx(4.5)


def test_series_and_their_steps(save):
    study = load_study(save("study.toml", STUDY + '[time]\nunit = "s"\n'))
    rows = [[k, a, b, t, t * y] for k, (a, b, y) in enumerate(OTHER) for t in range(1, 7)]
    long = "run,load [lbf],heat [°C],time [min],sag [m]\n" + lines("{},{!r},{!r},{},{!r}", rows)
    result = study.fit(save("runs.csv", long))
    assert_allclose(result.mean(), 4.5 * np.arange(1, 7))
    assert "sag@360.0" in result.table()
    wide = "load,heat,sag@1,sag@2\nlbf,°C,m,m\n" + lines("{0!r},{1!r},{2!r},{2!r}")
    assert_allclose(study.fit(save("runs.csv", wide)).mean(), [4.5, 4.5])


def test_imported_runs(save):
    study = load_study(save("study.toml", STUDY))
    points = study.campaign().points()
    back = {"load [lbf]": points.load / LBF, "heat [°C]": points.heat - 273.15}
    back["sag [m]"] = (points.load + points.heat) / 1e5
    assert study.add(save("back.csv", pd.DataFrame(back).to_csv(index=False))) == len(points)
    assert study.collect().mean() == pytest.approx(4.5)


@pytest.fixture(scope="module")
def result():
    inputs = {"load": stats.uniform(100, 100)}
    result = pce_sa.analyze(lambda load: {"heat": load + 150}, inputs, pce_sa.FullGrid(11))
    return result.annotated(units={"load": "N", "heat": "K"})


def test_points_from_python(result, save):
    forms = [
        pd.DataFrame({"load [kN]": [0.15]}),
        {"load": ["0.15 kN"]},
        {"load": pint.Quantity([0.15], "kN")},
        read_table(save("a.csv", "load [kN],b\n0.15,1\n"), columns=["load"]),
        read_table(save("b.csv", "load,b\nkN,m\n0.15,1\n")),
    ]
    assert_allclose([result.predict(x) for x in forms], 300)
    with pytest.raises(InputError, match="in kg, but the study has it in N"):
        result.predict({"load [kg]": [15]})


@pytest.mark.parametrize(
    "text",
    [
        "heat [°F],sd\n80.33,1.8\n",
        "Heat,heat_sd\n°C,mK\n26.85,1000\n",
        "probe (°C),sd\n26.85,1\n",
        "output,value,sd,unit\nheat,80.33,1.8,°F\n",
    ],
)
def test_measurements_have_an_offset_and_their_sd_none(result, save, text):
    draws = result.calibrate(Measurements(save("lab.csv", text))).draws["load"]
    assert (draws.mean(), draws.std()) == pytest.approx((150, 1), abs=0.1)


def test_the_same_measurements_are_sampled_once(result, save):
    measurements = Measurements(save("lab.csv", "heat [°C],sd\n26.85,1\n"))
    assert result.calibrate(measurements) is result.calibrate(measurements)


def test_in_beside_out_is_no_inch(save, tmp_path):
    save("out.csv", "left,right\nin,out\n1,2\n3,4\n")
    assert Column("out.csv", "left", row=-1, unit="mm")(tmp_path) == 3


def test_measurements_in_a_study_file(save):
    save("lab.csv", "time [min],sag [in]\n1,1\n2,2\n")
    more = '[time]\nunit = "s"\n[measurements]\nfile = "lab.csv"\nsd = 0.5\n'
    (reading,) = load_study(save("study.toml", STUDY + more))._questions.readings
    assert_allclose(
        [reading.time, reading.values, reading.sd], [[60, 120], [25.4, 50.8], [0.5] * 2]
    )


def test_a_column_of_a_solver(save, tmp_path):
    save("out.csv", "t [ms],U (probe 1),T [°C],v(in)\n0,1,0,5\n500,2,100,6\n")
    series = Column("out.csv", "T", time="t", unit="K", time_unit="s")(tmp_path)
    assert_allclose([series.time, series.values], [[0, 0.5], [273.15, 373.15]])
    for column, unit, last in (2, "K", 373.15), ("U (probe 1)", "m", 2), ("v(in)", "V", 6):
        assert Column("out.csv", column, row=-1, unit=unit)(tmp_path) == last
    with pytest.raises(RunFailure, match="in °C, but the study has it in Pa"):
        Column("out.csv", "T", unit="Pa")(tmp_path)


@pytest.mark.parametrize(
    ("line", "expression", "millimetres"),
    [
        ("sag [m] = 2.5", "sag", 2500),
        ("sag (m) ....... 2.5e0", r"sag.* (\d\.\d)", 2500),
        ("sag = 2.5 in", "sag", 63.5),
        ("sag = 2.5 cm at node 4.", "sag", 25),
        ("sag = 2.5 in element 4", "sag", 2.5),
        ("sag (max) = 2.5 (converged)", "sag", 2.5),
    ],
)
def test_a_number_in_a_log(save, tmp_path, line, expression, millimetres):
    save("log", f"load [kN] = 3\n{line}\n")
    assert Pattern(expression, "log", unit="mm")(tmp_path) == millimetres


SOLVER = """import sys
open(sys.argv[2], "a").write(".")
open("out.csv", "w").write(f"n,sag [m]\\n1,{sys.argv[1]}\\n")
"""


def solver_study(save, unit, keep_mb=10):
    counted = save("solver.py", SOLVER).with_name("counted")
    command = [sys.executable, "-S", "solver.py", "{{ load }}", str(counted)]
    text = f"""version = 1
inputs.load = {{ distribution = "uniform", lower = 1, upper = 3 }}
model = {{ command = {command!r}, files = ["solver.py"], keep_mb = {keep_mb} }}
outputs.sag = {{ file = "out.csv", column = "sag", unit = "{unit}" }}
design.order = 3
"""
    return load_study(save("study.toml", text))


@pytest.mark.slow
def test_another_unit_reads_stored_runs_again_and_repeats_none(save, tmp_path):
    for unit, mean in ("", 2), ("mm", 2000), ("cm", 200):
        assert solver_study(save, unit).run().mean() == pytest.approx(mean)
    assert (tmp_path / "counted").read_text() == "...."


@pytest.mark.slow
def test_naming_a_unit_costs_no_run_whose_file_is_gone(save, tmp_path):
    solver_study(save, "", keep_mb=1e-6).run()
    with pytest.warns(StudyWarning, match="stand as they were first read"):
        assert solver_study(save, "m", keep_mb=1e-6).run().mean() == pytest.approx(2)
    assert (tmp_path / "counted").read_text() == "...."


@pytest.mark.slow
def test_runs_that_an_earlier_release_misread_are_read_again(save, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(reading, "REVISION", None)
        patch.setattr(Column, "__call__", lambda self, folder: 0.0)
        assert solver_study(save, "").check()["nominal"]["sag"] == 0
    assert solver_study(save, "").check()["nominal"]["sag"] == 2
    assert (tmp_path / "counted").read_text() == "."
