"""A run's clock: piecewise linear from a common time to the run's own, through its landmarks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array, blocks

SHORTEST_GAP = 1e-6  # of the span, between two landmarks


@dataclass(frozen=True)
class Warping:
    """How the gaps between landmarks are fitted, and how time runs outside them."""

    logarithmic: bool = True
    stretch_before: bool = True  # between the start and the first landmark; else time is shifted
    stretch_after: bool = False  # at the pace of the last two gaps; else time is shifted

    def coded(self, gaps: Array) -> Array:
        gaps = np.maximum(gaps, SHORTEST_GAP)
        return np.log(gaps) if self.logarithmic else gaps

    def gaps(self, coded: Array) -> Array:
        gaps = np.exp(np.minimum(coded, 3)) if self.logarithmic else coded
        return np.clip(gaps, SHORTEST_GAP, 20)

    def knots(self, gaps: Array, reference: Array) -> Array:
        """(runs, landmarks + 2) times, in spans from the start. The outer two bound every run."""
        landmarks = np.cumsum(gaps, axis=1)
        first = landmarks[:, :1] * 0 if self.stretch_before else landmarks[:, :1] - 1
        pace = gaps[:, -2:].sum(axis=1, keepdims=True) / reference[-2:].sum()
        pace = np.clip(pace, 0.1, 10) if self.stretch_after else 1
        return np.hstack([first, landmarks, landmarks[:, -1:] + 10 * pace])


@dataclass(frozen=True, eq=False)
class CommonTime:
    """The clock on which runs are compared, with `each` even nodes between any two `edges`."""

    warping: Warping
    reference: Array  # its gaps between landmarks
    edges: Array  # they include the landmarks
    each: int

    @property
    def nodes(self) -> Array:
        places = np.arange((len(self.edges) - 1) * self.each + 1) / self.each
        return np.interp(places, np.arange(len(self.edges)), self.edges)

    def knots(self, coded: Array) -> Array:
        return self.warping.knots(self.warping.gaps(coded), self.reference)

    def own_times(self, knots: Array, common: Array) -> Array:
        """Each run's times at some common ones."""
        marks = self.warping.knots(self.reference[None], self.reference)[0]
        return knots @ np.array([np.interp(common, marks, unit) for unit in np.eye(len(marks))])

    def on_own_time(self, knots: Array, curves: Callable[[slice], Array], at: Array) -> Array:
        """`curves(rows)` are (rows, nodes, channels). Gives them at each run's own times `at`.

        Each is held at its ends. Laid end to end, a block of curves takes one interpolation.
        """
        edges, count = self.own_times(knots, self.edges), (len(self.edges) - 1) * self.each + 1
        parts = []
        for rows in blocks(len(knots), count, 2**15):
            times, values = edges[rows], curves(rows)
            run = np.arange(len(times))[:, None]
            offsets = (max(times.max(), 1) - min(times.min(), 0) + 1) * run
            # The last node is approached from below, so that it has a next one.
            numbers = np.minimum(self.each * np.arange(times.shape[1]), count - 1 - 1e-9)
            numbers = numbers + count * run
            before, after = np.minimum(times[:, :1], 0) - 0.1, np.maximum(times[:, -1:], 1) + 0.1
            padded = np.hstack([before, times, after])
            numbers = np.hstack([numbers[:, :1], numbers, numbers[:, -1:]])
            place = np.interp((at + offsets).ravel(), (padded + offsets).ravel(), numbers.ravel())
            node, values = place.astype(np.intp), values.reshape(-1, values.shape[2])
            low, rise = values.take(node, axis=0), values[1:].take(node, axis=0)
            rise -= low
            rise *= (place - node)[:, None]
            parts.append((low + rise).reshape(len(times), len(at), -1))
        return np.concatenate(parts)
