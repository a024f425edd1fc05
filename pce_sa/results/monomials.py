"""An expansion as a numpoly polynomial in the physical inputs."""

from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, warn
from pce_sa.inputs.dependencies import import_quietly
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable, variable_for
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import Basis, unique_rows
from pce_sa.surrogate.interface import Polynomial
from pce_sa.surrogate.layout import Layout

TOLERANCE = 1e-6
MAX_DEPENDENT_TERMS = 3000


def to_numpoly(chaos: Polynomial, layout: Layout) -> Any:
    """The indeterminates q0, q1, ... are the inputs in order."""
    space, function = chaos.space, chaos.function
    if any(variable.categorical for variable in space.variables):
        raise InputError(
            "A Choice is not a number, so no polynomial holds it; fix it with what_if() first."
        )
    numpoly = import_quietly("numpoly")
    expansion = _in_marginal_variables(space, function) if space.hidden_blocks else function
    xi = space.from_scores(sobol_scores(64, len(space), rng=1))
    x = space.physical(xi)
    with np.errstate(all="ignore"):
        for i, variable in enumerate(expansion.variables):
            expansion = expansion.mapped(i, _monomials(variable, expansion.degree(i)), variable)
        powers = np.ones((len(x), len(expansion.indices)))
        for column, exponents in zip(x.T, expansion.indices.T):
            powers *= column[:, None] ** exponents
        miss = np.sqrt(np.mean((powers @ expansion.coefficients - function(xi)) ** 2))
        relative = miss / (np.sqrt(chaos.variance.mean()) or np.inf)
    if not relative <= TOLERANCE:
        warn(
            "Monomials in the physical inputs cannot hold this "
            "surrogate: the polynomial is off by "
            f"{relative:.1g} standard deviations, through rounding or "
            "a transformed input. Use predict()."
        )
    return numpoly.polynomial_from_attributes(
        expansion.indices.astype(int),
        list(layout.unfold(expansion.coefficients)),
        names=tuple(f"q{i}" for i in range(len(space))),
        retain_names=True,
    )


def _monomials(variable: Variable, degree: int) -> Array:
    """Row k: psi_k by powers of x; for a warped input, the nearest polynomial of this degree."""
    plain = variable.unwarped()
    top = min(degree, plain.max_degree)
    alpha, beta = plain.recurrence.alpha, plain.recurrence.beta
    matrix = np.zeros((top + 1, top + 1))
    matrix[0, 0] = 1
    for k in range(top):
        times_xi = (np.roll(matrix[k], 1) - plain.centre * matrix[k]) / plain.scale
        matrix[k + 1] = (
            times_xi - alpha[k] * matrix[k] - (beta[k - 1] * matrix[k - 1] if k else 0)
        ) / beta[k]
    if plain is variable:
        return matrix
    values, mass = variable.law.atoms
    own = variable.polynomials(variable.standardise(values), degree)
    return (own * mass) @ plain.polynomials(plain.standardise(values), top).T @ matrix


def _in_marginal_variables(space: Space, expansion: Expansion) -> Expansion:
    """Refit in the physical inputs, which is exact where they are linear in the hidden ones."""
    expansion = expansion.pruned(1e-24)
    indices = expansion.indices
    for members, _ in space.hidden_blocks:  # any degree of a block may move to any of its members
        while len(indices) <= MAX_DEPENDENT_TERMS:
            grown = [indices]
            for source in members:
                lowered = indices[indices[:, source] > 0]
                lowered[:, source] -= 1
                grown += [
                    lowered,
                    *(lowered + (np.arange(len(space)) == target) for target in members),
                ]
            before, indices = len(indices), unique_rows(np.vstack(grown).astype(np.int16))[0]
            if len(indices) == before:
                break
    if len(indices) > MAX_DEPENDENT_TERMS:
        raise InputError(
            "In the dependent inputs this takes over "
            f"{MAX_DEPENDENT_TERMS} monomials; use predict()."
        )
    variables = tuple(variable_for(law).unwarped() for law in space.laws)
    indices = indices[(indices <= [variable.max_degree for variable in variables]).all(axis=1)]
    xi = space.from_scores(1.3 * sobol_scores(3 * len(indices) + 256, len(space)))
    own = np.column_stack([v.standardise(x) for v, x in zip(variables, space.physical(xi).T)])
    coefficients = np.linalg.lstsq(Basis(variables, indices)(own).T, expansion(xi))[0]
    return Expansion(variables, indices, coefficients)
