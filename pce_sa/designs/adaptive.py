"""A dimension-adaptive sparse grid on Leja nodes, grown one run at a time.

After Gerstner and Griebel (2003), and Narayan and Jakeman (2014) for the nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs import rules
from pce_sa.designs.fixed import check_extra, extra_option
from pce_sa.designs.grid import Axis, Grid, Sparse, dense, moved, nodes_at, product, smolyak_grid
from pce_sa.errors import positive_number, whole_number
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space

MAX_BUDGET = 20_000
MAX_LEVEL = 40
FARTHEST_SCORE = 6.5
MAX_PROBES = 24
PROBE_EVERY = 10
NEGLIGIBLE = 1e-24


@dataclass(frozen=True, repr=False)
class AdaptiveGrid:
    """A sparse grid that grows where variance is still missing, over all outputs at once.

    Parameters
    ----------
    budget
        The most runs of the grid.
    tolerance
        Stop once the result is trusted, with no interval wider than this on either side.
    batch
        The least runs that start together; raise it to keep more workers busy.
    extra
        Further runs off the grid once it has spent its budget, as for `SparseGrid`.

    Examples
    --------
    >>> analyze(model, inputs, AdaptiveGrid(200, tolerance=0.01)).runs < 200
    True
    """

    budget: int
    _: KW_ONLY
    tolerance: float | None = None
    batch: int = 8
    extra: int = 0

    def __post_init__(self) -> None:
        check_extra(self)
        object.__setattr__(self, "budget", whole_number("budget", self.budget, 1, MAX_BUDGET))
        object.__setattr__(self, "batch", whole_number("batch", self.batch, 1))
        if self.tolerance is not None:
            positive_number("tolerance", self.tolerance)

    def __repr__(self) -> str:
        tolerance = "" if self.tolerance is None else f", tolerance={self.tolerance}"
        batch = "" if self.batch == 8 else f", batch={self.batch}"
        return f"AdaptiveGrid({self.budget}{tolerance}{batch}{extra_option(self.extra)})"


class GridSearch:
    """Call `propose`, run the points, call `observe` with all outputs so far, and repeat.

    Each multi-index is one run. Its surplus, the run's distance from the surrogate of the
    multi-indices below it, tells how much its neighbours are likely to add. Every tenth run is a
    probe off the grid, which shows what the grid has overlooked. The stream of points does not
    depend on the budget, so a larger budget extends a smaller one.
    """

    def __init__(self, space: Space, design: AdaptiveGrid, seed: int):
        self._design = design
        self._compact = [variable.compact for variable in space.variables]
        self._axes = []
        for i, variable in enumerate(space.variables):
            # Off centre, and differently for each input, so that no effect vanishes by symmetry.
            start = variable.from_score(np.array([0.15 + 0.2 * (i * 0.618 % 1)]))[0]
            count = min(variable.max_degree, MAX_LEVEL) + 1
            sequence = rules.leja(variable, count, start)
            if not self._compact[i] and not variable.discrete:
                # Runs far out in a tail are wasted on little probability, and break models.
                near = abs(variable.law.to_score(variable.physical(sequence))) < FARTHEST_SCORE
                count = max(int(np.logical_and.accumulate(near).sum()), 6)
            self._axes.append(Axis(variable, [sequence[: k + 1] for k in range(count)]))
        scores = sobol_scores(MAX_PROBES + design.extra, len(space), rng=seed)
        self._probes = space.from_scores(scores)
        self._stream: list[Sparse | None] = []  # None marks a probe
        self._row: dict[Sparse, int] = {}
        self._frontier: dict[Sparse, None] = {(): None}
        self._variance: dict[Sparse, float] = {}
        self._overlooked = False

    @property
    def probe_rows(self) -> list[int]:
        return [row for row, index in enumerate(self._stream) if index is None]

    def propose(self) -> Array:
        """The next batch of standardised points; empty when there is nothing left to run."""
        start, probed = len(self._stream), len(self.probe_rows)
        size = max(self._design.batch, start // 5, 0 if start else len(self._axes) + 1)
        indicators = {index: self._indicator(index) for index in self._frontier}
        points = []
        for row in range(start, min(start + size, self._design.budget)):
            if not indicators:
                break
            if (
                row % PROBE_EVERY == PROBE_EVERY - 1
                and probed < MAX_PROBES
                and row > len(self._axes)
            ):
                self._stream.append(None)
                points.append(self._probes[probed])
                probed += 1
                continue
            if row <= len(self._axes) or row % (2 if self._overlooked else 7) == 0:
                index = min(
                    indicators, key=lambda i: (sum(k for _, k in i), len(i), -indicators[i])
                )
            else:
                index = max(indicators, key=indicators.__getitem__)
            self._variance[index] = min(indicators.pop(index), 1.0) / 4  # a guess until it has run
            indicators.update({child: self._indicator(child) for child in self._accept(index)})
            points.append(nodes_at(self._axes, [index])[0])
        return np.array(points).reshape(-1, len(self._axes))

    def propose_extra(self) -> Array:
        """The probes that follow those so far."""
        points = self._probes[len(self.probe_rows) :][: self._design.extra]
        self._stream += [None] * len(points)
        return points

    def observe(self, outputs: Sequence[Array]) -> None:
        """Take each output's values (runs, size) for every point so far; NaN where a run failed."""
        indices = list(self._row)
        norms = np.array([math.prod(self._norm(i, k) for i, k in index) for index in indices])
        differences = self._differences()
        probes = self._newton_basis(self._probes[: len(self.probe_rows)])
        variance, missed = np.zeros(len(indices)), 0.0
        for values in outputs:
            surplus = self._surpluses(values, differences)
            squares = surplus[1:] ** 2 * norms[1:, None]
            total = squares.sum(axis=0)
            noise = (1e-14 * np.nanmax(abs(values), initial=0)) ** 2
            scale = np.maximum(total, max(0.01 * total.max(), noise, 1e-300))
            variance[1:] = np.maximum(variance[1:], (squares / scale).max(axis=1))
            residuals = np.nan_to_num(values[self.probe_rows] - probes @ surplus)
            with np.errstate(over="ignore"):
                missed = max(missed, float((residuals**2 / scale).sum(axis=0).max()))
        # Rounded, so that the last bits of arithmetic do not decide which point is run.
        self._variance = {i: float(f"{max(e, NEGLIGIBLE):.5e}") for i, e in zip(indices, variance)}
        expected = sum(min(self._indicator(index), 1.0) for index in self._frontier)
        self._overlooked = missed / max(len(probes), 1) > 3 * expected + 1e-16

    def grid(self) -> tuple[Grid, Array]:
        """The grid so far, and the row of each of its nodes among the proposed points."""
        grid = smolyak_grid(self._axes, list(self._row), nested=True)
        nodes = nodes_at(self._axes, list(self._row))
        rows = {node.tobytes(): row for node, row in zip(nodes, self._row.values())}
        return grid, np.array([rows[node.tobytes()] for node in grid.xi])

    def _accept(self, index: Sparse) -> list[Sparse]:
        """Put a multi-index in the grid, and return those that this makes admissible."""
        self._row[index] = len(self._stream)
        self._stream.append(index)
        del self._frontier[index]
        degrees = dict(index)
        children = [
            moved(index, i, 1)
            for i, axis in enumerate(self._axes)
            if degrees.get(i, 0) + 1 < len(axis.levels)
        ]
        ready = [c for c in children if all(moved(c, i, -1) in self._row for i, _ in c)]
        self._frontier.update(dict.fromkeys(ready))
        return ready

    def _indicator(self, index: Sparse) -> float:
        """The share of variance that a multi-index is expected to add."""
        if len(index) <= 1 and (
            not index or index[0][1] == 1 or self._axes[index[0][0]].variable.categorical
        ):
            return math.inf
        logs = []
        for i, k in index:
            parent = self._variance[moved(index, i, -1)]
            # One surplus can be small by chance; two in a row rarely are.
            before = self._variance[moved(index, i, -2)] if k > 2 else 0.0
            if k > 4 and not self._compact[i] and parent > 2 * self._early_variance(index, i):
                return NEGLIGIBLE  # in an unbounded input, growing surpluses mean divergence
            logs.append(math.log(max(parent, 0.03 * before, NEGLIGIBLE)))
        return math.exp((min(logs) + sum(logs) / len(logs)) / 2)

    def _early_variance(self, index: Sparse, axis: int) -> float:
        level = dict(index)[axis]
        return max(self._variance[moved(index, axis, k - level)] for k in (1, 2, 3))

    def _norm(self, axis: int, level: int) -> float:
        return float((self._axes[axis].matrix(level)[:, -1] ** 2).sum())

    def _newton(self, axis: int, xi: Array, top: int) -> Array:
        """Row k: the polynomial of degree k that is 1 at node k and 0 at the earlier ones."""
        psi = self._axes[axis].variable.polynomials(xi, top)
        return np.array([self._axes[axis].matrix(k)[:, -1] @ psi[: k + 1] for k in range(top + 1)])

    def _newton_basis(self, xi: Array) -> Array:
        basis = np.ones((len(self._row), len(xi)))
        for i, degrees in enumerate(dense(list(self._row), len(self._axes)).T):
            basis *= self._newton(i, xi[:, i], degrees.max())[degrees]
        return basis.T

    def _differences(self) -> list[tuple[list[int], Array]]:
        """For each multi-index, those below it and their Newton polynomials at its node."""
        position = {index: k for k, index in enumerate(self._row)}
        tops = dense(list(self._row), len(self._axes)).max(axis=0)
        tables = [self._newton(i, axis.nodes, tops[i]) for i, axis in enumerate(self._axes)]
        found = []
        for index in self._row:
            weights = np.ones(1)
            for i, k in index:
                weights = np.outer(weights, tables[i][: k + 1, k]).ravel()
            below = product([(i, range(k + 1)) for i, k in index])[:-1]
            found.append(([position[lower] for lower in below], weights[:-1]))
        return found

    def _surpluses(self, values: Array, differences: list[tuple[list[int], Array]]) -> Array:
        surplus = values[list(self._row.values())]
        if np.isnan(surplus[0]).any():
            surplus[0] = np.nanmedian(values, axis=0)
        for k, (below, weights) in enumerate(differences[1:], start=1):
            surplus[k] = np.nan_to_num(surplus[k] - weights @ surplus[below])
        return surplus
