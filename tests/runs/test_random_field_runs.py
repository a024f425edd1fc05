"""How a random field reaches each kind of model, and the store."""

from concurrent.futures import ThreadPoolExecutor

import built_fmus
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import any_findings, any_trust, needs

import pce_sa
from pce_sa import Command, InputError, Pattern, RandomField
from pce_sa.runs.models.field_tables import with_field_tables
from pce_sa.runs.models.template import Template

pytestmark = any_trust
TIME = np.array([0.0, 1, 2])
LOAD = RandomField(TIME, mean=1, sd=0.2, length=1, kernel="exponential")
INPUTS = {"load": LOAD, "a": stats.uniform()}


def fields_of(result, name="load"):
    return result.table().filter(regex=rf"^{name}\[").to_numpy()


def test_a_line_that_names_a_field_is_written_for_each_point():
    point = with_field_tables({"load": np.array([0.5, 2, 3]), "a": 7}, {"load": LOAD._modes})
    text = "\ufeff{{ load:.1f }}\r\nn {{ load.count }} {x}\r\n"
    text += "{{ load.number }}, {{load.time}}, {{ load }} {{ a }}"
    assert Template("deck", text).render(point).split("\r\n") == [
        *("\ufeff0.5", "2.0", "3.0", "n 3 {x}"),
        *("1, 0.0, 0.5 7", "2, 1.0, 2.0 7", "3, 2.0, 3.0 7"),
    ]


@pytest.mark.slow
@needs("awk")
def test_a_command_gets_a_table_and_a_file(tmp_path):
    (tmp_path / "deck").write_text("{{ load.time }} {{ load }}\n")
    script = 'NR == FNR { m += $1 * $2; next } { s += $1 } END { print "m", m + {{ a }}, "s", s }'
    outputs = {"moment": Pattern("m"), "sum": Pattern("s")}
    model = Command(
        ["awk", script, "deck", "{{ load }}"], templates=[tmp_path / "deck"], outputs=outputs
    )
    result = pce_sa.analyze(model, INPUTS, budget=6, store=tmp_path / "runs")
    table = result.table()
    assert_allclose(table.moment, fields_of(result) @ TIME + table.a, rtol=1e-5)
    assert_allclose(table["sum"], fields_of(result).sum(axis=1), rtol=1e-5)
    direct = Command(
        ["awk", '{ s += $1 } END { print "s", s }', "{{ load }}"], outputs={"s": Pattern("s")}
    )
    assert direct(load=np.array([1.0, 2.5]))["s"] == 3.5


@pytest.mark.slow
@needs("awk")
def test_a_table_has_the_numbers_of_the_mesh_file(tmp_path):
    def run(first, second):
        (mesh := tmp_path / "mesh.inp").write_text(f"*NODE\n{first}, 0\n{second}, 1\n")
        field = RandomField(mesh, mean=0, sd=1, length=1, kernel="gaussian")
        return pce_sa.analyze(model, INPUTS | {"load": field}, budget=6, store=tmp_path / "runs")

    (tmp_path / "deck").write_text("node {{ load.number }} {{ load }} {{ a }}\n")
    model = Command(
        ["awk", '$2 == 40 { print "y", $3 }', "deck"],
        templates=[tmp_path / "deck"],
        outputs={"y": Pattern("y")},
    )
    for position, numbers in enumerate([(40, 7), (7, 40)]):  # the second reuses no stored run
        run(*numbers).save(tmp_path / "a.pcesa")
        result = pce_sa.load(tmp_path / "a.pcesa")
        assert_allclose(result.table().y, fields_of(result)[:, position])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{ a }} {{ load.time }}", "'load' is used in no template"),
        ("{{ a }} {{ load }} {{ load.y }}", "names no input"),
        ("{{ a }} {{ load:.0f }}", "rounds away"),
        ("{{ a }} {{ load }} {{ other }}", "differ in their number of points"),
    ],
)
def test_a_faulty_template_is_refused_before_any_run(text, message, tmp_path):
    (tmp_path / "deck").write_text(text + "\n{{ other }}")
    other = RandomField([0, 1], mean=0, sd=1, length=1, kernel="gaussian")
    model = Command(["true"], templates=[tmp_path / "deck"], outputs={"y": Pattern("y")})
    with pytest.raises(InputError, match=message):
        pce_sa.analyze(model, INPUTS | {"other": other}, budget=6)


@needs("cc")
def test_an_fmu_gets_a_signal(tmp_path):
    model = pce_sa.FMU(built_fmus.build(tmp_path / "a.fmu", built_fmus.library(tmp_path), 2))
    inputs = {"u": LOAD, "gain": 1.0, "k": [0, 0, 0]}
    with ThreadPoolExecutor(1) as pool:
        result = pce_sa.analyze(model, inputs, budget=6, executor=pool, store=tmp_path / "runs")
    time, y = result.sobol().time, result.table().filter(like="y@").to_numpy()
    # Over each step, an input keeps the value of that step's start.
    assert_allclose(y[:, 1:], [np.interp(time[:-1], TIME, u) for u in fields_of(result, "u")])
    short = RandomField([0, 1], mean=0, sd=1, length=1, kernel="gaussian")
    with pytest.raises(InputError, match="covers t = 0 to 1, but the FMU runs"):
        pce_sa.analyze(model, inputs | {"u": short}, budget=6)


@pytest.mark.slow
def test_a_store_serves_the_same_field_and_never_another(tmp_path):
    seen = []

    def run(field, budget, **options):
        def model(load, a):
            seen.append(load)
            return load[0] + a

        inputs = INPUTS | {"load": field}
        return pce_sa.analyze(
            model, inputs, budget=budget, store=tmp_path, keep_runs=True, **options
        )

    run(LOAD, 6)
    same = RandomField(list(TIME), mean=1, sd=0.2, length=1.0, kernel="exponential")
    assert {*map(tuple, fields_of(run(same, 9)).round(9))} == {*map(tuple, np.round(seen, 9))}
    assert len(seen) == 9
    with pytest.warns(pce_sa.StudyWarning, match="another random field for 'load'"):
        other = run(RandomField(TIME, mean=1, sd=0.4, length=1, kernel="exponential"), 9)
    assert len(seen) == 18
    assert_allclose(other.variance(), 0.16 + 1 / 12, rtol=1e-3)


@pytest.mark.slow
@any_findings
def test_workers_make_the_same_fields_and_a_failed_run_is_named_briefly():
    smooth = RandomField(np.linspace(0, 1, 30), mean=0, sd=1, length=0.5, kernel="gaussian")

    def model(load, a):
        return np.diff(load, 6).std() + 0 * np.log(0.9 - a)  # only the rest is that rough

    result = pce_sa.analyze(model, INPUTS | {"load": smooth}, budget=12, workers=2)
    y, good = result.table().y, result.table().failure == ""
    assert_allclose(y[good], np.diff(fields_of(result), 6).std(axis=1)[good], rtol=1e-5)
    assert list(result.failed[0].point) == ["load", "a"]


@pytest.mark.slow
def test_a_campaign_hands_out_the_values_and_takes_its_own_table_back(tmp_path):
    campaign = pce_sa.Campaign(INPUTS, store=tmp_path / "runs", budget=10)
    campaign.points(path := tmp_path / "points.csv")
    table = pd.read_csv(path)
    assert list(table) == ["run_id", "load[0]", "load[1]", "load[2]", "a"]
    table.assign(y=5 * table["load[1]"] + 12**0.5 * table.a).to_csv(path, index=False)
    assert campaign.add(path) == 10
    assert campaign.result().outputs == ["y"]
    assert_allclose(campaign.result().sobol().total_order, [0.5, 0.5], atol=1e-4)


STUDY = """version = 1
[inputs]
a = {{ distribution = "uniform", lower = 0, upper = 1 }}
load = {{ distribution = "field", {} }}
[model]
function = "model.py:model"
[design]
budget = 10
"""


def study(folder, keys):
    (folder / "model.py").write_text("def model(load, a):\n    return load[1] + a\n")
    (folder / "study.toml").write_text(STUDY.format(keys))
    return pce_sa.load_study(folder / "study.toml")


@pytest.mark.parametrize(
    ("records", "keys"),
    [
        ("time,A,B,C\n0,1,2,4\n1,0,1,2\n2,5,3,3\n", ""),
        ("1,0,5\n2,1,3\n4,2,3\n", ", points = [0, 1, 2]"),
        ("0,1,2\n1,0,5\n2,1,3\n4,2,3\n", ", stop = 2, count = 3"),
        ("storm;h1;h10;h2\nfirst;1;5;0\nsecond;2;3;1\nthird;4;3;2,0\n", ", points = [0, 1, 2]"),
    ],
)
def test_a_study_file_takes_records_by_row_or_by_column(records, keys, tmp_path):
    (tmp_path / "storms.csv").write_text(records)
    field = study(tmp_path, f'records = "storms.csv"{keys}').inputs._space.fields["load"]
    assert_allclose([field.centre, field.scale**2], [[7 / 3, 1, 11 / 3], [7 / 3, 1, 4 / 3]])


@pytest.mark.slow
def test_a_study_is_checked_run_and_fitted_from_its_own_table(tmp_path):
    loaded = study(
        tmp_path, 'stop = 2, count = 3, mean = 1, sd = 0.5, length = 1, kernel = "matern32"'
    )
    found = loaded.check(connections=True)
    assert (found["nominal"]["y"], found["unconnected"]) == (1.5, [])
    loaded.run().table().to_csv(tmp_path / "runs.csv")
    assert_allclose(loaded.fit(tmp_path / "runs.csv").sobol().total_order, [0.25, 0.75], atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("mean = 1, sd = 1", "needs one of mesh"),
        ("stop = 1, mean = 1, sd = 1", "add 'length', 'kernel'"),
        ("stop = 1, lenght = 1", "inputs.load: lenght is not a known key. Did you mean 'length'"),
        ('mesh = "no.vtu", mean = 1, sd = 1, length = 1, kernel = "gaussian"', "no mesh file"),
    ],
)
def test_a_faulty_field_in_a_study_file_is_named(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        study(tmp_path, keys)
