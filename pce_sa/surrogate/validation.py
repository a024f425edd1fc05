"""The cross-validation that scores every way of fitting. Each fold makes all its choices anew."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.surrogate.training import Fitted, Training, tried
from pce_sa.surrogate.tuning import LARGEST_SOLVE

FOLDS = 5
DECIDING_RUNS = 20  # held out; so many show an error's size
CLEAR_LOSS = 8.0  # times the least error, at which its weight in a stack would be 0.1 or less
# A misplaced jump costs much squared error, but moves the variance little.
JUMP_WEIGHT = 0.2


def shuffled(x: Array, rows: Array, rng: np.random.Generator) -> Array:
    """`rows` in an order that depends on their points alone, and not on the table's order."""
    return rows[np.lexsort(x[rows].T)][rng.permutation(len(rows))]


@dataclass(eq=False)
class Validated:
    fitted: Fitted
    held_out: Array  # (runs, columns) each run as predicted without it; NaN if never left out
    residuals: Array  # the same of `Fitted.residuals`
    deviations: list[Array] = field(default_factory=list)  # of each fold's fit, at the probes
    mse: float = np.inf  # over all columns, with what no held-out run shows


class CrossValidation:
    def __init__(self, xi: Array, probes: Array, count: int, rng: np.random.Generator):
        """Repeats of a point stay in one of the `count` folds, or they would vouch for it."""
        point = np.unique(xi, axis=0, return_inverse=True)[1].ravel()
        distinct = point.max() + 1
        label = rng.permutation(distinct)[point] if distinct >= MIN_RUNS else np.arange(len(xi))
        self.probes, self.count = probes, min(count, label.max() + 1)
        used = self.count if len(xi) <= LARGEST_SOLVE else 1
        self._folds = [label % count == k for k in range(used)]

    def __call__(
        self,
        runs: Training,
        entrants: Sequence[Fitted],
        *,
        otherwise: Array,
        bar: float = np.inf,
        negligible: float = 0.0,
        needed: Sequence[int] = (),
    ) -> list[Validated]:
        """Those entrants that neither lose clearly nor pass the mean square error `bar`.

        `otherwise` stands in where an entrant finds nothing in a fold. The folds end early at a
        `negligible` error, once the rows `needed` have been left out.
        """
        active = [Validated(one, *np.full((2, *runs.y.shape), np.nan)) for one in entrants]
        expected = {one: one.function(self.probes) for one in entrants}
        tested = np.zeros(len(runs.y), bool)
        for test in sorted(self._folds, key=lambda fold: not fold[list(needed)].any()):
            train, xi, y, tested = runs.rows(~test), runs.xi[test], runs.y[test], tested | test
            for each in active:
                assert each.fitted.again
                if fold := tried(each.fitted.again, train):
                    each.held_out[test] = fold.function(xi)
                    each.residuals[test] = fold.residuals(xi, y)
                    each.deviations.append(fold.function(self.probes) - expected[each.fitted])
                else:
                    each.held_out[test], each.residuals[test] = otherwise[test], y - otherwise[test]
                squares = np.nan_to_num(each.residuals[tested], nan=1e100).clip(-1e100, 1e100) ** 2
                each.mse = float(squares.mean(axis=0) @ runs.weights)
            # The evidence, n log(loss), must be that of the deciding runs.
            loss = CLEAR_LOSS ** max(DECIDING_RUNS / tested.sum(), 1)
            active = self._raced(runs, active, loss)
            active = [each for each in active if each.mse * tested.mean() < bar]
            least = min((each.mse for each in active), default=0)
            enough = tested.sum() >= DECIDING_RUNS * (1.5 if least > negligible / 20 else 1)
            if not active or (enough and least < negligible and tested[list(needed)].all()):
                break
        return [each for each in active if each.mse < bar]

    def _raced(self, runs: Training, entrants: list[Validated], loss: float) -> list[Validated]:
        """The unseen error can be dear to find, so it is added only where it could matter."""
        least = np.inf
        for each in sorted(entrants, key=lambda one: one.mse):
            if each.mse <= loss * least:
                each.mse += float(np.sum(each.fitted.unseen_error(self.probes) * runs.weights))
                each.mse += JUMP_WEIGHT * each.fitted.jump_error(self.probes)
                least = min(least, each.mse)
        return [each for each in entrants if each.mse <= loss * least]
