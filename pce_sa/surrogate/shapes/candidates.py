"""The shapes that a scalar output may have, each as a way to fit it on any of its runs."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.regression.evidence import minimised
from pce_sa.surrogate.regression.kernel import Kernel
from pce_sa.surrogate.shapes.envelope import fit_envelope
from pce_sa.surrogate.shapes.latent import Engine, Fitted, PolynomialEngine
from pce_sa.surrogate.shapes.limits import fit_clipped
from pce_sa.surrogate.shapes.regimes import fit_regimes
from pce_sa.surrogate.shapes.sketch import Sketch
from pce_sa.surrogate.shapes.stationary import StationaryEngine
from pce_sa.surrogate.shapes.transform import Family, fit_transformed, likeliest_family

SCREENED_RUNS = 200
LEAST_GAIN = 3.0  # in log likelihood, for a transformation to be worth learning


class Runs:
    """Each method fits one shape, or gives None if the runs show no sign of it."""

    def __init__(
        self,
        variables: Sequence[Variable],
        xi: Array,
        y: Array,
        importance: Array,
        limits: tuple[float, float],
    ):
        self._variables, self._xi, self._y = variables, xi, y
        self._importance, self._limits = importance, limits

    @cached_property
    def _sketch(self) -> Sketch:
        return Sketch(self._variables, self._xi, self._importance)

    def clipped(self) -> Fitted | None:
        between = np.sum((self._limits[0] < self._y) & (self._y < self._limits[1]))
        if not np.isfinite(self._limits).any() or between < 3:
            return None
        return fit_clipped(self._variables, self._xi, self._y, self._limits)

    def regimes(self) -> Fitted | None:
        return fit_regimes(self._variables, self._xi, self._y, self._sketch)

    def envelope(self) -> Fitted | None:
        return fit_envelope(self._variables, self._xi, self._y, self._sketch)

    def transformed(self) -> Fitted | None:
        return self._transformed(PolynomialEngine(self._variables, self._xi, self._y))

    def stationary(self) -> Fitted | None:
        return self._plain(self._stationary(0))

    def transformed_stationary(self) -> Fitted | None:
        return self._transformed(self._stationary(0))

    def one_direction(self) -> Fitted | None:
        return self._plain(self._stationary(1)) if len(self._variables) > 1 else None

    def two_directions(self) -> Fitted | None:
        return self._plain(self._stationary(2)) if len(self._variables) > 2 else None

    def _plain(self, engine: Engine) -> Fitted:
        return engine.fitted(minimised(engine, engine.start())[0], self._xi, self._y)

    def _transformed(self, engine: Engine) -> Fitted | None:
        if np.isfinite(self._limits).any():
            return None
        family, start, gain = self._family
        return fit_transformed(engine, self._xi, family, start) if gain > LEAST_GAIN else None

    @cached_property
    def _family(self) -> tuple[Family, Array, float]:
        kernel = Kernel.neutral(self._variables, self._xi[:SCREENED_RUNS])
        return likeliest_family(self._y, kernel.inverse)

    def _stationary(self, count: int) -> StationaryEngine:
        """The directions start as the sketch's active subspace (Constantine 2015)."""
        xi, width = self._xi, len(self._variables)
        directions = np.zeros((width, 0))
        if count:
            standard = (self._y - self._y.mean()) / self._y.std()
            sketch = self._sketch.expansion(self._sketch.fit(standard, np.ones(len(xi), bool))[0])
            slopes = np.hstack(
                [sketch(xi + step) - sketch(xi - step) for step in 0.1 * np.eye(width)]
            )
            directions = np.linalg.eigh(slopes.T @ slopes)[1][:, -count:]
        return StationaryEngine(xi, self._y, directions)


Shape = Callable[[Runs], Fitted | None]


# Those that are quick to rule out come first. Leave-one-out errors flatter a fit with free
# directions, so they count this many times.
SHAPES: dict[Shape, float] = {
    Runs.clipped: 1,
    Runs.transformed: 1,
    Runs.regimes: 1,
    Runs.envelope: 1,
    Runs.stationary: 1,
    Runs.one_direction: 2,
    Runs.two_directions: 3,
    Runs.transformed_stationary: 1.5,
}
