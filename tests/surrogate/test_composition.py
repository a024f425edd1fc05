"""Wrappers with each other, with noise, and with series and fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import any_findings, any_trust, uniform

import pce_sa
from pce_sa import RandomSeed, Sample
from pce_sa.inputs.declaration import space_of
from pce_sa.surrogate.alignment.fit import aligned
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.regression.bayesian import Bayesian
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.wrappers.envelope import envelope
from pce_sa.surrogate.wrappers.series import rooted
from pce_sa.surrogate.wrappers.transform import transformed

pytestmark = [any_trust, any_findings]
INPUTS = uniform(*"abc")
TIME = np.linspace(0, 10, 41)
NEW = pce_sa.Inputs(INPUTS).sample(256, rng=5)


def columns(*values):
    return (np.asarray(value)[..., None] for value in values)


def pulse(a, b, c):
    a, b, c = columns(a, b, c)
    return (1.5 + 0.3 * b) * np.exp(-((TIME - 5 - 2 * a) ** 2) / 0.7) + 0.02 * c


def missed(predicted, y):
    return ((predicted - y) ** 2).mean(axis=0).sum() / y.var(axis=0).sum()


def with_noise(model, sd):
    def noisy(seed, **point):
        clean = model(**point)
        return clean + sd * np.random.default_rng(seed).normal(size=np.shape(clean))

    return noisy


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "most"), [(1e-4, 1e-3), (0.04, 0.01)])
def test_a_noisy_pulse_is_aligned(sd, most):
    inputs = INPUTS | {"seed": RandomSeed()}
    result = pce_sa.analyze(with_noise(pulse, sd), inputs, budget=60, time=TIME)
    y, sobol = pulse(*NEW.T), result.sobol().aggregated()
    assert missed(result.predict(NEW), y) < most and "was aligned" in str(result)
    noise = sd**2 / (sd**2 + y.var(axis=0).mean())
    assert sobol.noise_interval[0] <= noise <= sobol.noise_interval[1] < 4 * noise + 0.002


@pytest.mark.slow
def test_a_noisy_jump_has_two_regimes():
    def model(a, b, c):
        return 0.5 * c + 3 * (a + 0.7 * b > 0.2)

    result = pce_sa.analyze(with_noise(model, 0.03), INPUTS | {"seed": RandomSeed()}, budget=120)
    assert "two regimes" in " ".join(str(result).split())
    assert np.median(abs(result.predict(NEW) - model(*NEW.T))) < 0.02
    assert result.sobol().noise < 0.002


def flow(a, b, c):
    a, b, c = columns(a, b, c)
    return (1.6 + np.sin(2 * a + TIME / 9) * np.cos(b - c) / 2 + b * TIME / 20 + c / 2) ** 3


def clipped(a, b, c):
    a, b, c = columns(a, b, c)
    return np.clip(np.sin(TIME) + a + 0.5 * b * c, 0, 1)


def pattern(a, b, c):
    a, b, c = columns(a, b, c)
    return c + np.exp(2.5 * a + 2 * b * c) * (np.cos(TIME) + 0.1 * b * np.sin(TIME))


def decay(a, b, c):
    a, b, c = columns(a, b, c)
    return np.exp(2 * a + (b + a * c - 1) * TIME / 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "words", "most"),
    [
        (flow, "root", 0.01),
        (clipped, "clipped", 0.005),
        (pattern, "size and its shape", 0.02),
        (decay, "logarithm", 1e-4),
    ],
)
def test_a_field_is_rescaled_and_saved(model, words, most, tmp_path):
    result = pce_sa.analyze(model, INPUTS, Sample(60), vectorized=True)
    assert words in " ".join(str(result).split())
    assert missed(result.predict(NEW), model(*NEW.T)) < most
    result.save(tmp_path / "saved")
    loaded = pce_sa.load(tmp_path / "saved")
    assert_allclose(loaded.prediction_interval(NEW), result.prediction_interval(NEW))
    assert_allclose(loaded.sobol().total_order, result.sobol().total_order)


def fitted(learner, model, layout=None):
    space, x = space_of(INPUTS), Sample(60).points(INPUTS)
    y = model(*x.T).reshape(len(x), -1)
    found = learner(Training(space.variables, space.standardise(x), y, layout))
    return missed(found.function(space.standardise(NEW)), model(*NEW.T).reshape(len(NEW), -1))


@pytest.mark.slow
def test_a_wrapper_takes_another_wrapper():
    def cubed(a, b, c):
        return (pulse(a, b, c) + 0.1) ** 3

    def steep(a, b, c):
        return np.exp(3 * np.maximum(a + 0.3 * b, c - 0.5 * b))

    assert fitted(rooted(aligned(Bayesian()), 3), cubed, Layout(TIME.shape, TIME)) < 1e-3
    assert fitted(transformed(envelope(Bayesian())), steep) < 0.25 * fitted(Bayesian(), steep)


@pytest.mark.slow
def test_a_composition_counts_what_it_assumes_beyond_the_runs():
    law, rng = stats.norm(), np.random.default_rng(0)
    x = rng.normal(size=(70, 3)).clip(-1.8, 1.8)
    result = pce_sa.fit(dict.fromkeys("abc", law), x, np.maximum(x[:, 0] ** 2, 2 * x[:, 1]))
    truth = stats.sobol_indices(
        func=lambda x: np.maximum(x[0] ** 2, 2 * x[1]), n=2**16, dists=[law] * 3, rng=1
    )
    low, high = result.sobol().total_order_interval
    assert ((low <= truth.total_order + 0.002) & (truth.total_order - 0.002 <= high)).all()
