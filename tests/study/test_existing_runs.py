"""Tables that were made with no thought of us."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, any_findings, any_trust, command_line, indices, uniform

import pce_sa
from pce_sa import InputError, StudyWarning
from pce_sa.inputs.declaration import space_of
from pce_sa.inputs.from_runs import inputs_of_runs

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (100, 2))
Y = 5 + X[:, 0] + 2 * X[:, 1]
MARKED = np.where(np.arange(100) % 15 == 0, -1, Y)


@pytest.mark.slow
@any_trust
def test_failed_values_are_failures_and_are_suggested():
    with pytest.warns(StudyWarning, match=r"exactly -1 in 7 runs.*failed_values=\[-1\]"):
        pce_sa.fit(uniform("a", "b"), X, MARKED)
    with pytest.warns(StudyWarning, match="7 of 100 runs failed for 'y'"):
        result = pce_sa.fit(uniform("a", "b"), X, {"y": MARKED, "z": Y}, failed_values=[-1])
    assert_allclose(indices(result, "y"), [[0.2, 0.8]] * 2, atol=1e-6)
    with pytest.raises(InputError, match="list of numbers"):
        pce_sa.fit(uniform("a", "b"), X, Y, failed_values=["n/a"])


@pytest.mark.slow
@any_findings
@any_trust
def test_failed_values_apply_to_stored_runs_and_spare_a_common_start(tmp_path):
    def model(a, b):
        return np.array([0, 5 + a + 2 * b if hash(round(a, 6)) % 9 else 0])

    model, options = Recorder(model), {"store": tmp_path, "design": pce_sa.Sample(40)}
    pce_sa.analyze(lambda a, b: model(a=a, b=b), uniform("a", "b"), **options)
    options |= {"failed_values": [0], "keep_runs": True}
    result = pce_sa.analyze(lambda a, b: model(a=a, b=b), uniform("a", "b"), **options)
    assert len(model.points) == 40 and 0 < len(result.failed) < 12
    assert_allclose(result.sobol().first_order[:, 1], [0.2, 0.8], atol=1e-6)


@pytest.mark.slow
def test_an_exact_fit_on_an_even_factorial_is_trusted():
    x = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=2)))
    result = pce_sa.fit(uniform("a", "b"), x, x[:, 0] + x[:, 1] ** 2)
    assert result.quality().trusted
    assert_allclose(indices(result), [[15 / 19, 4 / 19]] * 2, atol=1e-6)
    with pytest.warns(pce_sa.AccuracyWarning, match="do not follow"):
        pce_sa.fit(uniform("a", "b"), x / 2, x[:, 0] + x[:, 1] ** 2)


@pytest.mark.parametrize(
    "true",
    [
        stats.uniform(10, 5),
        stats.norm(3, 2),
        stats.lognorm(0.7),
        stats.loguniform(1, 100),
        stats.arcsine(),
    ],
    ids=lambda dist: dist.dist.name,
)
def test_distributions_are_estimated_from_runs(true):
    inputs, _ = inputs_of_runs({"x": true.rvs(500, random_state=1)})
    found = space_of(inputs).laws[0].from_score(np.array([-1.5, 0, 1.5]))
    assert_allclose(true.cdf(found), stats.norm.cdf([-1.5, 0, 1.5]), atol=0.04)


@any_trust
def test_a_table_alone_gives_indices_and_says_what_it_assumed():
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "g": 9.81, "y": Y})
    table["alloy"] = RNG.choice(["steel", "brass"], 100)
    result = pce_sa.fit(None, table, table["y"])
    assert result.names == ["a", "b", "alloy"]
    assert_allclose(result.sobol().first_order, [0.2, 0.8, 0], atol=0.01)
    assert "estimated from the runs" in " ".join(str(result).split())


@any_trust
def test_correlation_is_found_and_a_derived_column_refused():
    x = RNG.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 200)
    result = pce_sa.fit(None, x, x[:, 0])
    assert_allclose(result.sobol().first_order, [1, 0.49], atol=0.08)
    with pytest.raises(InputError, match="'x0', 'x1', 'x2' determine each other"):
        pce_sa.fit(None, np.column_stack([x, x.sum(axis=1)]), x[:, 0])


@pytest.mark.slow
def test_a_workbook_with_no_study_file(tmp_path):
    columns = {"case": range(1, 101), "a": X[:, 0], "b": X[:, 1], "y": Y, "z": MARKED}
    pd.DataFrame(columns).to_excel(tmp_path / "runs.xlsx", index=False)
    done = command_line("fit", "runs.xlsx", "--failed-values", "-1", "--json", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (found["inputs"], list(found["outputs"]), len(found["failed"])) == ([*"ab"], [*"yz"], 7)
    assert_allclose(found["outputs"]["z"]["total_order"], [0.2, 0.8], atol=0.01)
    assert (tmp_path / "runs.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("first", [["params.txt"], ["study.toml"], []])
def test_salibs_files(tmp_path, first):
    (tmp_path / "params.txt").write_text("a -1 1\ng 3 3\nb -1 1\n")
    (tmp_path / "study.toml").write_text('version = 1\nsalib = "params.txt"\n')
    np.savetxt(tmp_path / "X.txt", np.insert(X, 1, 3, axis=1))
    np.savetxt(tmp_path / "Y.txt", Y)
    found = json.loads(command_line("fit", *first, "X.txt", "Y.txt", "--json", cwd=tmp_path).stdout)
    assert found["inputs"] == (["a", "b"] if first else ["x0", "x2"])
    assert_allclose(found["outputs"]["y"]["total_order"], [0.2, 0.8], atol=0.01)
    x, y = (pce_sa.read_table(tmp_path / name) for name in ("X.txt", "Y.txt"))
    assert pce_sa.fit(pce_sa.read_salib(tmp_path / "params.txt"), x, y).quality().trusted


@pytest.mark.slow
def test_check_shows_what_each_reader_took(tmp_path):
    (tmp_path / "study.toml").write_text("""version = 1
        inputs.a = { distribution = "uniform", lower = 0, upper = 2 }
        model.command = ["printf", 'peak = 1\\npeak = {{a}}\\n\\nt u\\n0 1\\n1 {{a}}\\n']
        outputs.peak.pattern = "peak"
        outputs.u = { column = "u", time = "t" }""")
    text = " ".join(command_line("check", "study.toml", cwd=tmp_path).stdout.split())
    assert "peak is read from stdout, line 2, the last of 2 matches: 'peak = 1" in text
    assert "u is read from stdout, column 'u', 2 rows, lines 5 to 6" in text
