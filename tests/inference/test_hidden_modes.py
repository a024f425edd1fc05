"""One output that is the worst of several ways of failing."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import any_trust

import pce_sa
from pce_sa import LimitState
from pce_sa.inference import modes
from pce_sa.results.answers import probability
from pce_sa.results.experiment import experiment_of
from pce_sa.surrogate.wrappers.pieces import Pieces

pytestmark = any_trust
tail = stats.norm.sf


def three_modes(counts):
    """Runs about the design points of three planes, among eight inputs."""
    rng = np.random.default_rng(0)
    x = np.repeat(4.5 * np.eye(8)[:3], counts, axis=0)
    x += np.where(x > 0, 1, 0.6) * rng.normal(size=x.shape)
    return dict.fromkeys("abcdefgh", stats.norm()), x, x[:, :3].max(axis=1) - 4.5


def test_two_modes_that_are_taken_for_one_do_not_multiply_the_probability(monkeypatch):
    """A plane through the runs of `a` and of `b` fails between them, a hundred times too often."""
    inputs, x, y = three_modes([6, 6, 30])
    is_c = x.argmax(axis=1) == 2
    merged = Pieces(np.where([is_c, ~is_c], 0.0, 99.0), np.full((2, len(y)), 1e-3))
    monkeypatch.setattr(modes, "find_pieces", lambda *_: merged)
    monkeypatch.setattr(modes, "CLEAR_GAIN", -9)
    risk = pce_sa.fit(inputs, x, y).reliability(LimitState(above=0))
    assert risk.interval[0] < 3 * tail(4.5) < risk.interval[1]
    assert risk.probability == pytest.approx(3 * tail(4.5), rel=0.5)
    assert not risk.trusted and "failed in another way" in risk.advice


def test_a_smooth_output_that_no_run_has_failed_counts_in_full_beside_a_split_one(monkeypatch):
    monkeypatch.setattr(modes, "CLEAR_GAIN", -1)
    inputs, x, y = three_modes([0, 20, 20])
    result = pce_sa.fit(inputs, x, {"worst": y, "smooth": x[:, 7]})
    risk = result.reliability([LimitState("worst", above=0), LimitState("smooth", above=3.5)])
    assert risk.probability == pytest.approx(2 * tail(4.5) + tail(3.5), rel=0.1)
    assert not risk.trusted and "No run has reached" in risk.advice


def test_strays_do_not_count_towards_the_main_piece():
    y = np.linspace(-3, 0, 12)
    gaps = np.full((2, 12), 99.0)
    gaps[0, :3], gaps[1, 3:8] = 0, 0  # the last four are strays
    gaps[0, 8:] = 1  # the small piece comes near them, and the main one does not
    assert modes._fails_otherwise(Pieces(gaps * 100, np.full((2, 12), 0.01)), y)


@pytest.mark.parametrize("seed", [1, 16, 25, 44])
def test_a_smooth_fit_of_a_steep_mode_among_ten_inputs_is_no_comfort(seed):
    """The points are those of aimed studies, of which 5 to 14 met the steep mode.

    They are kept in a file, since another processor's rounding would choose others.
    """
    rng = np.random.default_rng(seed)
    directions, tilts = stats.ortho_group.rvs(10, random_state=rng)[:2], rng.normal(size=(10, 2))
    x = np.load(Path(__file__).with_name("aimed_points.npz"))[str(seed)].astype(float)
    beyond = np.expm1(0.2 * (x @ directions.T - [4.9, 4.7])) * np.exp(0.03 * x @ tilts)
    result = pce_sa.fit(dict.fromkeys("abcdefghij", stats.norm()), x, (beyond * [1, 3]).max(axis=1))
    experiment = replace(experiment_of(result._record), is_aimed=True)
    low, high = probability(experiment, [LimitState(above=0)], seed=0).interval
    assert low < tail(4.9) + tail(4.7) < high
