import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Recorder, any_trust, uniform

import pce_sa
from pce_sa import FullGrid, SparseGrid, StudyWarning, models
from pce_sa.diagnostics.unconnected import unconnected


@given(st.integers(0, 10**6), st.lists(st.booleans(), min_size=2, max_size=4).filter(any))
def test_it_agrees_with_a_look_at_every_pair(seed, used):
    rng = np.random.default_rng(seed)
    x = rng.integers(3, size=(25, len(used))).astype(float)
    y = np.sin(x @ (rng.random(len(used)) * used))[:, None]
    apart = x[:, None] != x[None]
    alone = [(apart.sum(axis=2) == 1) & apart[..., i] for i in range(len(used))]
    assert unconnected(x, [y]) == [
        i for i, p in enumerate(alone) if p.any() and (y == y.T)[p].all()
    ]


@pytest.mark.parametrize("design", [FullGrid(3), SparseGrid(2)])
def test_an_unused_input_is_named_and_a_slight_one_is_not(design):
    result = pce_sa.analyze(lambda a, b, c: a + 1e-12 * b, uniform(*"abc"), design)
    assert "Changing 'c' changed no output by one bit" in str(result)


@pytest.mark.slow
@any_trust
def test_an_input_that_a_program_ignores_is_not_fixable(tmp_path):
    arguments = ["awk", "BEGIN { c = {{c}}; print 1, {{a}} + 0.001 * {{b}} }"]
    model = pce_sa.Command(arguments, outputs={"y": pce_sa.Pattern("^1 ")})
    with pytest.warns(StudyWarning, match="Changing 'c' changed no output by one bit"):
        result = pce_sa.analyze(model, uniform(*"abc"), FullGrid([3, 3, 2]))
    result.save(tmp_path / "saved")
    assert pce_sa.load(tmp_path / "saved").overview().fixable == ["b"]


@any_trust
def test_one_output_that_moves_is_enough_and_so_is_an_interaction():
    result = pce_sa.analyze(lambda a, b: {"y": a, "z": b}, uniform(*"ab"), FullGrid(3))
    assert "one bit" not in str(result.derive(lambda y: 2 * y))
    result = pce_sa.analyze(models.ishigami, models.ishigami_inputs(), SparseGrid(3))
    assert "one bit" not in str(result)


def test_morris_on_the_model_shows_it():
    found = pce_sa.morris(lambda a, b: a, uniform(*"ab"), trajectories=4)
    assert "'b' changed no output" in " ".join(str(found).split())


def test_check_tests_it_on_request(tmp_path):
    (tmp_path / "study.toml").write_text(
        "version = 1\n"
        + "".join(
            f'inputs.{n} = {{distribution = "uniform", lower = -1, upper = 1}}\n' for n in "abcd"
        )
        + 'inputs.e = {distribution = "choice", values = ["oak", "ash"], weights = [50, 1]}\n'
        + 'inputs.seed.distribution = "seed"\n'
    )
    study = pce_sa.load_study(tmp_path / "study.toml")
    # b counts only where a is not 0, and c only where a is negative.
    study.model = Recorder(lambda a, b, c, d, e, seed: a * b + c * (a < 0) + (e == "ash") + seed)
    found = study.check(connections=True)
    assert (found["unconnected"], found["untested"]) == (["d"], [])
    assert len(study.model.points) == 1 + 6 + 3
