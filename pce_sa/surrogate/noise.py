"""The scatter of an output about its mean response."""

from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.changes import original_points
from pce_sa.inputs.sampling import probe_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.tuning import SAMPLE


@dataclass(frozen=True, eq=False)
class Noise:
    """At a point it is one of the `residuals`, times the root of `variance` and of its `size`."""

    space: Space
    variance: Array  # (columns,) over all inputs
    margins: Array  # (below | above, columns) of its share of the whole variance
    residuals: Array  # (runs, columns) of unit variance
    log_size: Expansion  # of one column, whose exponential has mean 1
    size_range: tuple[float, float]  # of that among the runs
    of_fields: Array | None = None  # (fields, columns) the share that is each random field's

    @property
    def random_share(self) -> Array | float:
        return 1.0 if self.of_fields is None else (1 - self.of_fields.sum(axis=0)).clip(0)

    def size(self, x: Array, changed: Space | None = None) -> Array:
        """At points of its own space, or of one in which some inputs were `changed` or fixed."""
        x = x if changed is None else original_points(self.space, changed, x)
        return np.exp(self.log_size(self.space.standardise(x)).clip(*self.size_range))


def probes(space: Space) -> Array:
    return space.at_scores(probe_scores(len(space), most=SAMPLE))


def rescaled(noise: Noise, mean_size: float) -> Noise:
    """With its size divided by `mean_size`."""
    coefficients, shift = noise.log_size.coefficients.copy(), float(np.log(mean_size))
    coefficients[0] -= shift
    (low, high), log_size = noise.size_range, noise.log_size.with_coefficients(coefficients)
    return replace(noise, log_size=log_size, size_range=(low - shift, high - shift))
