"""The wrapper that fits a series on aligned time."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.alignment.choice import Scheme, ranked_schemes
from pce_sa.surrogate.alignment.curves import LEAST_INSTANTS
from pce_sa.surrogate.alignment.landmarks import landmark_table
from pce_sa.surrogate.alignment.registration import Registrar, Registration
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.training import Fitted, Learner, Training
from pce_sa.surrogate.tuning import FEW_RUNS


@dataclass(frozen=True, eq=False)
class Aligned(Function):
    registration: Registration
    at: Array  # the instants, in spans from the start
    order: Array  # of the output's columns among (instants, channels)

    def __call__(self, xi: Array) -> Array:
        series, in_order = np.empty((len(xi), len(self.order))), (np.diff(self.order) > 0).all()
        for rows in blocks(len(xi), len(self.order), 2**20):
            values = self.registration(xi[rows], self.at).reshape(-1, len(self.order))
            series[rows] = values if in_order else values[:, self.order]
        return series

    @property
    def cost(self) -> float:
        return self.registration.clock.cost + self.registration.shape.cost + 60 * len(self.order)

    def aspects(self, xi: Array) -> dict[str, Array]:
        fitted = self.registration
        size = fitted.shape(xi).reshape(len(xi), len(fitted.common.nodes), -1)
        widths = np.sqrt(np.gradient(fitted.common.nodes))[:, None]
        return {"timing": fitted.common.knots(fitted.clock(xi))[:, 1:-1], "size": size * widths}


def aligned(inner: Learner, bar: float = np.inf) -> Learner:
    """Of the two schemes that screening likes best, the better once `inner` has fitted it.

    A scheme whose leave-one-out error is not below `bar` is of no use.
    """

    def by_scheme(scheme: Scheme) -> Learner:
        def learn(runs: Training) -> Fitted | None:
            registrar, rule = Registrar(runs), scheme.rule
            if (landmarks := landmark_table(rule, registrar.curves, registrar.typical)) is None:
                return None
            warped, left_out = registrar.registered(inner, landmarks, rule.repeats, scheme.warping)
            function = Aligned(warped, registrar.at, registrar.order)
            return Fitted(function, left_out, f"was aligned on its {rule.name}", again=learn)

        return learn

    def choose(runs: Training) -> Fitted | None:
        if not runs.layout or runs.layout.time is None or len(runs.layout.time) < LEAST_INSTANTS:
            return None
        schemes = ranked_schemes(Registrar(runs.rows(np.arange(len(runs.y))[:FEW_RUNS])))[:2]
        fits = [fit for scheme in schemes if (fit := by_scheme(scheme)(runs))]
        fits = [fit for fit in fits if runs.mse(fit.left_out) < bar]
        return min(fits, key=lambda fit: runs.mse(fit.left_out), default=None)

    return choose
