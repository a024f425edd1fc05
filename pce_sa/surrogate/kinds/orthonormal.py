"""Make polynomials of a copula's marginals orthonormal under its joint law, by integration."""

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.blocks import Block
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.components import principal_directions
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import Basis, unique_rows
from pce_sa.surrogate.kinds.polynomial import PolynomialChaos
from pce_sa.surrogate.tuning import WORK

RADIUS = 7.0  # of the ball of normal scores over which we integrate


def with_orthonormal_basis(space: Space, function: Expansion) -> tuple[PolynomialChaos, float]:
    """Also gives the relative error that integration may leave in a variance."""
    expansion, error = function, 0.0
    for members, block in space.direct_blocks:
        expansion, uncertainty = _orthonormalised(space, expansion, members, block)
        error += uncertainty
    return PolynomialChaos(space, expansion, function if space.direct else None), error


def _orthonormalised(
    space: Space, expansion: Expansion, members: list[int], block: Block
) -> tuple[Expansion, float]:
    """In the result a block's multi-index only numbers its orthonormal functions."""
    padded = np.insert(expansion.indices, 0, 0, axis=0)
    terms, term_of = unique_rows(padded[:, members])
    if len(terms) == 1:
        return expansion, 0.0
    padded[:, members] = 0
    others, other_of = unique_rows(padded)
    table = np.zeros((len(terms), len(others), expansion.coefficients.shape[1]))
    table[term_of[1:], other_of[1:]] = expansion.coefficients
    flat = table.reshape(len(terms), -1)

    w, mass, uncertainty = _rule(block, len(members), len(terms))
    basis, gram = Basis([space.variables[i] for i in members], terms), np.zeros((len(terms),) * 2)
    for rows in blocks(len(w), len(terms), 2**22):
        psi = basis(space.block_variables(members, block, w[rows])) * np.sqrt(mass[rows])
        gram += psi @ psi.T
    means = gram[0, 1:]
    sizes, directions = np.linalg.eigh(gram[1:, 1:] - np.outer(means, means))
    varying = (directions * np.sqrt(np.maximum(sizes, 0))).T @ flat[1:]
    scale = np.tile(np.where(expansion.variance > 0, np.sqrt(expansion.variance), 1), len(others))
    varying = principal_directions((varying / scale).T, 1e-14) @ varying

    coefficients = np.vstack([flat[0] + means @ flat[1:], varying])
    indices = np.tile(others, (len(coefficients), 1))
    indices[:, members] = np.repeat(terms[: len(coefficients)], len(others), axis=0)
    orthonormal = Expansion(expansion.variables, indices, coefficients.reshape(len(indices), -1))
    return orthonormal.pruned(1e-20), uncertainty


def _rule(block: Block, width: int, terms: int) -> tuple[Array, Array, float]:
    """Scores, their probabilities and the rule's accuracy: a lattice if it can be fine enough."""
    count = int(np.clip(WORK / (block.cost + terms**2 / 30), 2**13, 2**18))
    step = max(0.06, 2 * RADIUS * (count * (1.9 if width == 3 else 1)) ** (-1 / width))
    if step < 0.25 and not block.has_discrete:
        along = np.arange(-RADIUS, RADIUS, step)
        w = np.stack(np.meshgrid(*[along] * width), axis=-1).reshape(-1, width)
        w = w[(w**2).sum(axis=1) < RADIUS**2]
        mass, uncertainty = np.exp(-(w**2).sum(axis=1) / 2), 1e-6
    else:
        # Slightly too wide a sample, weighted back, reaches the tails that variances feel.
        count, stretch = 2 ** int(np.log2(count)), 1 + 0.4 / np.sqrt(width)
        w = stretch * sobol_scores(count, width)
        mass = np.exp(-(w**2).sum(axis=1) * (1 - stretch**-2) / 2)
        uncertainty = 0.25 / np.sqrt(count)  # a quarter of what random points would leave
    return w, mass / mass.sum(), uncertainty
