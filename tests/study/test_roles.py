"""What each column of a table is, when no study says so."""

import itertools
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import any_findings, any_trust, command_line, indices

import pce_sa
from pce_sa import InputError, StudyWarning
from pce_sa.diagnostics.determination import Columns
from pce_sa.study.column_roles import TableOptions
from pce_sa.study.from_table import fit_tables, read_runs


def scatter(names, runs=64, seed=0):
    points = stats.qmc.LatinHypercube(len(names), rng=seed).random(runs)
    return pd.DataFrame(1 + points, columns=list(names))


@pytest.fixture
def save(tmp_path):
    def saved(*frames, **options):
        paths = [tmp_path / name for name in ("runs.csv", "outputs.csv")[: len(frames)]]
        for frame, path in zip(frames, paths):
            frame.to_csv(path, **{"index": False} | options)
        return paths

    return saved


def roles(paths, **options):
    runs = read_runs(paths, TableOptions(**options))
    return list(runs.x), list(runs.y)


def readings(paths, **options):
    """The inputs of each command that the question shows."""
    with pytest.raises(InputError, match="not clear which columns") as question:
        roles(paths, **options)
    commands = [shlex.split(line) for line in str(question.value).splitlines()[2::2]]
    return [[b for a, b in itertools.pairwise(words) if a == "--inputs"] for words in commands]


def normal(names, runs=100, seed=0):
    values = np.random.default_rng(seed).normal(size=(runs, len(names)))
    return pd.DataFrame(values, columns=list(names))


BEAM = scatter(["load", "depth", "span"], 100).assign(
    mass=lambda t: t.depth * t.span, stress=lambda t: t.load * t.span / t.depth**2
)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(0.2, 3))
def test_the_explained_share_is_that_of_a_linear_model(seed, noise):
    a, b, c, e = np.random.default_rng(seed).normal(size=(4, 500))
    found = Columns([a, b, c, a + b + noise * e]).relation(3, [0, 1, 2])
    assert found.share == pytest.approx(2 / (2 + noise**2), abs=0.1)
    assert found.uses >= {0, 1}


@pytest.mark.slow
@any_trust
def test_a_derived_column_is_no_input(save):
    result = fit_tables(save(BEAM), TableOptions(outputs=["stress"]))
    assert result.names == ["load", "depth", "span"]
    assert result.sobol().total_order[1] == pytest.approx(0.704, abs=0.01)
    with pytest.warns(StudyWarning, match="determine 'mass'"):
        assert pce_sa.fit(None, BEAM, BEAM["stress"]).names == result.names


@pytest.mark.parametrize("order", list(itertools.permutations(BEAM))[::11], ids=" ".join)
def test_a_latin_hypercube_is_told_from_its_outputs_in_any_order(save, order):
    assert sorted(roles(save(BEAM[list(order)]))[0]) == ["depth", "load", "span"]


@pytest.mark.parametrize("order", ["abcy", "ybca", "bcya", "cyba"])
def test_a_near_copy_of_a_random_input_could_be_either(save, order):
    table = normal("abc").assign(y=lambda t: t.a + 0.05 * t.b + 0.02 * t.c)
    shown = readings(save(table[list(order)]))
    assert {"abc", "bcy"} <= {"".join(sorted(inputs)) for inputs in shown}


def test_a_near_copy_of_a_stratified_input_is_an_output(save):
    table = (scatter("abc", 100) - 1).apply(stats.norm.ppf)
    table["y"] = table.a + 0.1 * table.b + 0.05 * table.c
    for order in "abcy", "ybca":
        assert roles(save(table[list(order)]))[1] == ["y"]


def test_a_column_that_nothing_explains_is_asked_about(save):
    table = normal("abz").assign(y=lambda t: t.a * t.b)
    assert readings(save(table[[*"abyz"]])) == [[*"ab"], [*"abz"]]
    assert [*"ab"] in readings(save(table[[*"zaby"]][:20]))


def test_a_correlated_input_after_the_output_is_not_left_out(save):
    table = normal("abc").assign(c=lambda t: t.a + t.b + 0.5 * t.c)
    table = table.assign(y=table.a * table.b, z=table.a + table.c**2)
    assert [*"abc"] in readings(save(table[[*"abycz"]]))


def test_a_rough_output_after_a_latin_hypercube_is_an_output(save):
    table = scatter("abc").assign(y=lambda t: np.sin(400 * t.a * t.b), z=lambda t: t.a * t.c)
    assert roles(save(table)) == ([*"abc"], [*"yz"])


@pytest.mark.parametrize("design", ["factorial", "one at a time"])
def test_a_grid_settles_the_roles(save, design):
    steps = np.vstack([np.zeros(3), np.kron(np.eye(3), [[-2], [-1], [1], [2]])])
    points = itertools.product(range(3), repeat=3) if design == "factorial" else steps
    table = pd.DataFrame(points, columns=[*"abc"]).assign(y=lambda t: t.a + t.b / 90 + t.c / 700)
    assert roles(save(table)) == ([*"abc"], ["y"])


def test_a_status_is_a_remark_after_the_outputs_and_in_doubt_before_them(save):
    table = scatter("ab").assign(y=lambda t: t.a * t.b, status=["ok"] * 7 * 8 + ["slow"] * 8)
    assert roles(save(table)) == (["a", "b"], ["y"])
    assert ["a", "b"] in readings(save(table[["a", "b", "status", "y"]]))
    acting = table.assign(y=table.y + (table.status == "slow"))
    assert ["a", "b", "status"] in readings(save(acting))


def test_a_name_alone_settles_nothing(save):
    table = scatter(["index", "response"]).assign(x=lambda t: t["index"] * t.response)
    assert roles(save(table)) == (["index", "response"], ["x"])
    table = scatter("ab").assign(index=[1, 2] * 32, y=lambda t: t.a * t.b + t["index"])
    assert ["index", "a", "b"] in readings(save(table))
    table = normal(["response", "b"]).assign(x=lambda t: t.response * t.b)
    assert ["response", "b"] in readings(save(table))
    assert roles(save(table), inputs=["response", "b"]) == (["response", "b"], ["x"])


def test_stratification_tells_a_latin_hypercube_of_any_law_from_a_random_sample():
    for law in stats.uniform(), stats.norm(), stats.lognorm(1):
        stratified = law.ppf(scatter("abcde").to_numpy().T - 1)
        columns = Columns([*stratified, *law.rvs((5, 64), random_state=0)])
        assert [columns.stratification(j) > 3 for j in range(10)] == [True] * 5 + [False] * 5


@pytest.mark.parametrize("first", ["like1", "fit"])
def test_an_objective_then_parameters_then_simulated_values(save, first):
    table = scatter(["k", "m", "c"])
    for t in range(1, 4):
        table[f"flow{t}"] = table.k * np.exp(-table.c * t / table.m)
    table.insert(0, first, -((table.flow1 - 0.5) ** 2) - table.flow2)
    paths = save(table.assign(version=3))
    assert roles(paths) == (["k", "m", "c"], [first, "flow1", "flow2", "flow3"])
    assert roles(paths, outputs=[first]) == (["k", "m", "c"], [first])


@pytest.mark.slow
def test_a_long_row_of_simulated_values_is_one_output(save):
    table, time = scatter("ab", 30), np.linspace(0, 1, 300)
    flows = pd.DataFrame(table.to_numpy() @ [time, time**2]).add_prefix("simulation_")
    assert roles(save(table.join(flows).assign(chain=1))) == (["a", "b"], ["simulation"])
    assert roles(save(table.join(flows.add_prefix("q")).iloc[:, :150]))[0] == ["a", "b"]


def test_netlogos_table_with_its_settings_above(save):
    table = pd.DataFrame(
        {"[run number]": range(40, 0, -1), "wrap?": "true", "q": [0, 1, 2, 3] * 10}
    )
    table = table.assign(**{"[step]": 99, "width": table.q + np.random.default_rng(0).random(40)})
    (path,) = save(table, quoting=1)
    above = '"BehaviorSpace results (NetLogo 6.4.0)"\n"a.nlogo"\n"min-pxcor","max-pxcor"\n"0","9"\n'
    path.write_text(above + path.read_text())
    runs = read_runs([path], TableOptions())
    assert (list(runs.x), list(runs.y), runs.seed) == (["wrap?", "q"], ["width"], "replicate")
    path.write_text(above + '"[run number]","1","2"\n"q","0","1"\n"[reporter]","width","width"\n')
    with pytest.raises(InputError, match="give its table output"):
        roles([path])


@pytest.mark.slow
def test_a_question_shows_a_command_for_each_reading(save, tmp_path):
    table = normal(["-a", "b it's $b"], 60).assign(z=lambda t: t["-a"] + 0.01 * t.iloc[:, 1])
    table = table.assign(y=table.z + table.iloc[:, 1], note=range(60)).rename_axis("Nr")
    save(table, sep=";", index=True)[0].rename(tmp_path / "my runs.csv")
    options = ["--outputs", "y", "--ignore", "note", "--decimal", ".", "--export", "s 1.csv"]
    asked = command_line("fit", "my runs.csv", *options, "--json", cwd=tmp_path, code=1)
    assert "'z' may follow from '-a', or the reverse" in asked.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["my runs.csv"]
    commands = [shlex.split(line)[1:] for line in asked.stderr.splitlines()[2::2]]
    answers = [json.loads(command_line(*words, cwd=tmp_path).stdout) for words in commands]
    assert [answer["inputs"] for answer in answers] == [["-a", "b it's $b"], ["b it's $b", "z"]]
    assert all(list(answer["outputs"]) == ["y"] for answer in answers)
    assert (tmp_path / "s 1.csv").exists()


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("kind", [pd.DataFrame, dict])
@pytest.mark.parametrize("whole", [False, True])
def test_a_question_in_python_shows_a_call_for_each_reading(kind, whole):
    table = normal("ab", 60).assign(z=lambda t: t.a + 0.01 * t.b, y=lambda t: t.a + t.b)
    x, y = kind(table if whole else table.drop(columns="y")), table.y
    with pytest.raises(InputError, match="not clear which columns of x") as question:
        pce_sa.fit(None, x, y)
    calls = str(question.value).splitlines()[2::2]
    scope = {"pce_sa": pce_sa, "x": x, "y": y}
    assert [eval(call, scope).names for call in calls] == [[*"ab"], [*"bz"]]


@pytest.mark.slow
@any_trust
def test_a_noisy_output_in_a_whole_table_is_no_input():
    table = BEAM.assign(mass=BEAM.mass + 0.15 * normal("e").e)
    with pytest.warns(StudyWarning, match="determine 'mass'"):
        assert pce_sa.fit(None, table, table.stress).names == ["load", "depth", "span"]


@pytest.mark.parametrize("correlation", [0.5, 0.8, 0.95])
def test_correlated_inputs_stay_inputs(save, correlation):
    matrix = [[1, 0, 0], [0, 1, correlation], [0, correlation, 1]]
    table = pd.DataFrame(np.random.default_rng(1).multivariate_normal([0] * 3, matrix, 100))
    paths = save(table.assign(y=table[0] + table[1] * table[2]), header=[*"abcy"])
    assert roles(paths) == roles(paths, outputs=["y"]) == ([*"abc"], ["y"])


def test_outputs_that_mark_the_same_failures_are_both_outputs(save):
    table = scatter("ab").assign(y=lambda t: t.a + t.b, z=lambda t: t.a * t.b)
    table.loc[::9, ["y", "z"]] = -9999
    assert roles(save(table)) == (["a", "b"], ["y", "z"])


@pytest.mark.slow
@any_trust
def test_tied_columns_are_one_input(save):
    table = scatter("abc").assign(a2=lambda t: t.a, b2=lambda t: t.b)
    table["y"] = table.a + table.a2 + table.b + table.c
    for result in (
        fit_tables(save(table), TableOptions()),
        fit_tables(save(table), TableOptions(inputs=list(table)[:-1])),
        pce_sa.fit(None, table, table.y),
    ):
        assert_allclose(indices(result), [[2 / 3, 1 / 6, 1 / 6]] * 2, atol=0.01)
        assert "'a2' is tied to 'a'" in " ".join(str(result).split())


def test_run_numbers_are_left_out_unless_a_column_changes_with_them(save):
    table = scatter("ab").assign(y=lambda t: t.a * t.b)
    table.insert(0, "Lauf", np.random.default_rng(0).permutation(64) + 1)
    assert roles(save(table)) == (["a", "b"], ["y"])
    for weight in 1, 1e-3:
        swept = table.assign(y=table.y + weight * table.Lauf)
        assert readings(save(swept))[:2] == [["Lauf", "a", "b"], ["a", "b"]]
    sweep = pd.DataFrame({"n": range(1, 41)}).assign(y=lambda t: (t.n - 9.3) ** 2)
    assert roles(save(sweep)) == (["n"], ["y"])
    assert ["n"] in readings(save(sweep.assign(z=np.sqrt(sweep.y + 50))))


@pytest.mark.slow
@any_trust
def test_replicates_are_noise_and_their_numbers_no_input(save):
    table = scatter("ab", 30).merge(pd.DataFrame({"rep": range(4)}), how="cross")
    table["y"] = table.a + np.random.default_rng(0).normal(0, 12**-0.5, 120)
    result = fit_tables(save(table), TableOptions())
    assert result.names == ["a", "b"]
    assert result.sobol().noise == pytest.approx(0.5, abs=0.12)


@pytest.mark.slow
@any_trust
def test_a_unit_in_every_cell_is_a_unit(save):
    table = BEAM[["depth", "span"]].assign(y=BEAM.depth + 2 * BEAM.span)
    written = table.round(6).astype(str) + [" mm", " m", "N"]  # noqa: RUF005
    for separator in ",;\t":
        (path,) = save(written, sep=separator)
        assert_allclose(pce_sa.read_table(path), table, atol=1e-6)
    path.write_text(path.read_text().replace("\t", " "))
    assert pce_sa.read_table(path).attrs["units"] == {"depth": "mm", "span": "m", "y": "N"}
    result = fit_tables([path], TableOptions())
    assert " N and sd" in str(result)
    assert_allclose(indices(pce_sa.fit(None, written, written.y)), indices(result), atol=1e-6)
    written.loc[7, "depth"] = "0.15 cm"
    assert read_runs(save(written), TableOptions()).x["depth"][7] == pytest.approx(1.5)


def test_labels_that_begin_with_digits_are_no_quantities(save):
    table = scatter("ab").assign(alloy=["304L", "316L"] * 32, y=lambda t: t.a * t.b)
    assert set(read_runs(save(table), TableOptions()).x["alloy"]) == {"304L", "316L"}


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("header", [False, True, [f"run{k}" for k in range(100)]], ids=type)
def test_a_transposed_table_is_turned(save, header, separator):
    paths = save(BEAM.T, index=True, header=header, sep=separator)
    runs = read_runs(paths, TableOptions())
    assert_allclose(pd.DataFrame(runs.x | runs.y)[list(BEAM)], BEAM)
    assert list(runs.x) == ["load", "depth", "span"]
    assert_allclose(pce_sa.read_table(paths[0], columns=["span", "mass"]), BEAM[["span", "mass"]])


@any_trust
def test_columns_as_loadmat_gives_them():
    file = {"__header__": b"MATLAB", **{n: BEAM[[n]].to_numpy() for n in ("depth", "span")}}
    file["y"] = file["depth"] + 2 * file["span"]
    for inputs in None, dict.fromkeys(["depth", "span"], stats.uniform(1, 1)):
        found = pce_sa.fit(inputs, file, file["y"]).sobol().first_order
        assert_allclose(found, [0.2, 0.8], atol=0.01, strict=True)


RUNS = scatter("ab", 32).rename_axis("RunId").reset_index()
LONG = RUNS.merge(pd.DataFrame({"Step": range(6)}), how="cross")[["RunId", "Step", "a", "b"]]
LONG["y"] = (LONG.a + 0.5 * LONG.b) * LONG.Step
LONG_FORMS = {
    "plain": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "no names": LONG.drop(columns="RunId").sort_values("Step"),
    "written once": LONG.assign(**LONG[["RunId", "a", "b"]].where(LONG.Step == 0)),
    "NetLogo": LONG[["RunId", "a", "b", "Step", "y"]].rename(
        columns={"RunId": "[run number]", "Step": "[step]"}
    ),
    "Mesa": LONG.reset_index(names="").assign(iteration=LONG.RunId % 2, time=LONG.Step),
    "words and dates": LONG.assign(
        RunId="case " + LONG.RunId.astype(str), Step="2024-03-0" + (LONG.Step + 1).astype(str)
    ).rename(columns={"RunId": "Fall", "Step": "date"}),
}


@pytest.mark.parametrize("form", LONG_FORMS)
def test_a_row_for_each_run_and_step_is_a_set_of_series(save, form):
    runs = read_runs(save(LONG_FORMS[form]), TableOptions(outputs=["y"]))
    assert list(runs.x) == ["a", "b"] and len(runs.x["a"]) == 32
    wanted = np.outer(runs.x["a"] + 0.5 * runs.x["b"], range(6))
    assert_allclose([series.values for series in runs.y["y"]], wanted)


@pytest.mark.slow
@any_trust
def test_a_long_table_at_every_door(save, tmp_path):
    inputs = dict.fromkeys("ab", stats.uniform(1, 1))
    (tmp_path / "study.toml").write_text(
        "version = 1\ndesign.runs = 32\n"
        + "".join(
            f'inputs.{n} = {{distribution = "uniform", lower = 1, upper = 2}}\n' for n in "ab"
        )
    )
    study = pce_sa.load_study(tmp_path / "study.toml")
    made = study.campaign().points().merge(LONG[["Step"]][:6], how="cross")
    study.add(*save(made.assign(y=(made.a + 0.5 * made.b) * made.Step)))
    for result in (
        study.collect(),
        study.fit(*save(LONG)),
        fit_tables(save(LONG), TableOptions()),
        fit_tables(save(RUNS, LONG.drop(columns=["a", "b"])), TableOptions()),
        pce_sa.fit(None, LONG, LONG.y),
        pce_sa.fit(inputs, LONG, LONG.y),
    ):
        assert (result.runs, result.outputs, list(result.sobol().time)) == (32, ["y"], [*range(6)])
        assert_allclose(result.sobol().aggregated().first_order, [0.8, 0.2], atol=0.01)


def test_a_time_that_may_be_a_factor_is_asked_about(save):
    table = pd.DataFrame(itertools.product([1, 2, 3], [4, 5, 6], [10, 20, 40]))
    paths = save(table.assign(y=table[0] * table[2] + table[1]), header=["a", "b", "time", "y"])
    with pytest.raises(InputError, match=r"(?s)--time time.*--inputs a --inputs b --inputs time"):
        roles(paths)
    assert roles(paths, time="time") == (["a", "b"], ["y"])
    assert roles(paths, inputs=["a", "b", "time"]) == (["a", "b", "time"], ["y"])
    table = pd.read_csv(paths[0])
    assert roles(save(table.rename(columns={"time": "t"})))[0] == ["a", "b", "t"]
    assert roles(save(table.assign(run=table.index)))[0] == ["a", "b", "time"]


@pytest.mark.parametrize("form", ["named runs", "own steps", "no names"])
def test_steps_under_an_unknown_name_are_asked_about(save, form):
    table = LONG.assign(Step=LONG.Step * LONG.a) if form == "own steps" else LONG
    table = table.rename(columns={"RunId": "Lauf", "Step": "Zeit"})
    paths = save(table.drop(columns="Lauf") if form == "no names" else table)
    with pytest.raises(
        InputError, match=r"(?s)--time Zeit.*csv --inputs a --inputs b --inputs Zeit"
    ):
        roles(paths)
    assert roles(paths, time="Zeit") == (["a", "b"], ["y"])


def test_several_rows_for_one_run_and_step_are_refused(save):
    agents = LONG.merge(pd.DataFrame({"AgentID": range(3)}), how="cross")
    with pytest.raises(InputError, match="several rows for one 'RunId' and 'Step'"):
        roles(save(agents))
    with pytest.raises(InputError, match="a row for each 'RunId' and 'variable'"):
        roles(save(RUNS.assign(u=RUNS.a, v=RUNS.b).melt(["RunId", "a", "b"])))


def test_a_slip_in_one_row_does_not_turn_an_input_into_a_series(save):
    with pytest.raises(InputError, match=r"row 9, column 'a'.*differs from the other rows"):
        roles(save(LONG.assign(a=LONG.a.where(LONG.index != 7, 5))))


NAMED = scatter("ab", 40).set_axis([*map(str, range(39)), "base"]).rename_axis("real_name")
OUTPUTS = NAMED.assign(y=NAMED.a + 2 * NAMED.b)[["y"]]


@any_findings
@pytest.mark.parametrize("separator", [",", " "])
@any_trust
def test_two_files_are_joined_by_their_run_names(save, separator):
    kept = OUTPUTS.drop(["3", "17"]).sample(frac=1, random_state=0)
    paths = save(NAMED, kept, index=True, sep=separator)
    result = fit_tables(paths, TableOptions())
    assert (result.runs, [run.index for run in result.failed]) == (40, [3, 17])
    assert_allclose(result.sobol().first_order, [0.2, 0.8], atol=0.01)
    assert_allclose(pce_sa.read_table(*paths)["y"].iloc[-1], OUTPUTS.y["base"])


def test_names_outrank_row_numbers_and_a_shifted_count_is_no_name(save):
    named, mixed = NAMED.reset_index(), OUTPUTS[::-1].reset_index()
    assert_allclose(pce_sa.read_table(*save(named, mixed, index=True))["y"], OUTPUTS.y)
    numbered = save(named.reset_index(), mixed.reset_index())
    assert_allclose(pce_sa.read_table(*numbered)["y"], OUTPUTS.y)
    counted = [NAMED.assign(run=range(40)), OUTPUTS.assign(run=range(1, 41))]
    with pytest.warns(StudyWarning, match="from 0 and from 1"):
        assert_allclose(pce_sa.read_table(*save(*counted))["y"], OUTPUTS.y)
    with pytest.raises(InputError, match="several rows for the run '0'"):
        pce_sa.read_table(*save(pd.concat([named, named[:1]]), mixed))


@any_findings
def test_two_files_are_joined_by_an_index_or_by_the_inputs_that_both_have(save):
    x, y = NAMED.reset_index(drop=True), OUTPUTS.reset_index(drop=True)
    for paths in (lambda: save(x, y[:0:-1], index=True), lambda: save(x, x.join(y)[:0:-1])):
        assert_allclose(pce_sa.read_table(*paths(), columns=["a", "y"])["y"], [np.nan, *y.y[1:]])


def test_series_with_a_column_for_each_run(save):
    time = np.array([0, 1, 2, 10, 50])
    series = pd.DataFrame(np.outer(time, OUTPUTS.y), time, "r" + OUTPUTS.index).rename_axis("time")
    inputs = NAMED.set_axis("r" + NAMED.index)
    runs = read_runs(save(inputs, series.iloc[:, ::-1], index=True), TableOptions())
    assert_allclose(runs.y["y"].time, time)
    assert_allclose(runs.y["y"].values, series.T)
