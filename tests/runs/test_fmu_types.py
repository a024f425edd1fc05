"""A number that an FMU's type cannot hold is an error, where C would wrap it."""

import zipfile
from concurrent.futures import ThreadPoolExecutor

import fmpy
import pytest
from scipy import stats

import pce_sa
from pce_sa import FMU, Choice, FullGrid, InputError, Series

RANGES = {
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
}
CASES = [(3, *pair) for pair in RANGES.items()] + [
    (2, "Integer", RANGES["Int32"]),
    (2, "Enumeration", RANGES["Int32"]),
    (3, "Enumeration", RANGES["Int64"]),
]


def described(folder, version, kind, more="", inner=""):
    """With no code, so it cannot be run. `n` is of that kind."""
    rows = [
        ("n", 'causality="parameter" variability="tunable"', kind, f'start="0" {more}', inner),
        ("x", 'causality="parameter" variability="fixed"', "", 'start="0"', ""),
        ("y", 'causality="output"', "", "", ""),
    ]
    variables = "".join(
        f'<ScalarVariable name="{name}" valueReference="{k}" {use}><{kind or "Real"} {more}/>'
        "</ScalarVariable>"
        if version == 2
        else f'<{kind or "Float64"} name="{name}" valueReference="{k}" {use} {more}>{inner}'
        f"</{kind or 'Float64'}>"
        for k, (name, use, kind, more, inner) in enumerate(rows)
    )
    with zipfile.ZipFile(folder / "model.fmu", "w") as archive:
        archive.writestr(
            "modelDescription.xml",
            f'<fmiModelDescription fmiVersion="{version}.0" modelName="m" guid="1">'
            f'<CoSimulation modelIdentifier="m"/><ModelVariables>{variables}</ModelVariables>'
            "<ModelStructure/></fmiModelDescription>",
        )
        archive.writestr(f"binaries/{fmpy.platform}/m{fmpy.sharedLibraryExtension}", "")
    return FMU(folder / "model.fmu", stop_time=1)


@pytest.mark.parametrize(("version", "kind", "limits"), CASES)
def test_each_type_takes_its_whole_range_and_no_more(tmp_path, version, kind, limits):
    model = described(tmp_path, version, kind)
    for end, beyond in zip(limits, (limits[0] - 1, limits[1] + 1)):
        assert model._settings({"n": end})[0] == {"n": end}
        with pytest.raises(InputError, match=f"must be from {limits[0]} to {limits[1]}.*{beyond}"):
            model._settings({"n": beyond})


@pytest.mark.parametrize(
    ("version", "kind", "more", "value"),
    [
        (2, "Integer", "", 2**31),
        (2, "Integer", 'max="9999999999"', 3e9),
        (3, "Int8", "", stats.randint(100, 200)),
        (3, "UInt16", 'min="-5"', Choice([-1, 1])),
        (3, "Int64", "", 2.0**63),
        (3, "UInt64", "", 10**30),
        (3, "Float32", "", stats.uniform(1e38, 1e39)),
        (3, "UInt8", "", Series([0, 1], [0, 256])),
        (3, "Int64", "", Series([0, 1], [0, 2**63 - 1])),
    ],
)
def test_it_is_refused_before_any_run(tmp_path, monkeypatch, version, kind, more, value):
    model, runs = described(tmp_path, version, kind, more), []
    monkeypatch.setattr(FMU, "__call__", lambda *_, **point: runs.append(point))
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.raises(InputError, match=r"must be from|over 2\*\*53"),
    ):
        pce_sa.analyze(model, {"n": value, "x": stats.uniform()}, FullGrid(3), executor=pool)
    assert not runs


def test_the_elements_of_an_array_stay_exact(tmp_path):
    model = described(tmp_path, 3, "UInt64", inner='<Dimension start="2"/>')
    assert model._settings({"n[2]": 2**64 - 1})[0]["n"].tolist() == [0, 2**64 - 1]
    with pytest.raises(InputError, match=r"'n\[1\]', of type UInt64, must be from 0"):
        model._settings({"n[1]": -1})
