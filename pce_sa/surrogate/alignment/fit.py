"""The wrapper that fits a series on aligned time."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.alignment.choice import Scheme, ranked_schemes
from pce_sa.surrogate.alignment.landmarks import landmark_table
from pce_sa.surrogate.alignment.registration import Registrar, Registration
from pce_sa.surrogate.training import Fitted, Function, Learner, Training

LEAST_INSTANTS, SCREENED_RUNS = 12, 120


@dataclass(frozen=True, eq=False)
class Aligned(Function):
    registration: Registration
    at: Array  # the instants, in spans from the start
    order: Array  # of the output's columns among (instants, channels)

    def __call__(self, xi: Array) -> Array:
        found, in_order = np.empty((len(xi), len(self.order))), (np.diff(self.order) > 0).all()
        for rows in blocks(len(xi), len(self.order), 2**20):
            values = self.registration(xi[rows], self.at).reshape(-1, len(self.order))
            found[rows] = values if in_order else values[:, self.order]
        return found

    @property
    def cost(self) -> float:
        return self.registration.clock.cost + self.registration.shape.cost + 60 * len(self.order)

    def aspects(self, xi: Array) -> dict[str, Array]:
        found = self.registration
        size = found.shape(xi).reshape(len(xi), len(found.common.nodes), -1)
        widths = np.sqrt(np.gradient(found.common.nodes))[:, None]
        return {"timing": found.common.knots(found.clock(xi))[:, 1:-1], "size": size * widths}


def aligned(inner: Learner, bar: float = np.inf) -> Learner:
    """Of the two schemes that screening likes best, the better once `inner` has fitted it.

    A scheme whose leave-one-out error is not below `bar` is of no use.
    """

    def by_scheme(scheme: Scheme) -> Learner:
        def learn(runs: Training) -> Fitted | None:
            registrar, rule = Registrar(runs), scheme.rule
            if (landmarks := landmark_table(rule, registrar.curves, registrar.typical)) is None:
                return None
            found, left_out = registrar.registered(inner, landmarks, rule.repeats, scheme.warping)
            how = f"was aligned on its {rule.name}"
            return Fitted(Aligned(found, registrar.at, registrar.order), left_out, how, again=learn)

        return learn

    def choose(runs: Training) -> Fitted | None:
        if not runs.layout or runs.layout.time is None or len(runs.layout.time) < LEAST_INSTANTS:
            return None
        schemes = ranked_schemes(Registrar(runs.rows(np.arange(len(runs.y))[:SCREENED_RUNS])))[:2]
        fits = [fit for scheme in schemes if (fit := by_scheme(scheme)(runs))]
        fits = [fit for fit in fits if runs.mse(fit.left_out) < bar]
        return min(fits, key=lambda fit: runs.mse(fit.left_out), default=None)

    return choose
