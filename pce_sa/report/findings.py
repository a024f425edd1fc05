"""One output of a result, with each method's presentable values on demand."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.files.record import Record
from pce_sa.report.distribution import OutputDistribution
from pce_sa.report.importance import RegressionImportance
from pce_sa.report.morris import MorrisEffects
from pce_sa.report.quality import Quality
from pce_sa.report.shapley import ShapleyEffects
from pce_sa.report.sobol import SobolIndices
from pce_sa.sensitivity.common import About
from pce_sa.sensitivity.importance import linear_fit_of_expansion
from pce_sa.sensitivity.kucherenko import Kucherenko
from pce_sa.sensitivity.morris import Sampler, trajectories_for
from pce_sa.sensitivity.sobol import Coefficients, Decomposition
from pce_sa.sensitivity.what_if import spread_after_halving

VALIDATION_POINTS = 3000


class Findings:
    def __init__(self, record: Record, output: str):
        self._record, self.output = record, output
        self.fit, self.space = record.fits[output], record.space_of(output)
        self.quality = Quality.of(output, self.fit, partial(_validation, record, output))
        self.about = About(
            self.space.names, output, self.fit.layout, self.quality.advice, record.palette
        )
        self._shapley: dict[int, ShapleyEffects] = {}
        self._distribution: tuple[tuple[int | None, int], OutputDistribution] | None = None

    @cached_property
    def _decomposition(self) -> Decomposition:
        return (
            Kucherenko(self.space, self.fit, 0)
            if self.space.blocks
            else Coefficients(self.space, self.fit)
        )

    def sobol(self) -> SobolIndices:
        method = "samples of the surrogate" if self.space.blocks else "the coefficients"
        return SobolIndices.of(self.about, self._decomposition, method)

    def shapley(self, seed: int = 0) -> ShapleyEffects:
        if seed not in self._shapley:
            self._shapley[seed] = ShapleyEffects.of(self.about, self.space, self.fit, seed)
        return self._shapley[seed]

    def leading(self) -> SobolIndices | ShapleyEffects:
        return self.shapley() if self.space.blocks else self.sobol()

    def importance(self) -> RegressionImportance:
        return RegressionImportance.of(
            self.about, linear_fit_of_expansion(self.space, self.fit.expansion)
        )

    def morris(
        self,
        trajectories: Any = 200,
        levels: int = 4,
        sampler: Sampler | None = None,
        seed: int = 0,
    ) -> MorrisEffects:
        paths = trajectories_for(self.space, trajectories, levels, sampler, seed)
        return MorrisEffects.of(
            self.about, paths, self.fit.expansion.pruned(1e-24)(self.space.standardise(paths.x))
        )

    def distribution(self, samples: int | None = None, seed: int = 0) -> OutputDistribution:
        if self._distribution is None or self._distribution[0] != (samples, seed):
            values = self._record.values[self.output]
            seen = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
            self._distribution = (
                (samples, seed),
                OutputDistribution.of(self.about, self.space, self.fit, seen, samples, seed),
            )
        return self._distribution[1]

    @cached_property
    def spread_after_halving(self) -> Array:
        return spread_after_halving(self.space, self.fit)


def _validation(record: Record, output: str) -> tuple[Array, Array, str]:
    values, x, fit = record.values[output], record.x, record.fits[output]
    if fit.held_out is not None:
        predicted, what = fit.held_out, "surrogate fitted without the run"
    elif x is None:
        return values[:0], values[:0], "surrogate (see the result before what_if)"
    else:
        rows = np.random.default_rng(0).permutation(len(x))[:500]
        predicted, values = (
            fit.function(record.space_of(output).standardise(x[rows])),
            values[rows],
        )
        what = "surrogate at its own nodes"
    known = np.flatnonzero(np.isfinite(predicted + values))
    shown = np.random.default_rng(0).choice(
        known, min(len(known), VALIDATION_POINTS), replace=False
    )
    return values.ravel()[shown], predicted.ravel()[shown], what
