"""Made-up tables of runs with many designs, models, sizes and names, for `roles.py`."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.stats import qmc

LAYOUTS = ("inputs first", "inputs last", "mixed")
DESIGNS = ("Latin hypercube", "random", "Sobol'", "correlated", "factorial", "one at a time")
LAWS = (
    stats.uniform(1, 1),
    stats.uniform(0.2, 5),
    stats.loguniform(0.1, 10),
    stats.norm(10, 1),
    stats.lognorm(0.25),
    stats.triang(0.3, 1, 2),
    stats.weibull_min(3, 0.1),
    stats.gumbel_r(8, 1),
)
MISLEADING = ("output", "response", "result", "objective", "y", "input", "x", "param", "index")


def design(rng):
    kind = rng.choice(DESIGNS, p=[0.3, 0.25, 0.15, 0.15, 0.1, 0.05])
    width = rng.choice([2, 3, 4, 5, 6, 8, 12, 25], p=[0.15, 0.2, 0.15, 0.15, 0.15, 0.1, 0.07, 0.03])
    runs = rng.choice([10, 20, 50, 100, 250, 1000], p=[0.05, 0.1, 0.25, 0.3, 0.2, 0.1])
    runs = max(runs, 2 * width)
    if kind == "factorial":
        levels = [np.linspace(1, 3, k) for k in rng.integers(2, 6, min(width + 1, 4))]
        return np.reshape(np.meshgrid(*levels), (len(levels), -1)).T
    if kind == "one at a time":
        steps = np.kron(np.eye(width), np.array([[-0.4, -0.2, 0.2, 0.4]]).T)
        return 1 + np.vstack([np.zeros(width), steps])
    if kind == "Latin hypercube":
        unit = qmc.LatinHypercube(width, rng=rng).random(runs)
    elif kind == "Sobol'":
        unit = qmc.Sobol(width, rng=rng).random(1024)[:runs]
    else:
        scores = rng.normal(size=(runs, width))
        if kind == "correlated":
            loadings = rng.uniform(-0.9, 0.9, width) * (rng.random(width) < 0.7)
            scores = loadings * rng.normal(size=(runs, 1)) + np.sqrt(1 - loadings**2) * scores
        unit = stats.norm.cdf(scores)
    laws = rng.integers(rng.choice([2, len(LAWS)]), size=width)
    x = np.column_stack([LAWS[law].ppf(column) for law, column in zip(laws, unit.T)])
    if rng.random() < 0.1:
        x[:, rng.integers(width)] = rng.permutation(runs) % rng.integers(2, 7) + 1
    return x


def response(x, rng):
    """Linear, nearly so, a near copy of one input, a power law, a network, Sobol's g, a maximum,
    a saturation or Ishigami's. Inputs fade in strength, some are inert, and one in four is noisy.
    """
    x = x[:, rng.permutation(x.shape[1])[: max(2, rng.binomial(x.shape[1], 0.85))]]
    z, width = stats.zscore(x), x.shape[1]
    unit = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    weights = rng.choice([-1, 1], width) * rng.uniform(0.5, 1) ** np.arange(width)
    line = z @ weights / np.linalg.norm(weights)
    spread = np.arange(width) ** 2
    y = [
        line,
        line + 0.1 * line**2,
        z[:, 0] + rng.uniform(0.02, 0.3) * z[:, 1:] @ weights[1:],
        np.exp(np.log(abs(x)) @ weights),
        np.tanh(z * weights @ rng.normal(size=(width, 4)) / 1.5) @ rng.normal(size=4),
        np.prod((abs(4 * unit - 2) + spread) / (1 + spread), axis=1) + 0.1 * line,
        np.maximum(line, z[:, -1] - 0.5),
        np.exp(line) / (1 + np.exp(line)),
        np.sin(6 * unit[:, 0]) * (1 + z[:, -1] ** 2 / 2)
        + 2 * np.sin(6 * unit[:, 1]) ** 2
        + line / 9,
    ][rng.integers(9)]
    if rng.random() < 0.25:
        y = y + rng.choice([0.02, 0.1, 0.3, 0.6]) * y.std() * rng.normal(size=len(y))
    return y + rng.choice([0, 5]) * y.std()


def table(layout, rng):
    """With the names of its inputs and of its outputs."""
    x = design(rng)
    y = [response(x, rng) for _ in range(rng.choice([1, 2, 3, 8], p=[0.5, 0.25, 0.2, 0.05]))]
    names = [f"v{k}" for k in rng.permutation(x.shape[1] + len(y))]
    if rng.random() < 0.1:
        names[rng.integers(len(names))] = str(rng.choice(MISLEADING))
    inputs, outputs = names[: x.shape[1]], names[x.shape[1] :]
    digits = rng.choice([3, 4, 8, 8])
    frame = pd.DataFrame(dict(zip(names, [*x.T, *y]))).map(lambda v: float(f"{v:.{digits}g}"))
    frame = frame[[names, outputs + inputs, rng.permutation(names)][LAYOUTS.index(layout)]]
    if rng.random() < 0.15:
        frame.insert(rng.integers(len(names) + 1), "setting", 7.5)
    if rng.random() < 0.25:
        frame.insert(0, rng.choice(["run", "Nr", "k"]), np.arange(len(frame)) + rng.integers(2))
    return frame, inputs, outputs
