"""Give a scalar output a shape, if cross-validation prefers that to the plain fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.composed import ComposedSurrogate, Composition
from pce_sa.surrogate.fit import HELD_OUT_INFLATION, Fit, margins_for, two_sided
from pce_sa.surrogate.folds import point_labels, shuffled
from pce_sa.surrogate.regression.fit import FEW_LEVELS
from pce_sa.surrogate.shapes.candidates import SHAPES, Runs, Shape
from pce_sa.surrogate.shapes.latent import Fitted, Function
from pce_sa.surrogate.shapes.regimes import find_regimes, nearest_boundary
from pce_sa.surrogate.shapes.sketch import Sketch

LEAST_RUNS, MOST_RUNS, MOST_INPUTS = 20, 800, 40
SMOOTH = 1e-3  # the error of a plain fit that is not worth improving on
EXACT = 1e-5  # the error of a shape that ends the search
ADVANTAGE = 0.6  # a shape must leave less than this of the error, to pay for its sampling
FOLDS, VALIDATED = 5, 3
PROBES = 2048
UNSEEN = 4.0  # times the runs' own variance, beyond which the surrogate's is extrapolation
_UNSEEN = "Most of the variance comes from values far beyond those of any run."
ERROR_CORRELATION = 0.25  # see docs/methods.md
# A misplaced jump costs much squared error, but moves the variance little.
JUMP_MARGIN = 0.75  # of that error, in the intervals
JUMP_WEIGHT = 0.2  # the same in the choice against a fit that blurs the jump
SAMPLING_TARGETS = (3e-3, 1e-2)  # between these, a tenth of the root of the error


@dataclass(frozen=True, eq=False)
class Shaped(Composition):
    space: Space
    function: Function
    found: str
    limits: tuple[float, float]

    def __call__(self, x: Array) -> Array:
        return self.function(self.space.standardise(x)).clip(*self.limits)[:, None]

    @property
    def cost(self) -> float:
        return self.function.cost

    @property
    def description(self) -> str:
        return self.found


def fit_shaped(plain: Fit, x: Array, values: Array, seed: int) -> Fit:
    """`values` is (runs, 1), with NaN for failed runs."""
    space, good = plain.surrogate.space, np.flatnonzero(~np.isnan(values[:, 0]))
    # Held-out runs on a few levels of an input cannot vouch for what a shape does between them.
    levels = (
        v.discrete or len(np.unique(c)) > FEW_LEVELS for v, c in zip(space.variables, x[good].T)
    )
    suits = len(good) >= LEAST_RUNS and len(space) <= MOST_INPUTS and all(levels)
    if not suits or plain.held_out is None or not plain.error[0] > SMOOTH:
        return plain
    rng = np.random.default_rng(seed)
    rows = shuffled(x, good, rng)[:MOST_RUNS]
    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        problem = _Problem(plain, x[rows], values[rows, 0], plain.held_out[rows, 0], rng)
        found = problem.best()
    if found is None:
        return plain
    mse, at_jump, fitted, predicted = found
    held_out = np.full(values.shape, np.nan)
    held_out[rows, 0] = predicted
    target = float(np.clip(0.1 * np.sqrt(mse / problem.variance), *SAMPLING_TARGETS))
    function = Shaped(space, fitted.function, fitted.description, plain.limits)
    surrogate = ComposedSurrogate(function, plain.surrogate.polynomial, target)
    error = np.minimum(share_or_zero(np.array([mse]), surrogate.variance), 1)
    shares, smooth = surrogate.decomposition.shares, error * (1 - at_jump / (mse or 1))
    margins = margins_for(shares, HELD_OUT_INFLATION * smooth, ERROR_CORRELATION)
    margins += JUMP_MARGIN * (error - smooth)
    unseen = surrogate.variance[0] > UNSEEN * problem.variance
    return replace(
        plain,
        caveats=plain.caveats + (_UNSEEN,) * bool(unseen),
        surrogate=surrogate,
        method="composed regression",
        error=error,
        margins=two_sided(margins),
        held_out=held_out,
        error_by_input=None,
    )


class _Problem:
    def __init__(self, plain: Fit, x: Array, y: Array, held_out: Array, rng: np.random.Generator):
        self._plain, space = plain, plain.surrogate.space
        self._xi, self._y, self.variance = space.standardise(x), y, float(y.var())
        self._held_out = held_out
        self._probes = space.from_scores(sobol_scores(PROBES, len(space), rng))
        self._folds = point_labels(x, rng) % FOLDS
        self._importance = plain.surrogate.polynomial.expansion.partial_variances[1, :, 0] + 1e-300

    def _runs(self, rows: Array) -> Runs:
        variables = self._plain.surrogate.space.variables
        return Runs(variables, self._xi[rows], self._y[rows], self._importance, self._plain.limits)

    def best(self) -> tuple[float, float, Fitted, Array] | None:
        """The mean square error, its part at a jump, the fit, and its held-out predictions."""
        runs, screened = self._runs(self._folds >= 0), []
        for shape, handicap in SHAPES.items():
            if fitted := _tried(shape, runs):
                mse = handicap * np.mean((fitted.left_out - self._y) ** 2)
                mse += JUMP_WEIGHT * fitted.doubt(self._probes)
                screened.append((mse, shape, fitted))
                if mse < EXACT * self.variance:
                    break
        observed = float(np.nanmean((self._held_out.clip(*self._plain.limits) - self._y) ** 2))
        best, rival = (
            None,
            ADVANTAGE * max(observed, self._plain.error[0] * self._plain.surrogate.variance[0]),
        )
        for hoped, shape, fitted in sorted(screened, key=lambda each: each[0])[:VALIDATED]:
            if hoped < rival / (2 if best else 1) and (
                found := self._validated(shape, fitted, rival)
            ):
                best, rival = (
                    (*found[:2], fitted, found[2]),
                    found[0] - (1 - JUMP_WEIGHT) * found[1],
                )
        return best

    def _validated(
        self, shape: Shape, whole: Fitted, rival: float
    ) -> tuple[float, float, Array] | None:
        """Every choice is made anew in each fold. None once the error has passed `rival`."""
        expected, doubt = whole.function(self._probes), whole.doubt(self._probes)
        predicted, squares, disagreements = self._held_out.copy(), 0.0, []
        for test in (self._folds == k for k in range(FOLDS)):
            if np.ptp(self._y[~test]) and (fold := _tried(shape, self._runs(~test))):
                predicted[test] = fold.function(self._xi[test])
                squares += fold.misfit(self._xi[test], self._y[test]).sum()
                # Few runs reach the corners and tails, where only this shows the error.
                disagreements.append(np.mean((fold.function(self._probes) - expected) ** 2))
            else:
                squares += np.nansum((predicted - self._y)[test] ** 2)
            if not squares / len(self._y) + JUMP_WEIGHT * doubt < rival:
                return None
        mse = max(squares / len(self._y) + doubt, np.median(disagreements or np.inf))
        at_jump = float(mse - squares / len(self._y)) if doubt else 0.0
        mse += whole.extrapolation(self._probes)
        wins = np.isfinite(mse) and mse - (1 - JUMP_WEIGHT) * at_jump < rival
        return (float(mse), at_jump, predicted) if wins else None


def _tried(shape: Shape, runs: Runs) -> Fitted | None:
    """A shape that breaks down on these runs is not theirs."""
    try:
        fitted = shape(runs)
    except (np.linalg.LinAlgError, RuntimeError):  # the latter from non-negative least squares
        return None
    return fitted if fitted and np.isfinite(fitted.left_out).all() else None


def near_a_jump(
    variables: Sequence[Variable], pool: Array, taken: Sequence[int], y: Array, count: int
) -> list[int]:
    """Rows of `pool` that would show where the output jumps; none if it does not seem to."""
    good = ~np.isnan(y)
    if good.sum() < LEAST_RUNS or len(variables) > MOST_INPUTS or not np.ptp(y[good]):
        return []
    xi, free = pool[taken][good], np.setdiff1d(np.arange(len(pool)), taken)
    slopes = np.linalg.lstsq(xi - xi.mean(axis=0), y[good] - y[good].mean())[0]
    sketch = Sketch(variables, xi, slopes**2 + 1e-300)
    try:
        split = find_regimes(sketch, y[good])
    except np.linalg.LinAlgError:
        return []
    if split is None:
        return []
    return free[nearest_boundary(split, sketch.at(pool[free]), min(count, len(free)))].tolist()
