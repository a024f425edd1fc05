"""The likeliest values at the few nodes that a grid lacks.

Coefficients and residuals are linear in those values. Each is given a normal prior of the size of
its like, so the values follow by weighted least squares, with a covariance.
"""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.designs.grid import Grid
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.projection.transform import project
from pce_sa.surrogate.tuning import LARGEST_SOLVE, ROUNDING, SWEEPS

MOST_CELLS = 2**25  # nodes times those that are lacking
DRAWS = 8


def can_complete(grid: Grid, lacking: int) -> bool:
    return lacking <= grid.most_lacking and lacking * len(grid.xi) <= MOST_CELLS


def completed(grid: Grid, variables: Sequence[Variable], values: Array) -> tuple[Array, Array]:
    """`values` (nodes, columns) with their rows of NaN filled in.

    Also gives draws (terms, `DRAWS`) of the error that this leaves in the coefficients of a column
    of unit variance.
    """
    rng, lacking = np.random.default_rng(0), np.flatnonzero(np.isnan(values[:, 0]))
    filled, units = values.copy(), np.zeros((len(values), len(lacking)))
    central = np.argmin((grid.xi**2).sum(axis=1) + np.where(np.isnan(values[:, 0]), np.inf, 0))
    filled[lacking], units[lacking, np.arange(len(lacking))] = values[central], 1
    checked = np.union1d(lacking, rng.permutation(len(values))[:LARGEST_SOLVE])
    checked = checked if len(grid.xi) > len(grid.indices) else checked[:0]

    def misfits(table: Array) -> Array:
        expansion = project(grid, variables, table, np.zeros(table.shape[1], bool))
        residuals = expansion(grid.xi[checked]) - table[checked]
        return np.vstack([expansion.coefficients, residuals])

    slopes, start = misfits(units), misfits(filled - values[central])
    terms, present = len(grid.indices), start
    for _ in range(2 * SWEEPS):
        variance = (present[1:terms] ** 2).sum(axis=0)
        squares = share_or_zero(present**2, variance).sum(axis=1) / max(np.sum(variance > 0), 1)
        sizes = _prior_variances(grid, variables, squares, len(lacking))
        inverse = np.linalg.pinv(slopes[1:] / np.sqrt(sizes)[:, None])
        steps = -inverse / np.sqrt(sizes) @ start[1:]
        present = start + slopes @ steps
    filled[lacking] += steps
    return filled, slopes[:terms] @ (inverse @ rng.normal(size=(len(sizes), DRAWS)))


def _prior_variances(
    grid: Grid, variables: Sequence[Variable], squares: Array, lacking: int
) -> Array:
    """Of each term but the constant, and of the residuals: its own square, and those of its degree
    in proportion to its inputs' importance."""
    terms = len(grid.indices)
    involves = Expansion(tuple(variables), grid.indices, squares[:terms, None]).involves[1:]
    importance = squares[1:terms] @ involves + 0.01 / len(variables)
    usual = np.append(np.exp(involves @ np.log(importance)), np.ones(len(squares) - terms))
    degrees = grid.indices[1:].sum(axis=1)
    # The highest degrees are pooled, or the lacking values could make them all zero.
    degrees = degrees.clip(max=np.sort(degrees)[-min(4 * lacking, len(degrees))])
    kinds = np.append(degrees, np.zeros(len(squares) - terms, int))
    means = share_or_zero(np.bincount(kinds, squares[1:]), np.bincount(kinds, usual))
    return (means[kinds] * usual + squares[1:]) / 2 + ROUNDING
