"""Following an untrusted grid's advice builds on every run that was made."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import Recorder, any_trust, indices, uniform

import pce_sa
from pce_sa import AdaptiveGrid, FullGrid, InputError, Sample, SparseGrid, models

pytestmark = any_trust

INPUTS = uniform("a", "b")


def smooth(a, b):
    return np.exp(a / 4) + b


@pytest.mark.slow
def test_the_advice_is_one_line_that_repeats_no_run():
    model, inputs = Recorder(models.ishigami), models.ishigami_inputs()
    result = pce_sa.analyze(model, inputs, FullGrid(4))
    line = re.search(r"`(analyze\(.*?reuse=result\))", result.quality().advice)[1]
    names = vars(pce_sa) | {"analyze": pce_sa.analyze, "FullGrid": FullGrid} | locals()
    better = eval(line.replace("...", "model, inputs"), names)
    assert len(model.points) == len(set(model.points)) == better.runs == 125 + 60
    assert better.quality().trusted
    assert_allclose(indices(better), models.ishigami_indices(), atol=1e-3)


@pytest.mark.slow
def test_a_table_is_told_which_runs_to_add():
    inputs = models.ishigami_inputs()
    x = FullGrid(4).points(inputs)
    advice = pce_sa.fit(inputs, x, models.ishigami(*x.T)).quality().advice
    assert "the last 60 points of Sample(60)" in advice
    x = np.vstack([Sample(60).points(inputs), x]).round(7)
    better = pce_sa.fit(inputs, x, models.ishigami(*x.T))
    assert str(better).startswith("185 runs from FullGrid(4, extra=60)")
    assert_allclose(indices(better), models.ishigami_indices(), atol=1e-3)


def test_a_finer_grid_is_advised_where_it_costs_no_more():
    advice = pce_sa.analyze(smooth, INPUTS, FullGrid(1)).quality().advice
    assert "Try FullGrid(3) (16 runs)" in advice


@pytest.mark.parametrize("grid", [FullGrid, SparseGrid, AdaptiveGrid])
def test_more_extra_runs_extend_fewer(grid, tmp_path):
    model, size = Recorder(smooth), 30 if grid is AdaptiveGrid else 4
    runs = [
        pce_sa.analyze(model, INPUTS, grid(size, extra=extra), store=tmp_path).runs
        for extra in (0, 5, 12)
    ]
    assert np.diff(runs).tolist() == [5, 7] and len(model.points) == runs[-1]


def test_extra_runs_are_the_points_of_a_sample():
    x = SparseGrid(2, extra=7).points(INPUTS)
    assert_array_equal(x, np.vstack([SparseGrid(2).points(INPUTS), Sample(7).points(INPUTS)]))


def test_the_study_file_goes_on_with_one_key(tmp_path):
    (tmp_path / "model.py").write_text(
        "def f(a):\n    open(__file__ + '.log', 'a').write('.')\n    return a**2\n"
    )
    text = (
        'version = 1\n[inputs.a]\ndistribution = "uniform"\nlower = 0\nupper = 1\n'
        '[model]\nfunction = "model.py:f"\n[design]\nkind = "full"\norder = 4\n'
    )
    for more in "", "extra = 6\n":
        (tmp_path / "study.toml").write_text(text + more)
        result = pce_sa.load_study(tmp_path / "study.toml").run()
    assert result.runs == len((tmp_path / "model.py.log").read_text()) == 11


def test_reused_runs_reach_a_new_store(tmp_path):
    model = Recorder(smooth)
    result = pce_sa.analyze(model, INPUTS, FullGrid(4)).derive(lambda y: 2 * y)
    pce_sa.analyze(model, INPUTS, FullGrid(4, extra=5), reuse=result, store=tmp_path)
    assert pce_sa.analyze(model, INPUTS, FullGrid(4, extra=5), store=tmp_path).runs == 30
    assert len(model.points) == 30


def test_runs_of_another_model_are_not_reused():
    result = pce_sa.analyze(smooth, INPUTS, FullGrid(4))
    with pytest.raises(InputError, match=r"made by another model.*keep_runs=True"):
        pce_sa.analyze(lambda a, b: a - b, INPUTS, FullGrid(4), reuse=result)


def test_runs_of_another_version_are_not_reused():
    result = pce_sa.analyze(smooth, INPUTS, FullGrid(4), version="1")
    assert pce_sa.analyze(smooth, INPUTS, FullGrid(4), version="1", reuse=result).runs == 25
    with pytest.raises(InputError, match="'version' changed"):
        pce_sa.analyze(smooth, INPUTS, FullGrid(4), version="2", reuse=result)


def test_runs_are_reused_by_name_where_the_inputs_are_reordered():
    model, inputs = Recorder(lambda a, b: a + 2 * b), uniform("b", "a")
    result = pce_sa.analyze(model, INPUTS, FullGrid(3))
    assert_allclose(
        indices(pce_sa.analyze(model, inputs, FullGrid(3), reuse=result))[0], [0.8, 0.2]
    )
    assert len(model.points) == 16


def test_runs_at_another_fixed_value_are_not_reused():
    model = Recorder(lambda a, b, c: a + b * c)
    result = pce_sa.analyze(model, INPUTS | {"c": 1}, FullGrid(3))
    other = pce_sa.analyze(model, INPUTS | {"c": 2}, FullGrid(3), reuse=result)
    assert_allclose(other.sobol().first_order, [0.2, 0.8])


def test_a_result_that_holds_no_runs_is_refused_before_any(tmp_path):
    model = Recorder(smooth)
    pce_sa.analyze(smooth, INPUTS, FullGrid(4)).save(tmp_path / "a.pcesa")
    with pytest.raises(InputError, match="store= instead"):
        pce_sa.analyze(model, INPUTS, FullGrid(4), reuse=pce_sa.load(tmp_path / "a.pcesa"))
    assert not model.points


@pytest.mark.parametrize("extra", [-1, 2.5, "many"])
def test_extra_is_a_whole_number(extra):
    with pytest.raises(InputError, match="extra"):
        SparseGrid(2, extra=extra)
