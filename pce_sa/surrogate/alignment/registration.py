"""Register the runs on their landmarks, and regress the clocks and the aligned curves.

After the stochastic time warping of Mai and Sudret (2017), with piecewise-linear clocks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.surrogate.alignment.clock import CommonTime, Warping
from pce_sa.surrogate.alignment.curves import INSTANTANEOUS, as_curves
from pce_sa.surrogate.alignment.landmarks import Typical
from pce_sa.surrogate.regression.bayesian import LinearModel, LowRank
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.training import Learner, Training

LEAST_RUNS = 2  # that reach a part of the aligned curve, for it to be fitted
SEGMENTS = 48
NODES_PER_LANDMARK = 20
NODES = (300, 1500)


@dataclass(frozen=True, eq=False)
class Registration:
    """Times are in spans from the start."""

    common: CommonTime
    clock: LowRank  # the coded gaps between landmarks
    shape: LowRank  # the aligned curve, (nodes, channels) flattened

    def __call__(self, xi: Array, at: Array) -> Array:
        """(n, at, channels)."""
        return self.from_scores(self.clock.scores(xi), self.shape.scores(xi), at)

    def from_scores(self, of_clock: Array, of_shape: Array, at: Array) -> Array:
        knots = self.common.knots(of_clock @ self.clock.loadings + self.clock.mean)
        scores, nodes = np.insert(of_shape, 0, 1, axis=1), len(self.common.nodes)
        loadings = np.vstack([self.shape.mean, self.shape.loadings])

        def curves(rows: slice) -> Array:
            return (scores[rows] @ loadings).reshape(-1, nodes, loadings.shape[1] // nodes)

        return self.common.on_own_time(knots, curves, at)


class Registrar:
    """Runs as curves, whose time goes from 0 at their common start to 1 at the last instant."""

    def __init__(self, runs: Training):
        layout, steps = runs.layout, runs.steps
        assert layout is not None and layout.time is not None
        places = np.moveaxis(layout.unfold(np.arange(runs.y.shape[1])), layout.time_axis, 0)
        self.runs, self.order = runs, np.argsort(places.ravel())
        start = min(max(time[0] for time, _ in steps), layout.time[0]) if steps else layout.time[0]
        span = layout.time[-1] - start
        self.at = (layout.time - start) / span
        scaled = steps and [((time - start) / span, values) for time, values in steps]
        self.curves = as_curves(self.at, runs.y[:, places.reshape(len(places), -1)], scaled)
        self.typical = Typical.of(self.curves)
        self.solver = LinearModel.learnt(runs).solver
        self.jump = 2 * sum(curve.jumps for curve in self.curves) > len(self.curves)

    def screened(self, landmarks: Array, repeats: bool, warping: Warping) -> Array:
        """Leave-one-out predictions under the neutral prior: rough, but done in milliseconds."""
        coded = self._gaps(landmarks, repeats, warping, self.solver)
        common, table = self._aligned(warping, coded, repeats, NODES[0])
        return self._composed(common, self.solver.left_out(coded), self.solver.left_out(table))

    def registered(
        self, inner: Learner, landmarks: Array, repeats: bool, warping: Warping
    ) -> tuple[Registration, Array]:
        """With clock and shape fitted by `inner`. Also gives the leave-one-out predictions."""
        solver, has_first = self.solver, ~np.isnan(landmarks[:, 0])
        if not has_first.all():
            first = warping.coded(landmarks[has_first, :1])
            solver = LinearModel.learnt(self.runs, first, has_first).solver
        coded = self._gaps(landmarks, repeats, warping, solver)
        clock, left_out_gaps = self._low_rank(inner, coded)
        # On the fitted clock, what noise does to a landmark stays out of the aligned curve.
        # But a jump stays sharp only on the very time at which each run has it.
        fitted = coded if self.jump else clock(self.runs.xi)
        common, table = self._aligned(warping, fitted, repeats, NODES[1])
        shape, left_out = self._low_rank(inner, table)
        return Registration(common, clock, shape), self._composed(common, left_out_gaps, left_out)

    def _low_rank(self, inner: Learner, table: Array) -> tuple[LowRank, Array]:
        fitted = inner(self.runs.with_values(table))
        assert fitted and isinstance(fitted.function, LowRank)
        return fitted.function, fitted.left_out

    def _gaps(self, landmarks: Array, repeats: bool, warping: Warping, solver: Solver) -> Array:
        """Coded, with those that a run lacks predicted from the other runs."""
        coded = warping.coded(np.diff(landmarks, axis=1, prepend=0))
        if repeats:  # each gap of a cycle is much like the one before
            first = solver.completed(coded[:, :2])
            changes = self.solver.completed(np.diff(coded[:, 1:], axis=1))
            return np.hstack([first[:, :1], np.cumsum(np.hstack([first[:, 1:], changes]), axis=1)])
        gaps = warping.gaps(solver.completed(coded))
        for row, curve in enumerate(self.curves):
            if (k := int(np.isfinite(landmarks[row]).sum())) < gaps.shape[1]:
                gaps[row, k] = max(gaps[row, k], min(curve.time[-1], 1) - gaps[row, :k].sum())
        return warping.coded(gaps)

    def _aligned(
        self, warping: Warping, coded: Array, repeats: bool, most: int
    ) -> tuple[CommonTime, Array]:
        """The runs on a common clock, with the late parts that slow runs lack predicted."""
        reference = np.median(warping.gaps(coded), axis=0)
        knots = warping.knots(warping.gaps(coded), reference)
        marks = warping.knots(reference[None], reference)[0]
        spans = np.array([np.interp([0, 1], clock, marks) for clock in knots])
        reached = np.sort([np.interp(c.time[-1], k, marks) for c, k in zip(self.curves, knots)])
        period = reference[-2:].sum()
        periodic = repeats and warping.stretch_after and len(reference) >= 6
        known = reached[-min(MIN_RUNS if periodic else LEAST_RUNS, len(knots))]
        last = min(1.1 * spans.max(), known + 2 * period * periodic)
        edges = self._edges(knots, marks, spans.min(), last)
        count = np.clip(NODES_PER_LANDMARK * len(marks) + len(self.at) // 2, NODES[0], most)
        common = CommonTime(warping, reference, edges, max(int(count) // len(edges), 2))
        nodes = common.nodes
        times = common.own_times(knots, nodes[nodes <= known + 1e-9])
        table = np.empty((*times.shape, self.curves[0].values.shape[1]))
        for row, clock, curve in zip(table, times, self.curves):
            for k, channel in enumerate(curve.values.T):
                row[:, k] = np.interp(clock, curve.time, channel)
            row[clock > curve.time[-1] + 1e-6] = np.nan
        # Outside a cycle, what a run lacks is best predicted as a change from what it has.
        given = table if periodic else np.diff(table, axis=1, prepend=0)
        table = self.solver.completed(given.reshape(len(table), -1)).reshape(table.shape)
        table = table if periodic else np.cumsum(table, axis=1)
        while table.shape[1] < len(nodes):  # each cycle changes as much as the one before did
            known_nodes, later = np.split(nodes, [table.shape[1]])
            later = later[: max(np.searchsorted(later, known_nodes[-1] + period), 1)]
            curve = interpolate.make_interp_spline(known_nodes, table, 1, axis=1)
            table = np.hstack([table, 2 * curve(later - period) - curve(later - 2 * period)])
        return common, table.reshape(len(table), -1)

    def _edges(self, knots: Array, marks: Array, first: float, last: float) -> Array:
        """They crowd where the aligned curves change, as at a jump."""
        samples = [np.linspace(first, last, 4 * NODES[0])]
        for curve, clock in list(zip(self.curves, knots))[:: max(1, len(knots) // 12)]:
            steps = np.interp(np.linspace(0, 1, NODES[0]), curve.progress, curve.time)
            samples.append(np.interp(steps, clock, marks))
        pooled = np.concatenate(samples)
        inside = pooled[(pooled >= first) & (pooled <= last)]
        edges = np.quantile(inside, np.linspace(0, 1, SEGMENTS))
        if self.jump:
            marks = np.add.outer(marks, [-INSTANTANEOUS, 0, INSTANTANEOUS]).ravel()
        return np.unique(np.append(edges, marks[(marks > first) & (marks < last)]).round(10))

    def _composed(self, common: CommonTime, coded: Array, shapes: Array) -> Array:
        shapes = shapes.reshape(len(shapes), len(common.nodes), -1)
        series = common.on_own_time(common.knots(coded), shapes.__getitem__, self.at)
        return series.reshape(len(series), -1)[:, self.order]
