"""Made-up models of a random field f and two uniform inputs a and b, by kind and seed."""

from dataclasses import dataclass
from functools import cached_property

import chaospy as cp
import numpy as np
from scipy import signal
from scipy.spatial import distance
from scipy.stats import qmc

import pce_sa

KERNELS = {
    "gaussian": lambda r: np.exp(-r * r / 2),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r * r / 3) * np.exp(-(5**0.5) * r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "exponential": lambda r: np.exp(-r),
}
# The weights of a linear functional, from the points p (n, axes) and a place c among them.
WEIGHTS = {
    "mean": lambda p, c, rng: np.ones(len(p)),
    "trend": lambda p, c, rng: (p[:, 0] - rng.uniform()) * np.exp(p[:, -1]),
    "decay": lambda p, c, rng: np.exp(-(1 - p[:, 0]) / rng.uniform(0.05, 0.4)),
    "window": lambda p, c, rng: 1.0 * (abs(p - c).max(axis=1) < rng.uniform(0.05, 0.3)),
    "point": lambda p, c, rng: 1.0 * (p == c).all(axis=1),
    "two points": lambda p, c, rng: (p == c).all(axis=1) - 1.0 * (p == rng.choice(p)).all(axis=1),
    "wave": lambda p, c, rng: np.sin(rng.uniform(5, 40) * p[:, 0] + rng.uniform(0, 6)),
    "noise": lambda p, c, rng: rng.normal(size=len(p)),
}


def _reservoir(f, a):
    return signal.lfilter([0.1], [1, -0.9], np.exp(0.5 * f), axis=1)[:, 9::10] * (
        1 + 0.3 * a[:, None]
    )


# Of standard fields f (runs, n), and a (runs,).
NONLINEAR = {
    "peak": lambda f, a: f.max(axis=1),
    "energy": lambda f, a: (f**2).mean(axis=1),
    "harmonic mean": lambda f, a: (1 + 0.4 * a) / np.exp(-0.7 * f).mean(axis=1),
    "time above": lambda f, a: (f > 0.5 + 0.3 * a[:, None]).mean(axis=1),
    "saturating": lambda f, a: np.tanh(f[:, f.shape[1] // 3] + a),
    "product": lambda f, a: a * f[:, : f.shape[1] // 2].mean(axis=1),
    "rough input": lambda f, a: 0.2 * f.mean(axis=1) + abs(np.sin(4 * a)) + (a > 0.3),
    "reservoir": _reservoir,
}


@dataclass
class Problem:
    kind: str
    rough: bool
    seed: int

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, self.rough, *self.kind.encode()])
        if self.seed % 3 == 2 and self.kind != "reservoir":
            self.points, longer = rng.random((rng.integers(300, 1500), 2)), 2.5
        else:
            self.points, longer = np.linspace(0, 1, rng.integers(100, 600))[:, None], 1
        self.kernel = rng.choice(
            list(KERNELS)[2:] if self.rough else list(KERNELS)[:2],
            p=(0.3, 0.7) if self.rough else (0.7, 0.3),
        )
        self.length = longer * (rng.uniform(0.02, 0.12) if self.rough else rng.uniform(0.12, 0.3))
        self.covariance = KERNELS[self.kernel](
            distance.cdist(self.points, self.points) / self.length
        )
        self.size, self.coupling = rng.uniform(0.5, 1.6), rng.choice([0, 0.4])
        if self.kind in WEIGHTS:
            w = WEIGHTS[self.kind](self.points, rng.choice(self.points), rng)
            self.weights = self.size * w / np.sqrt(w @ self.covariance @ w)
        else:
            f, a, _ = self._draw(2000, rng)
            self.size /= np.sqrt(NONLINEAR[self.kind](f, a).var(axis=0).mean())

    @property
    def inputs(self):
        field = pce_sa.RandomField(
            self.points, mean=0, sd=1, length=self.length, kernel=self.kernel
        )
        return {"f": field, "a": cp.Uniform(-1, 1), "b": cp.Uniform(-1, 1)}

    def model(self, f, a, b):
        if self.kind in WEIGHTS:
            return f @ self.weights * (1 + self.coupling * a) + a + 0.8 * b + b * b
        own = self.size * NONLINEAR[self.kind](f, a)
        return (own.T + b + 0.5 * b * b).T

    @cached_property
    def _root(self):
        sizes, vectors = np.linalg.eigh(self.covariance)
        return (vectors * np.sqrt(sizes.clip(0)))[:, sizes > 1e-12 * sizes[-1]].T

    def _draw(self, count, rng):
        return rng.normal(size=(count, len(self._root))) @ self._root, *rng.uniform(
            -1, 1, (2, count)
        )

    def truth(self):
        """(first | total, f | a | b), aggregated; by brute force, to about 0.003, if nonlinear."""
        if self.kind in WEIGHTS:
            first = np.array([self.size**2, 1 / 3, 0.64 / 3 + 4 / 45])
            joint = self.size**2 * self.coupling**2 / 3
        else:
            first, joint = self._brute_force()
        return np.array([first, first + joint * np.array([1, 1, 0])]) / (first.sum() + joint)

    def _brute_force(self):
        """The variances of each input alone and of f with a: each field meets 40 values of a."""
        rng, levels, rows = np.random.default_rng(1), (np.arange(40) + 0.5) / 20 - 1, []
        leading = min(len(self._root), 40)
        engine = qmc.MultivariateNormalQMC(np.zeros(leading), rng=rng)
        for _ in range(16):
            z = rng.normal(size=(2048, len(self._root)))
            z[:, -leading:] = engine.random(len(z))[:, ::-1]
            f, a = z @ self._root, np.tile(levels, (len(z), 1))
            rows.append([NONLINEAR[self.kind](f, own).reshape(len(f), -1) for own in a.T])
        y = self.size * np.concatenate(rows, axis=1)
        of_f, of_a = (y.mean(axis=k).var(axis=0).mean() for k in (0, 1))
        return np.array([of_f, of_a, 1 / 3 + 1 / 45]), y.var(axis=(0, 1)).mean() - of_f - of_a
