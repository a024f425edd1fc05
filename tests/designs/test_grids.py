import chaospy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import Recorder, any_trust, uniform

import pce_sa
from pce_sa import FullGrid, InputError, Sample, SparseGrid


def rows(points):
    return set(map(tuple, points.tolist()))


@pytest.mark.parametrize(("level", "count"), list(enumerate([1, 11, 61, 241, 781, 2203, 5593])))
def test_shared_gauss_nodes_are_counted_once(level, count):
    points = SparseGrid(level).points(cp.Iid(cp.Uniform(0.08, 0.12), 5))
    assert points.shape == (count, 5)
    assert len(rows(points.round(9))) == count


def test_full_grids_take_one_order_or_one_per_input():
    inputs = uniform("a", "b")
    assert_allclose(
        np.unique(FullGrid(4).points(inputs)), np.polynomial.legendre.leggauss(5)[0], atol=1e-11
    )
    assert rows(FullGrid([1, 3]).points(inputs)) == rows(FullGrid({"b": 3, "a": 1}).points(inputs))
    assert len(FullGrid([1, 3]).points(inputs)) == 8


def test_clenshaw_curtis_nodes_match_chaospy():
    joint = cp.Iid(cp.Uniform(0, 2), 3)
    theirs = cp.generate_quadrature(3, joint, rule="clenshaw_curtis", sparse=True, growth=True)[0].T
    assert rows(SparseGrid(3, "clenshaw_curtis").points(joint).round(9)) == rows(theirs.round(9))


@pytest.mark.slow
@given(st.sampled_from(["leja", "clenshaw_curtis"]), st.integers(0, 3), st.integers(1, 4))
def test_nested_rules_are_nested_to_the_last_bit(rule, level, width):
    inputs = dict(
        zip(
            "abcd",
            [cp.Beta(2, 3, 1, 5), cp.Uniform(0.1, 0.3), cp.Triangle(0, 1, 3), cp.Binomial(8, 0.4)][
                :width
            ],
        )
    )
    assert rows(SparseGrid(level, rule).points(inputs)) < rows(
        SparseGrid(level + 1, rule).points(inputs)
    )


def test_weights_give_points_to_the_inputs_that_matter():
    points = SparseGrid(4, "leja", weights={"a": 2}).points(uniform("a", "b"))
    assert [len(np.unique(column)) for column in points.T] == [9, 5]


def test_a_rule_that_does_not_suit_an_input_names_one_that_does():
    with pytest.raises(InputError, match=r"'b'.*leja"):
        SparseGrid(3, "clenshaw_curtis").points({"a": cp.Uniform(), "b": cp.Normal()})
    with pytest.raises(InputError, match=r"'gauss'.*patterson"):
        SparseGrid(3, "patterson")


@pytest.mark.parametrize(
    "design",
    [
        FullGrid(9),
        SparseGrid(12),
        SparseGrid(12, "leja", weights=np.linspace(1, 1.3, 20)),
        Sample(10**9),
    ],
)
def test_a_huge_design_is_refused_from_its_count(design):
    with pytest.raises(InputError, match=r"limit is 1,000,000.*budget="):
        pce_sa.analyze(np.sum, cp.Iid(cp.Uniform(), 20), design)


@pytest.mark.parametrize(
    "make",
    [
        lambda: FullGrid(-1),
        lambda: FullGrid(2.5),
        lambda: FullGrid("3"),
        lambda: SparseGrid(2, weights=[1, 0]),
        lambda: FullGrid([2]).points(uniform("a", "b")),
        lambda: FullGrid({"z": 2}).points(uniform("a")),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises(InputError, match=r"order|weight"):
        make()


@any_trust
@pytest.mark.parametrize("design", [FullGrid(2), SparseGrid(2), Sample(12)])
def test_points_are_where_the_model_is_run(design):
    model = Recorder(lambda a, b: a + b)
    pce_sa.analyze(model, uniform("a", "b"), design)
    assert sorted(model.points) == sorted(map(tuple, design.points(uniform("a", "b")).tolist()))


@pytest.mark.parametrize("design", [FullGrid(5), Sample(40)])
def test_points_do_not_hang_on_the_last_bits_of_arithmetic(design):
    def points(nudge):
        inputs = {"a": cp.Triangle(1, 2 * nudge, 5), "b": cp.LogNormal(0, nudge), "c": cp.Normal()}
        return design.points(pce_sa.Inputs(inputs, correlation={("b", "c"): 0.5 * nudge}))

    assert (points(1) == points(np.nextafter(1, 2))).mean() > 0.97


def test_a_design_over_budget_is_refused():
    with pytest.raises(InputError, match="25 runs, over the budget of 20"):
        pce_sa.analyze(lambda a, b: a, uniform("a", "b"), FullGrid(4), budget=20)


@pytest.mark.slow
def test_many_inputs():
    weights = np.arange(1.0, 101)
    result = pce_sa.analyze(
        lambda x: x @ weights, cp.Iid(cp.Uniform(), 100), SparseGrid(2), vectorized=True
    )
    assert result.runs == 20201
    assert_allclose(result.sobol().total_order, weights**2 / (weights @ weights), atol=1e-10)
