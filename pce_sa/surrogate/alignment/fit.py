"""Fit a series on aligned time, if cross-validation prefers that to the plain fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from pce_sa.arrays import EPSILON, Array, blocks, share_or_zero
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.alignment.choice import Scheme, ranked_schemes, squared_error
from pce_sa.surrogate.alignment.curves import Curve, as_curves
from pce_sa.surrogate.alignment.landmarks import landmark_table
from pce_sa.surrogate.alignment.registration import Registration, Runs
from pce_sa.surrogate.composed import ComposedSurrogate, Composition
from pce_sa.surrogate.fit import Fit, margins_for, two_sided
from pce_sa.surrogate.folds import point_labels, shuffled
from pce_sa.surrogate.quality import judge
from pce_sa.surrogate.regression.fit import FEW_LEVELS, limited_space
from pce_sa.surrogate.regression.kernel import LowRank

LEAST_RUNS, SCREENED_RUNS, MOST_RUNS = 15, 120, 600
LEAST_INSTANTS, MOST_COLUMNS = 12, 50_000
FOLDS = 5
GOOD_ENOUGH = 1e-3  # the error of a trusted plain fit that is not worth improving on
ADVANTAGE = 0.6  # alignment must leave less than this of the error, to pay for its sampling
# An error in timing moves values far more than it moves their variance; see docs/methods.md.
ERROR_CORRELATION = 0.25
SAMPLING_TARGET = 0.012  # a third of the widest interval that is trusted


@dataclass(frozen=True, eq=False)
class AlignedSeries(Composition):
    space: Space
    registration: Registration
    landmarks: str
    at: Array  # the instants, in spans from the start
    order: Array  # of the output's columns among (instants, channels)
    plain_columns: Array  # where nothing moves yet, and the plain fit is the better
    plain: LowRank | None

    def __call__(self, x: Array) -> Array:
        xi, found = self.space.standardise(x), np.empty((len(x), len(self.order)))
        in_order = (np.diff(self.order) > 0).all()
        for rows in blocks(len(x), len(self.order), 2**20):
            values = self.registration(xi[rows], self.at).reshape(-1, len(self.order))
            found[rows] = values if in_order else values[:, self.order]
        if self.plain:
            found[:, self.plain_columns] = self.plain(xi)
        return found

    @property
    def cost(self) -> float:
        parts = filter(None, [self.registration.clock, self.registration.shape, self.plain])
        sizes = [20 * len(part.expansion.indices) + part.loadings.size / 4 for part in parts]
        return sum(sizes) + 60 * len(self.order)

    @property
    def description(self) -> str:
        return f"was aligned on its {self.landmarks}"

    def aspects(self, x: Array) -> dict[str, Array]:
        xi, found = self.space.standardise(x), self.registration
        size = found.shape(xi).reshape(len(x), len(found.common.nodes), -1)
        widths = np.sqrt(np.gradient(found.common.nodes))[:, None]
        return {"timing": found.common.knots(found.clock(xi))[:, 1:-1], "size": size * widths}


def fit_aligned(
    plain: Fit, x: Array, values: Array, steps: list[tuple[Array, Array]] | None, seed: int
) -> Fit:
    """`values` has NaN for failed runs, and `steps` are the runs' own times and values."""
    layout, verdict = plain.layout, judge(plain)
    good = np.flatnonzero(~np.isnan(values[:, 0]))
    suits = layout.time is not None and len(layout.time) >= LEAST_INSTANTS
    settled = verdict.trusted and (plain.method == "projection" or verdict.error < GOOD_ENOUGH)
    if not suits or settled or len(good) < LEAST_RUNS or values.shape[1] > MOST_COLUMNS:
        return plain
    rng = np.random.default_rng(seed)
    rows = shuffled(x, good, rng)[:MOST_RUNS]
    own = steps and [steps[row] for row in rows]
    with threadpool_limits(1, user_api="blas"):
        problem = _Problem(plain, x[rows], values[rows], own)
        found = problem.aligned(ADVANTAGE * verdict.error, rng)
    if found is None:
        return plain
    function, predicted, mse = found
    held_out = np.full(values.shape, np.nan)
    held_out[rows] = predicted
    surrogate = ComposedSurrogate(function, plain.surrogate.polynomial, SAMPLING_TARGET)
    error = np.minimum(share_or_zero(mse, surrogate.variance), 1)
    margins = margins_for(surrogate.decomposition.shares, error, ERROR_CORRELATION)
    return replace(
        plain,
        surrogate=surrogate,
        method="aligned regression",
        error=error,
        margins=two_sided(margins),
        held_out=held_out,
        error_by_input=None,
    )


class _Problem:
    """The runs of one series, with time in spans from their common start."""

    def __init__(
        self, plain: Fit, x: Array, values: Array, steps: list[tuple[Array, Array]] | None
    ):
        self.plain, self.space, self.values = plain, plain.surrogate.space, values
        layout, self.xi = plain.layout, self.space.standardise(x)
        assert layout.time is not None
        places = np.moveaxis(layout.unfold(np.arange(values.shape[1])), layout.time_axis, 0)
        self.order, by_time = np.argsort(places.ravel()), places.reshape(len(places), -1)
        self.table, self.weights = values[:, by_time], layout.weights[by_time[:, 0]]
        start = min(max(time[0] for time, _ in steps), layout.time[0]) if steps else layout.time[0]
        span = layout.time[-1] - start
        self.at = (layout.time - start) / span
        scaled = steps and [((time - start) / span, own) for time, own in steps]
        self.curves: list[Curve] = as_curves(self.at, self.table, scaled)
        self.levels = [len(np.unique(column)) for column in x.T]
        self.variance = float(self.table.var(axis=0).sum(axis=1) @ self.weights)

    def aligned(
        self, rival: float, rng: np.random.Generator
    ) -> tuple[AlignedSeries, Array, Array] | None:
        """The function, each run as predicted without it, and the mean square error by column.

        None unless the error's share of the variance is below `rival`.
        """
        chosen = self._chosen(rival)
        if chosen is None:
            return None
        scheme, whole = chosen
        probes = self.space.from_scores(sobol_scores(512, len(self.space), rng))
        expected, predicted = whole(probes, self.at), np.empty(self.table.shape)
        disagreement = np.zeros(self.table.shape[1:])
        label = point_labels(self.xi, rng) % FOLDS
        for test in (label == k for k in np.unique(label)):
            fold = self._registered(scheme, np.flatnonzero(~test), self.levels)
            if fold is None:
                return None
            predicted[test] = fold(self.xi[test], self.at)
            # Runs on a grid, or few runs, leave regions in which only this shows the error.
            disagreement += ((fold(probes, self.at) - expected) ** 2).mean(axis=0) / FOLDS
        mse = np.maximum(((predicted - self.table) ** 2).mean(axis=0), disagreement)
        if (lower := self._one_level_less()) != self.levels:
            coarse = self._registered(scheme, np.arange(len(self.xi)), lower) or whole
            mse += ((coarse(probes, self.at) - expected) ** 2).mean(axis=0)
        if not mse.sum(axis=1) @ self.weights < rival * self.variance:
            return None
        # The few runs whose event falls on an instant decide its error; its neighbours know more.
        mse = np.maximum(mse, ndimage.uniform_filter1d(mse, 5, axis=0))
        flat = (a.reshape(-1, len(self.order))[:, self.order] for a in (predicted, mse, expected))
        return self._with_plain_columns(scheme, whole, probes, *flat)

    def _one_level_less(self) -> list[int]:
        """Held-out runs lie on the same few values of an input, and cannot vouch for others."""
        return [
            count - (count <= FEW_LEVELS and not variable.exhausted_at(count - 1))
            for variable, count in zip(self.space.variables, self.levels)
        ]

    def _runs(self, rows: Array, levels: list[int]) -> Runs:
        variables = limited_space(self.space, levels).variables
        return Runs(variables, self.xi[rows], [self.curves[row] for row in rows], self.at)

    def _chosen(self, rival: float) -> tuple[Scheme, Registration] | None:
        """Of the two schemes that screening likes best, the better once its priors are learnt."""
        every = np.arange(len(self.xi))
        some = self._runs(every[:SCREENED_RUNS], self.levels)
        schemes = ranked_schemes(some, self.table[:SCREENED_RUNS], self.weights)[:2]
        runs = some if len(every) <= SCREENED_RUNS else self._runs(every, self.levels)
        best = None
        for scheme in schemes:
            landmarks = landmark_table(scheme.rule, runs.curves)
            if landmarks is not None:
                found, predicted = runs.registered(landmarks, scheme.rule.repeats, scheme.warping)
                error = squared_error(predicted, self.table, self.weights) / self.variance
                if error < rival:
                    best, rival = (scheme, found), error
        return best

    def _registered(self, scheme: Scheme, rows: Array, levels: list[int]) -> Registration | None:
        runs = self._runs(rows, levels)
        landmarks = landmark_table(scheme.rule, runs.curves)
        if landmarks is None:
            return None
        return runs.registered(landmarks, scheme.rule.repeats, scheme.warping)[0]

    def _with_plain_columns(
        self,
        scheme: Scheme,
        whole: Registration,
        probes: Array,
        predicted: Array,
        mse: Array,
        expected: Array,
    ) -> tuple[AlignedSeries, Array, Array]:
        """Keep the plain fit where it is far better, unless it overlooks a rare early event."""
        chaos, mse = self.plain.surrogate.polynomial, mse[0]
        own = self.plain.error * chaos.variance
        gap = ((chaos.function(probes) - expected) ** 2).mean(axis=0)
        rounding = (1e3 * EPSILON * abs(self.values).max()) ** 2
        better = (
            (own <= 0.1 * mse) & (self.plain.error < GOOD_ENOUGH) & (gap <= 10 * mse + rounding)
        )
        columns, part = np.flatnonzero(better), None
        if len(columns):
            function = chaos.function.with_coefficients(chaos.function.coefficients[:, columns])
            small, loadings = function.compressed(1e-6)
            unlimited = np.outer([-np.inf, np.inf], np.ones(len(self.space)))
            part = LowRank(small, loadings, function.mean, unlimited)
            mse[columns] = own[columns] + 1e-6 * chaos.variance[columns]
        name = scheme.rule.name
        found = AlignedSeries(self.space, whole, name, self.at, self.order, columns, part)
        return found, predicted, mse
