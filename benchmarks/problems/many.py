"""Studies with many outputs, or very long ones. Inputs are uniform on [-1, 1]."""

import numpy as np
from scipy import stats

INPUTS = {
    name: stats.uniform(-1, 2) for name in ("load", "span", "depth", "modulus", "damping", "gap")
}


def scalars(count):
    """A vectorized model of so many smooth outputs, each led by other inputs."""
    weights = np.random.default_rng(0).normal(size=(count, 2, 6)) * [0.5, 0.4, 0.3, 0.2, 0.1, 0.005]

    def model(**point):
        x = np.column_stack(list(point.values()))
        return {
            f"y{k}": np.exp(x @ own[0])
            + np.sin(x @ own[1] + 1)
            + 0.3 * x[:, k % 5] * x[:, 0]
            - k % 3
            for k, own in enumerate(weights)
        }

    return model


def field(x, size):
    """A temperature along a rod, from four inputs."""
    s, values = np.linspace(0, 1, size), np.empty((len(x), size))
    for row, (a, b, c, d) in zip(values, x):
        row[:] = np.exp(-s * (1 + 0.3 * a)) * np.sin(3 * s + 0.3 * b) * (1 + 0.2 * c) + 0.1 * d * s
    return values
