"""How far the level at which the output has a given probability may be off."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.sampling import probe_scores
from pce_sa.surrogate.error.local import LocalError
from pce_sa.surrogate.error.records import RecordError
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.wrappers.rounding import Rounding

# In root mean square errors at that level; benchmarks/constants.py fits both, here rounded up.
SYSTEMATIC = 0.3  # what no number of runs averages out, since the missed variance widens the output
UNSAMPLED = 2.0  # where no run lies beyond the level; it falls with the root of those that do
MISPLACED = 0.25  # of the probability near a jump, that may belong to its other side


@dataclass(frozen=True, eq=False)
class LevelError:
    mse: Array  # (columns,)
    noise: Array
    local: LocalError | None
    jumps: Array  # (low | high, probes) the values on either side; equal unless a jump is near
    rounding: Rounding | None
    of_records: RecordError | None
    original: Array  # each column's place in the fit

    @classmethod
    def of(cls, fit: Fit) -> Self:
        surrogate, jumps = fit.surrogate, np.zeros((2, 1))
        if len(fit.error) == 1 and not surrogate.is_polynomial:
            probes = surrogate.space.at_scores(probe_scores(len(surrogate.space)))
            jumps = np.array(surrogate.extremes(probes))[..., 0]
        noise = surrogate.variance - surrogate.mean_response.variance
        observed = fit.rounding, fit.of_records, np.arange(len(fit.error))
        return cls(fit.error * surrogate.variance, noise, fit.local, jumps, *observed)

    def columns(self, some: Array | slice) -> Self:
        local = self.local and self.local.columns(some)
        each = {"mse": self.mse[some], "noise": self.noise[some], "original": self.original[some]}
        return replace(self, **each, local=local)  # type: ignore[arg-type]

    def bounding_samples(self, ordered: Array, column: int) -> list[Array]:
        """The lowest and the highest that an `ordered` sample may be, given the inputs' records."""
        if not self.of_records:
            return [ordered, ordered]
        return list(self.of_records.bounding_samples(ordered, self.original[column]))

    def smooth(self, levels: Array) -> Array:
        """Those that the values pass before they are rounded, as they pass `levels` after."""
        if not self.rounding:
            return levels
        return np.where(np.isinf(levels), levels, self.rounding.threshold(np.nan_to_num(levels)))

    def rounded(self, values: Array) -> Array:
        return self.rounding(values) if self.rounding else values

    def reach(self, levels: Array, below: Array, column: int) -> Array:
        """At 95%, for `levels` that the output stays below with these probabilities."""
        error = self.columns(slice(column, column + 1))
        mse = error.local.at(None, levels) if error.local else error.mse
        beyond = (error.local.runs if error.local else 0) * np.minimum(below, 1 - below)
        return np.sqrt(SYSTEMATIC**2 * mse + UNSAMPLED**2 * (mse + error.noise) / (1 + beyond))

    def misplaced(self, levels: Array) -> Array:
        """The probability that may lie on the wrong side of each level, through a jump."""
        across = (self.jumps[0] <= levels[:, None]) & (levels[:, None] < self.jumps[1])
        return MISPLACED * across.mean(axis=1)
