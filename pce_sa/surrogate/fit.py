"""A fitted output: its surrogate, and how far that may be off."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pce_sa.arrays import LONG, Array
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.surrogate.error.local import LocalError
from pce_sa.surrogate.error.records import RecordError
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.posterior.of_fit import FitPosterior
from pce_sa.surrogate.wrappers.rounding import Rounding
from pce_sa.trust.statements import Caveat, Remedy


@dataclass(frozen=True, eq=False)
class Fit:
    surrogate: Surrogate
    layout: Layout
    method: str
    error: Array  # (columns,) mean square error over variance
    margins: Array  # (first | total, below | above, d, columns) from an index to its 95% bounds
    local: LocalError | None = None  # where that error lies, if held-out runs have shown it
    caveats: tuple[Caveat, ...] = ()  # reasons for distrust that the numbers do not show
    unresolved: tuple[int, ...] = ()  # inputs that most need more points
    remedies: tuple[Remedy, ...] = ()  # what to try if the fit is not trusted
    held_out: Array | None = None  # each run as predicted without it; see `checked_columns`
    error_by_input: Array | None = None  # (d, columns) the part of a grid's `error` due to each
    rounding: Rounding | None = None  # of the values that the model returns
    of_records: RecordError | None = None  # `margins` are those that the runs alone leave
    projection: "Fit | None" = None  # a grid's, where a contest has changed it or its intervals
    is_contested: bool = False  # its error is an ensemble's posterior one, on a grid or lattice

    def with_records(self, inputs: PlausibleInputs | None) -> Self:
        varies = inputs and self.surrogate.variance.any()
        error = RecordError.of(self.surrogate, inputs) if inputs and varies else None
        projection = self.projection and self.projection.with_records(inputs)
        return replace(self, of_records=error, projection=projection)

    @property
    def beats_projection(self) -> bool:
        return self.projection is not None and self.projection.method != self.method

    @property
    def whole_margins(self) -> Array:
        return np.hypot(self.margins, self.of_records.margins) if self.of_records else self.margins

    @cached_property
    def posterior(self) -> FitPosterior:
        return FitPosterior(self.surrogate, self.error, self.local)


def checked_columns(count: int) -> slice:
    """Those that are checked against the runs: of a long output, only some."""
    return slice(None, None, count // LONG + 1)
