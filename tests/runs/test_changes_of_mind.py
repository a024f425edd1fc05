import contextlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from solver import Solver, held_from
from support import ROOT, Python, Recorder, any_findings, any_trust, uniform, wait_for

import pce_sa
from pce_sa import (
    Campaign,
    Choice,
    Command,
    FullGrid,
    ModelError,
    Pattern,
    StoreError,
    StudyWarning,
)
from pce_sa.inputs.laws import ScipyLaw


def run(path, **options):
    return pce_sa.load_study(path).run(**options)


def at_one(result, output):
    return pytest.approx(result.predict([1.5, 1.25], output)[0])


@pytest.mark.slow
@pytest.mark.parametrize("keep_runs", [False, True])
def test_mended_and_added_readers_read_the_kept_files(tmp_path, keep_runs):
    solver, column = Solver(tmp_path), 'z = {{ file = "named.txt", column = {} }}'
    run(solver.study('y.pattern = "first"\n' + column.format(0)))
    outputs = 'y.pattern = "second"\nw.pattern = "first"\n' + column.format(1)
    assert pce_sa.load_study(solver.study(outputs)).collect().outputs == ["y", "w", "z"]
    result = run(solver.path, keep_runs=keep_runs)
    assert [at_one(result, name) for name in "ywz"] == [5.75, 4, 1.875]
    assert solver.starts == 16


@pytest.mark.slow
def test_a_pattern_that_matched_nothing_costs_no_run(tmp_path):
    solver = Solver(tmp_path)
    with pytest.raises(ModelError, match="no match"):
        run(solver.study('y.pattern = "frist"'))
    assert at_one(run(solver.study()), "y") == 4
    assert (solver.starts, solver.repeated) == (16, [])


@pytest.mark.slow
@pytest.mark.parametrize(("model", "starts"), [("", 32), ('keep = "all"', 16)])
def test_runs_whose_file_is_gone_are_named_before_they_are_repeated(tmp_path, model, starts):
    solver = Solver(tmp_path)
    run(solver.study(model=model))
    solver.study('y.pattern = "first"\nz = { file = "other.txt", column = 0 }', model=model)
    if starts > 16:
        with pytest.raises(
            StudyWarning, match=r"16 stored runs must be repeated.*other.txt.*'r\w{19}'"
        ):
            run(solver.path)  # warnings are errors here
        assert solver.starts == 16
    with pytest.warns(StudyWarning) if starts > 16 else contextlib.nullcontext():
        assert at_one(run(solver.path), "z") == 4.25
    assert (len(run(solver.path).failed), solver.starts) == (0, starts)


@pytest.mark.slow
def test_kept_files_stay_under_their_limit(tmp_path):
    solver = Solver(tmp_path, before="head -c 30000 /dev/urandom | od -An")
    run(solver.study(model="keep_mb = 0.02"))
    assert max(path.stat().st_size for path in (tmp_path / "study.runs/files").iterdir()) < 20_000
    with pytest.raises(StudyWarning, match="not kept 'stdout'"):
        run(solver.study('y.pattern = "second"'))


@pytest.mark.slow
def test_a_function_reader_gets_all_that_the_program_wrote(tmp_path):
    solver = Solver(tmp_path)
    for read, expected in (
        (lambda folder: float((folder / "other.txt").read_text()), 4.25),
        (lambda folder: float((folder / "named.txt").read_text().split()[0]), 0.25),
    ):
        model = Command([tmp_path / "solver", "{{a}}", "{{b}}"], outputs=read)
        inputs = dict.fromkeys("ab", stats.uniform(1, 1))
        assert (
            at_one(pce_sa.analyze(model, inputs, FullGrid(3), store=tmp_path / "s"), "y")
            == expected
        )
    assert solver.starts == 16


@any_findings
def test_a_new_output_of_a_function_is_not_silently_missing(tmp_path):
    text = 'version = 1\ninputs.a = {distribution = "normal", mean = 0, sd = 1}\ndesign.order = 4\n'
    for returned in '{"u": a}', '{"u": a, "v": 2 * a}':
        (tmp_path / "m.py").write_text(f"def f(a):\n    return {returned}\n")
        listed = "".join(f"[outputs.{name}]\n" for name in "uv" if f'"{name}"' in returned)
        (tmp_path / "s.toml").write_text(f'{text}model.function = "m.py:f"\n{listed}')
        result = run(tmp_path / "s.toml", keep_runs=True)
    assert (result.failed, result.std("v")) == ([], pytest.approx(2))


@pytest.mark.slow
@pytest.mark.parametrize(("upper", "least", "most"), [(2.1, 2, 6), (1.8, 5, 14)])
def test_a_moved_bound_reuses_the_runs_within(tmp_path, upper, least, most):
    solver = Solver(tmp_path)
    run(solver.study(design="budget = 40"))
    result = run(solver.study(design="budget = 40", upper=upper))
    new = solver.starts - 40
    assert least <= new <= most
    assert f"{40 - new} stored runs that lie within these inputs were reused" in str(result)
    assert (result.runs, upper - 0.06 < result.table().a.max() <= upper) == (40, True)
    assert_allclose(result.sobol().first_order[0], (upper - 1) ** 2 / ((upper - 1) ** 2 + 4))
    assert run(solver.path).table().equals(result.table())
    larger = run(solver.study(design="budget = 60", upper=upper))
    assert larger.table()[:40].equals(result.table())
    assert solver.repeated == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (0.5, stats.uniform(-1, 2)),
        (Choice([1, 2]), Choice([3, 1, 2])),
        (stats.norm(), stats.norm(1.5)),
    ],
)
def test_a_freed_or_changed_input_reuses_runs_and_is_covered(tmp_path, before, after):
    model = Recorder(lambda a, b, c: a + b * c + c)
    pce_sa.analyze(model, uniform("a", "b") | {"c": before}, budget=40, store=tmp_path)
    inputs = uniform("a", "b") | {"c": after}
    result = pce_sa.analyze(model, inputs, budget=40, store=tmp_path)
    assert 40 < len(model.points) <= 60
    fresh = pce_sa.analyze(model, inputs, FullGrid(3))
    assert_allclose(result.sobol().total_order, fresh.sobol().total_order, atol=1e-6)


@pytest.mark.slow
def test_keep_runs_says_before_any_run_ends_that_no_stored_run_fits(tmp_path):
    solver = Solver(tmp_path, held_from(41))
    run(solver.study(design="budget = 40"), workers=2)
    renamed = solver.path.read_text().replace("inputs.b", "inputs.c").replace("{ b }", "{ c }")
    solver.path.write_text(renamed)
    process = Python("-m", "pce_sa", "run", "study.toml", "--keep-runs", cwd=tmp_path)
    try:
        wait_for(lambda: solver.starts > 40)
        said = Path(process._logs[1].name).read_text()
    finally:
        solver.go()
    assert "reuses 0 of the 40 runs" in said
    assert "they have the input 'b', where the study has 'c'" in said
    assert (process.wait(), solver.starts) == (0, 80)


BEFORE = uniform("a", "b") | {"c": 1.0}


@pytest.mark.parametrize(
    ("inputs", "design", "reason"),
    [
        (BEFORE | {"d": 2.0}, {"budget": 9}, "no value of the input 'd'"),
        (uniform("a", "b"), {"budget": 9}, "the input 'c', which the study lacks"),
        (BEFORE | {"c": 2.0}, {"budget": 9}, "'c' is fixed at 2.0"),
        (BEFORE | {"c": Choice(["u", "v"])}, {"budget": 9}, "can no longer take"),
        (BEFORE | {"a": stats.uniform(5, 1)}, {"budget": 9}, "outside the present ranges"),
        (BEFORE, {"design": FullGrid(4)}, r"not at the points of FullGrid\(4\)"),
    ],
)
def test_keep_runs_names_why_no_stored_run_fits(tmp_path, inputs, design, reason):
    model = Recorder(lambda a, b, **others: a + b)
    pce_sa.analyze(model, BEFORE, FullGrid(3), store=tmp_path)
    with pytest.raises(StudyWarning, match=f"reuses 0 of the 16 runs.*{reason}"):
        pce_sa.analyze(model, inputs, **design, store=tmp_path, keep_runs=True)
    assert len(model.points) == 16


@pytest.mark.slow
@any_trust
def test_keep_runs_warns_only_where_stored_runs_go_unused(tmp_path, capsys):
    model, options = Recorder(lambda a, b, c: a + b), {"store": tmp_path, "keep_runs": True}
    pce_sa.analyze(model, BEFORE, FullGrid(3), **options)
    assert "holds none yet" in capsys.readouterr().err
    pce_sa.compare(model, BEFORE, [FullGrid(4), FullGrid(3)], **options)
    pce_sa.analyze(model, BEFORE | {"a": stats.uniform(-1, 2.1)}, budget=12, **options)
    assert len(model.points) < 16 + 25 + 12
    with pytest.raises(StudyWarning, match="another seed"):
        pce_sa.analyze(model, BEFORE | {"a": stats.uniform(-1, 2.1)}, budget=12, rng=5, **options)


@pytest.mark.slow
def test_a_solver_swapped_on_the_path_is_another_model(tmp_path, monkeypatch):
    for name in "old", "new":
        Solver(tmp_path / name)
    model = Command(["solver", "{{a}}", "{{b}}"], outputs={"y": Pattern("first")})
    monkeypatch.setenv("PATH", f"{tmp_path / 'old'}{os.pathsep}{os.environ['PATH']}")
    pce_sa.analyze(model, uniform("a", "b"), FullGrid(3), store=tmp_path / "store")
    monkeypatch.setenv("PATH", f"{tmp_path / 'new'}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(StoreError, match="'program solver' changed"):
        pce_sa.analyze(model, uniform("a", "b"), FullGrid(3), store=tmp_path / "store")


def with_other_digits(monkeypatch):
    """As Student's quantiles differ between two versions of scipy."""
    exact = ScipyLaw.from_score
    monkeypatch.setattr(ScipyLaw, "from_score", lambda law, z: exact(law, z) * (1 + 3e-9))


HEAVY = {"a": stats.t(9), "b": stats.t(12, 5)}


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("design", [{"budget": 50}, {"design": FullGrid(4)}])
def test_runs_are_found_although_their_digits_differ(tmp_path, monkeypatch, design):
    model = Recorder(lambda a, b: np.tanh(a) * b)
    runs = pce_sa.analyze(model, HEAVY, store=tmp_path, **design).runs
    with_other_digits(monkeypatch)
    pce_sa.analyze(model, HEAVY, store=tmp_path, **design)
    assert len(model.points) == runs


@pytest.mark.parametrize("recorded", [True, False])
def test_an_exported_campaign_is_taken_back_although_digits_differ(tmp_path, monkeypatch, recorded):
    points = Campaign(HEAVY, pce_sa.Sample(20), store=tmp_path).points()
    points["y"] = points.a
    if not recorded:  # as by the first release, where only the values can tell
        shutil.rmtree(tmp_path)
    with_other_digits(monkeypatch)
    campaign = Campaign(HEAVY, pce_sa.Sample(20), store=tmp_path)
    assert campaign.add(points[["run_id", "y"]] if recorded else points) == 20
    assert campaign.points().empty


def test_a_commands_store_of_format_1_opens_whole(tmp_path):
    shutil.copytree(ROOT / "tests/formats/v1/command", tmp_path, dirs_exist_ok=True)
    assert pce_sa.load_study(tmp_path / "study.toml").status()["done"] == 16
    assert_allclose(run(tmp_path / "study.toml").sobol().first_order, [0.2, 0.8])
    assert not (tmp_path / "study.runs/files").exists()  # no run was made
    (tmp_path / "study.toml").write_text(
        (tmp_path / "study.toml").read_text().replace('"sum"', '"um"')
    )
    with pytest.raises(StudyWarning, match="16 stored runs must be repeated"):
        run(tmp_path / "study.toml")
