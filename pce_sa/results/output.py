"""One output of a result: runs each method on its surrogate, and keeps the costly answers."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report.output_info import OutputInfo
from pce_sa.results.distribution import OutputDistribution
from pce_sa.results.effects import Effect
from pce_sa.results.importance import RegressionImportance
from pce_sa.results.morris import MorrisEffects
from pce_sa.results.quality import Quality
from pce_sa.results.record import Record
from pce_sa.results.shapley import ShapleyEffects
from pce_sa.results.sobol import SobolIndices
from pce_sa.sensitivity.aggregation import Aggregation
from pce_sa.sensitivity.distribution import OutputSample
from pce_sa.sensitivity.effects import effect
from pce_sa.sensitivity.morris import Sampler, trajectories_for
from pce_sa.sensitivity.sobol import shapley_effects, sobol_bounds
from pce_sa.sensitivity.what_if import sd_if_halved
from pce_sa.surrogate.layout import Layout

VALIDATION_POINTS = 3000


class OutputResult:
    def __init__(self, record: Record, output: str):
        self._record, self.output, self.fit = record, output, record.fits[output]
        self.surrogate, self.space = self.fit.surrogate, record.space
        self.layout: Layout = self.fit.layout
        self.quality = Quality.of(output, self.fit, partial(_validation, record, output))
        advice = self.quality.advice
        self.info = OutputInfo(self.space.names, output, self.layout, advice, record.palette)
        self._shapley: dict[int, Array] = {}
        self._sample: tuple[tuple[int | None, int], OutputSample] | None = None

    def sobol(self) -> SobolIndices:
        return SobolIndices.of(self.info, self.surrogate.decomposition, sobol_bounds(self.fit))

    def shapley(self, seed: int = 0) -> ShapleyEffects:
        if seed not in self._shapley:
            self._shapley[seed] = shapley_effects(self.fit, seed)
        aggregation = Aggregation(self.layout, self.surrogate.variance)
        return ShapleyEffects.of(self.info, self._shapley[seed], aggregation)

    def leading(self) -> SobolIndices | ShapleyEffects:
        return self.shapley() if self.space.blocks else self.sobol()

    def importance(self) -> RegressionImportance:
        self.space.require_independent("Regression importance")
        return RegressionImportance.of(self.info, self.surrogate.linear_fit())

    def morris(
        self,
        trajectories: Any = 200,
        levels: int = 4,
        sampler: Sampler | None = None,
        seed: int = 0,
    ) -> MorrisEffects:
        paths = trajectories_for(self.space, trajectories, levels, sampler, seed)
        return MorrisEffects.of(self.info, paths, self.surrogate(paths.x))

    def effect(self, names: tuple[str, ...], points: int) -> Effect:
        axes, values = effect(self.surrogate, names, points)
        values = self.layout.unfold(values)
        return Effect(_info=self.info, inputs=names, axes=tuple(axes), values=values)

    def distribution(self, samples: int | None = None, seed: int = 0) -> OutputDistribution:
        if self._sample is None or self._sample[0] != (samples, seed):
            self._sample = (samples, seed), OutputSample.of(self.surrogate, samples, seed)
        values, sd = self._record.values[self.output], np.sqrt(self.surrogate.variance)
        return OutputDistribution(
            _info=self.info,
            mean=self.layout.unfold(self.surrogate.mean),
            std=self.layout.unfold(sd),
            samples=self._sample[1].components.shape[1],
            _sample=self._sample[1],
            _rmse=np.sqrt(self.fit.error) * sd,
            _observed=np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)]),
        )

    @cached_property
    def sd_if_halved(self) -> Array:
        return sd_if_halved(self.fit)


def _validation(record: Record, output: str) -> tuple[Array, Array, str]:
    values, x, fit = record.values[output], record.x, record.fits[output]
    if fit.held_out is not None:
        predicted, what = fit.held_out, "surrogate fitted without the run"
    elif x is None:
        return values[:0], values[:0], "surrogate (see the result before what_if)"
    else:
        rows = np.random.default_rng(0).permutation(len(x))[:500]
        predicted, values, what = fit.surrogate(x[rows]), values[rows], "surrogate at its own nodes"
    known = np.flatnonzero(np.isfinite(predicted + values))
    shown = np.random.default_rng(0).choice(
        known, min(len(known), VALIDATION_POINTS), replace=False
    )
    return values.ravel()[shown], predicted.ravel()[shown], what
