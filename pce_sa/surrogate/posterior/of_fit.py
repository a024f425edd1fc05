"""The posterior that every fit gives: its surrogate, with the error that its runs have shown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.surrogate.error.local import LocalError
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.posterior.interface import Posterior
from pce_sa.surrogate.regression.leverage import Leverage


@dataclass(frozen=True, eq=False)
class FitPosterior(Posterior):
    """Its columns err together. With no `local` error, as on a grid, all points err as much."""

    surrogate: Surrogate
    error: Array  # (columns,) mean square error over variance
    local: LocalError | None

    def mean_square_error(self, x: Array, values: Array) -> Array:
        """(n, columns), where the surrogate has these `values`. It leaves out a model's noise."""
        if self.local:
            return self.local(self.surrogate.space, x, values)
        return np.broadcast_to(self.error * self.surrogate.variance, values.shape)

    @cached_property
    def loadings(self) -> Array:  # type: ignore[override]
        mse = self.error * self.surrogate.variance + self.surrogate.noise_variance_of_model
        return np.sqrt(share_or_zero(mse, mse.mean()))[None]

    @property
    def effective_runs(self) -> float:
        return self.local.runs if self.local else super().effective_runs

    def by_column(self, x: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance of its error, and that of the model's noise: (n, columns) each."""
        mean = self.surrogate(x)
        low, high = (mean, mean) if self.surrogate.is_polynomial else self.surrogate.extremes(x)
        error = self.mean_square_error(x, mean) + ((high - low) / 2) ** 2
        return mean, error, self.surrogate.random_variance(x) + np.zeros(mean.shape)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        mean, error, noise = self.by_column(x)
        return mean, (error + noise).mean(axis=1)

    def covariance(self, x: Array) -> tuple[Array, Array]:
        _, error, noise = self.by_column(x)
        if self.local:
            leverage, xi = self.local.leverage, self.local.standardised(self.surrogate.space, x)
        else:  # all that is known is that the error is small at the centre
            space = self.surrogate.space
            leverage = Leverage.of(space.variables, np.zeros((1, len(space))))
            xi = space.standardise(x)
        covariance, white = leverage.process.covariance_of_size(xi, error.mean(axis=1))
        return covariance, white + noise.mean(axis=1)
