"""Random products of smooth, peaked and kinked factors, whose indices are known exactly."""

import numpy as np
from scipy import stats

import pce_sa

SHAPES = (
    lambda x, a: np.exp(a * x),
    lambda x, a: np.sin(2.5 * a * x + a),
    lambda x, a: 1 / (1 + (2 * a * x - 0.3) ** 2),
    lambda x, a: abs(x - a / 3),
    lambda x, a: np.tanh(3 * a * x),
    lambda x, a: x + a * np.sin(2 * x),
)


def problem(seed):
    """The model, its inputs, and its (first | total, d) indices."""
    rng = np.random.default_rng(seed)
    laws = [stats.norm(0, 0.5) if rng.random() < 0.3 else stats.uniform(-1, 2) for _ in range(3)]
    parts = [(SHAPES[rng.integers(len(SHAPES))], *rng.uniform(0.4, 1.5, 2)) for _ in laws]
    factors = [lambda x, f=f, a=a, size=size: 1 + size * f(x, a) for f, a, size in parts]
    levels = (np.arange(400_000) + 0.5) / 400_000
    values = np.array([factor(law.ppf(levels)) for factor, law in zip(factors, laws)])
    ratio = values.var(axis=1) / values.mean(axis=1) ** 2
    whole = np.prod(1 + ratio)
    truth = np.array([ratio, ratio * whole / (1 + ratio)]) / (whole - 1)

    def model(**x):
        return np.prod([factor(v) for factor, v in zip(factors, x.values())], axis=0)

    return model, pce_sa.Inputs(dict(zip("abc", laws))), truth
