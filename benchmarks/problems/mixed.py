"""Endless studies that mix what users bring, each with its true model and inputs.

A zoo model gets any of: a cap or floor, rounding, noise, failed runs, repeated rows, dependence,
and inputs that are known only by 10 to 200 records.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

import pce_sa

from . import zoo

TRAITS = ("cap", "rounding", "noise", "failed runs", "repeated rows", "dependence", "records")
CHANCE = 0.3  # of each trait
MOST_INPUTS = 15


@dataclass
class Mixed:
    seed: int

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, 34])
        models = (zoo.draw(rng.choice(list(zoo.FAMILIES)), 10**4 + self.seed) for _ in range(999))
        self.plain = next(model for model in models if len(model.laws) <= MOST_INPUTS)
        self.traits = {trait for trait in TRAITS if rng.random() < CHANCE}
        self.width = width = len(self.plain.laws)
        # The measured inputs are also the dependent ones, so their records show that.
        chosen = rng.permutation(width)[: rng.integers(1 + ("dependence" in self.traits), 5)]
        self.measured = np.sort(chosen) if "records" in self.traits else chosen[:0]
        self.records = round(10 * 20 ** rng.random())
        loadings = np.isin(range(width), chosen) * rng.uniform(0.5, 0.9, width)
        loadings *= "dependence" in self.traits
        self.correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        y = self.plain.function(self.points(4096, rng))
        self.limits, self.declares = [-np.inf, np.inf], bool(rng.integers(2))
        self.chance = 10 ** rng.uniform(-3, -1)
        if "cap" in self.traits:  # a floor below the limit, or a cap above it
            is_cap = rng.integers(2)
            level = rng.uniform(0.85, 0.95) if is_cap else rng.uniform(0.05, 0.4)
            self.limits[is_cap] = float(np.quantile(y, level))
            self.chance = (1 - level) * rng.uniform(1.2, 2) if is_cap else self.chance
        self.step = 10 ** np.round(np.log10(y.std() / 8)) * ("rounding" in self.traits)
        self.noise = y.std() * rng.uniform(0.1, 0.4) * ("noise" in self.traits)
        self.failing = rng.uniform(0.02, 0.08) * ("failed runs" in self.traits)
        # Only a table can list a run twice. Otherwise half of the budgets are aimed.
        self.is_table = "repeated rows" in self.traits
        self.is_aimed = not self.is_table and bool(rng.integers(2))

    def points(self, count, rng):
        z = rng.normal(size=(count, self.width)) @ np.linalg.cholesky(self.correlation).T
        return self.plain.from_unit(special.ndtr(z))

    def returned(self, y):
        y = np.clip(y, *self.limits)
        return np.round(np.round(y / self.step) * self.step, 12) if self.step else y

    def sampled(self, x, rng):
        return self.returned(self.plain.function(x) + self.noise * rng.normal(size=len(x)))

    @property
    def mean_response(self):
        """As a zoo model."""
        shifts = self.noise * special.ndtri((np.arange(32) + 0.5) / 32) if self.noise else [0]
        function = self.plain.function
        return replace(
            self.plain, function=lambda x: self.returned(np.add.outer(function(x), shifts)).mean(1)
        )

    def __call__(self, seed=None, **columns):
        x = np.column_stack([columns[name] for name in self.plain.inputs])
        y = self.plain.function(x)
        if self.noise:
            y = y + self.noise * np.array([np.random.default_rng(k).normal() for k in seed])
        fails = (np.sin(1e6 * x.sum(axis=1)) * 1e3) % 1 < self.failing  # as good as at random
        return np.where(fails, np.nan, self.returned(y))

    @cached_property
    def inputs(self):
        """As the user knows them."""
        names, stated = list(self.plain.inputs), dict(self.plain.inputs)
        stated |= {"seed": pce_sa.RandomSeed()} if self.noise else {}
        linked = np.argwhere(np.triu(self.correlation, 1))
        if not len(self.measured):
            pairs = {(names[i], names[j]): self.correlation[i, j] for i, j in linked}
            return pce_sa.Inputs(stated, correlation=pairs)
        x = self.points(self.records, np.random.default_rng([self.seed, 35]))
        table = {names[i]: x[:, i] for i in self.measured}
        others = {name: law for name, law in stated.items() if name not in table}
        return pce_sa.Inputs.from_samples(table, others)

    def run(self, limit):
        budget = round(self.plain.budget * (1.5 if self.noise else 1))
        ends = [self.returned(end) if np.isfinite(end) else None for end in self.limits]
        bounds = ends if self.declares else None
        if not self.is_table:
            options = {"limit_state": limit if self.is_aimed else None, "bounds": bounds}
            return pce_sa.analyze(self, self.inputs, budget=budget, vectorized=True, **options)
        rng = np.random.default_rng([self.seed, 36])
        x = dict(zip(self.inputs.names, self.inputs.sample(budget, rng=rng).T))
        y = self(seed=np.arange(budget), **x)
        rows = np.append(np.arange(budget), rng.integers(budget, size=rng.integers(10, budget)))
        return pce_sa.fit(self.inputs, {n: x[n][rows] for n in x}, y[rows], bounds=bounds)
