"""The points at which a model was run, and their structure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.grid import Grid


@dataclass(frozen=True, eq=False)
class Points:
    x: Array  # (runs, d) physical
    grid: Grid | None = None
    #: Of the grid's nodes; -1 for one that a table lacks.
    node_rows: Array | slice = field(default_factory=lambda: slice(None))
    probe_rows: Sequence[int] = ()  # of runs off the grid that test it
    aimed_rows: Sequence[int] = ()  # of runs that were placed for a question

    @property
    def fair(self) -> Array:
        """Which runs vouch for a fit over all of the inputs; those aimed at one part do not."""
        return ~np.isin(np.arange(len(self.x)), self.aimed_rows)

    def probes_among(self, rows: Array) -> int:
        return int(np.isin(rows, self.probe_rows).sum())

    def at_nodes(self, values: Array) -> Array:
        """Their rows of `values`, with NaN where there is no run."""
        if isinstance(self.node_rows, slice):
            return values[self.node_rows]
        return np.where(self.node_rows[:, None] < 0, np.nan, values[self.node_rows])

    def without_repeats(self) -> tuple[Self, Array]:
        """With discrete inputs a probe can fall on a node. Also gives the rows that are kept."""
        _, first, same = np.unique(self.x, axis=0, return_index=True, return_inverse=True)
        kept = np.sort(first)
        moved = np.searchsorted(kept, first[same.ravel()])
        nodes = moved[self.node_rows]
        probes = np.setdiff1d(moved[list(self.probe_rows)], nodes).tolist()
        return replace(self, x=self.x[kept], node_rows=nodes, probe_rows=probes), kept


def distinct(x: Array) -> Array:
    """Discrete inputs make a sample repeat itself; a repeat is no new run."""
    return x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
