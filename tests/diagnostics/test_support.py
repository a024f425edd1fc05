"""Tables that a surrogate fits perfectly, and that still cannot show its indices."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from support import any_trust, uniform

import pce_sa
from pce_sa import AccuracyWarning
from pce_sa.designs.lattice import scattered_runs
from pce_sa.designs.points import Points
from pce_sa.diagnostics.support import Support
from pce_sa.inputs.declaration import space_of

RNG = np.random.default_rng(0)
LEVELS = np.linspace(-1, 1, 11)


def one_at_a_time(centre):
    moves = [np.where(one, LEVELS[:, None], centre) for one in np.eye(len(centre), dtype=bool)]
    return np.unique(np.vstack(moves), axis=0)


def two_at_a_time():
    return RNG.uniform(-1, 1, (60, 3)) * ~np.eye(3, dtype=bool)[np.arange(60) % 3]


def ring():
    angle = RNG.uniform(0, 2 * np.pi, 80)
    return np.column_stack([np.sin(angle), np.cos(angle), RNG.uniform(-1, 1, 80)])


def curve():
    return (
        2
        / np.pi
        * np.arcsin(np.sin(np.outer(np.linspace(0, np.pi, 400), [1, 3, 5]) + np.arange(3)))
    )


DESIGNS = {
    "one at a time": one_at_a_time(np.zeros(3)),
    "off centre": one_at_a_time(np.array([0.2, -0.4, 0])),
    "two at a time": two_at_a_time(),
    "a ring": ring(),
    "a curve": curve(),
    "clusters": np.repeat(0.99 * RNG.uniform(-1, 1, (9, 3)), 8, 0) + RNG.uniform(0, 0.01, (72, 3)),
}


@pytest.mark.slow
@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("design", DESIGNS)
def test_runs_that_leave_out_much_of_the_inputs_are_not_trusted(design, declared):
    x = DESIGNS[design]
    with pytest.warns(AccuracyWarning):
        result = pce_sa.fit(uniform(*"abc") if declared else None, x, x @ [1, 0.5, 0.3])
    assert result.quality().error < 1e-3 and not result.quality().trusted
    assert not result.sobol().outranks.any() and "Certain" not in str(result)


def test_one_at_a_time_has_intervals_that_hold_the_unseen_interaction():
    a, b, c = (x := DESIGNS["one at a time"]).T
    with pytest.warns(AccuracyWarning, match="cannot show interactions.*vary all inputs at once"):
        result = pce_sa.fit(uniform(*"abc"), x, a + 0.5 * b + 0.3 * c + 4 * b * c)
    assert (result.sobol().total_order_interval[1] > [0.15, 0.84, 0.81]).all()
    with pytest.warns(AccuracyWarning, match="do not allow for this"):
        result.prediction_interval([0.5, 0.5, 0.5])


@pytest.mark.parametrize("declared", [True, False])
def test_a_fractional_factorial_names_what_it_confounds(declared):
    a, b, c, d = np.array(list(itertools.product([-1.0, 1], repeat=4))).T
    x = pd.DataFrame(dict(zip("abcdefg", [a, b, c, d, a * b, a * c, b * d])))
    with pytest.warns(AccuracyWarning, match="e and a·b cannot be told apart"):
        pce_sa.fit(uniform(*x) if declared else None, x, 3 * a + 2 * b + 2 * a * b + 0.5 * c)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_inputs_that_are_tied_but_not_correlated_are_not_trusted(seed):
    a, c, rest = np.random.default_rng(seed).normal(size=(3, 200))
    b = a**2 + 0.3 * rest
    with pytest.warns(AccuracyWarning, match="told apart|times that of the runs"):
        pce_sa.fit(None, {"a": a, "b": b, "c": c}, b - a**2 + 0.5 * c)


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("seed", [0, 6])
def test_the_indices_of_a_clipped_sample_are_those_of_the_stated_distributions(seed):
    k = (3 * np.exp(1.15 * np.random.default_rng(seed).normal(size=(50, 8)))).clip(0.3, 30)
    inputs = {f"k{i}": stats.lognorm(1.15, 0, 3) for i in range(8)}
    result = pce_sa.fit(inputs, k, 1 + 0.5 / k[:, 0] + 0.5 / k[:, 1] + 0.25 / k[:, 2])
    assert_allclose(result.sobol().total_order[:3], [4 / 9, 4 / 9, 1 / 9], atol=0.01)


@pytest.mark.slow
@given(
    st.integers(0, 2**32),
    st.integers(1, 9),
    st.integers(20, 120),
    st.sampled_from([stats.uniform(), stats.norm(), stats.expon(), stats.binom(6, 0.5)]),
)
def test_a_fair_sample_raises_no_alarm(seed, width, runs, law):
    x = law.rvs((runs, width), random_state=np.random.default_rng(seed)).astype(float)
    space, points = space_of({f"x{i}": law for i in range(width)}), Points(x)
    support = Support(space, points, scattered_runs(space, points), chosen=False)
    found, pairs = support._blind_spot(np.ones(runs, bool).tobytes())
    assert not found and not len(pairs)


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("seed", range(3))
def test_the_true_extremes_of_a_steep_model_are_no_finding(seed):
    inputs = dict.fromkeys("abcd", stats.norm())
    x = pce_sa.Sample(80).points(inputs, rng=seed)
    y = np.exp(1.3 * x[:, :1] + 0.6 * x[:, 1:2]) * [1, 2] + x[:, 2:]
    assert not pce_sa.fit(inputs, x, y * [1, -1] + np.sin(9 * x[:, 2:]))._record.notes


@pytest.mark.slow
def test_variance_in_a_corner_that_no_run_reaches_has_intervals_that_hold():
    # Genz's corner peak. To a good approximation the inputs run to infinity, where the
    # integrals over their sum are beta functions.
    total = 1 - 25 * special.beta(5, 7) / special.beta(6, 8) / 900
    inputs = dict.fromkeys("abcdef", stats.uniform())
    with pytest.warns(AccuracyWarning, match="far beyond those of any run"):
        result = pce_sa.analyze(lambda **x: (1 + 5 * sum(x.values())) ** -7, inputs, budget=100)
    low, high = result.sobol().total_order_interval
    assert (low < total).all() and (total < high).all()
    assert "do not show what drives it" in str(result) and "Halving" not in str(result)
