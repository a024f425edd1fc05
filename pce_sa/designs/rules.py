"""One-dimensional nodes, in an input's standardised variable."""

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable

# Rounded nodes come out the same on every machine, so stored runs are found again.
DECIMALS = 12


def gauss(variable: Variable, count: int) -> Array:
    """Gauss nodes; for a discrete input, the possible values nearest to them."""
    if variable.discrete:
        values = variable.standardise(variable.law.atoms[0])
        if count >= len(values):
            return values
        free = np.ones(len(values), bool)
        for node in variable.recurrence.gauss_nodes(count):
            free[np.where(free, np.round(abs(values - node), 9), np.inf).argmin()] = False
        return values[~free]
    nodes = variable.recurrence.gauss_nodes(count)
    if np.allclose(nodes, -nodes[::-1], rtol=0, atol=1e-7):
        nodes = (nodes - nodes[::-1]) / 2  # makes the centre exactly 0, shared between levels
    return np.round(nodes, DECIMALS) + 0.0


def clenshaw_curtis(variable: Variable, count: int) -> Array:
    low, high = variable.bounds
    turns = np.linspace(-0.5, 0.5, count) if count > 1 else np.zeros(1)
    return np.round((low + high) / 2 + (high - low) / 2 * np.sin(np.pi * turns), DECIMALS) + 0.0


def leja(variable: Variable, count: int, start: float = 0.0) -> Array:
    """A weighted Leja sequence that begins near `start`. Each prefix is a rule."""
    candidates, log_weight = _leja_candidates(variable)
    if variable.categorical:
        return candidates[variable.labels_by_weight[:count]]
    first = candidates[abs(candidates - start).argmin()] if variable.discrete else start
    nodes = [first]
    with np.errstate(divide="ignore"):
        while len(nodes) < count:
            log_weight = log_weight + np.log(abs(candidates - nodes[-1]))
            nodes.append(candidates[np.argmax(log_weight >= log_weight.max() - 1e-7)])
    return np.array(nodes) if variable.discrete else np.round(nodes, DECIMALS) + 0.0


def _leja_candidates(variable: Variable) -> tuple[Array, Array]:
    """Candidate nodes and the log of the root of the density there."""
    if variable.discrete:
        values, mass = variable.law.atoms
        return variable.standardise(values), np.log(mass) / 2
    low, high = variable.from_score(np.array([-7.0, 7.0]))
    edges = np.linspace(low, high, 4002)
    z = variable.law.to_score(variable.physical(edges))
    mass = np.where(z[1:] < 0, np.diff(special.ndtr(z)), -np.diff(special.ndtr(-z)))
    candidates = (edges[:-1] + edges[1:]) / 2
    log_weight = np.log(np.maximum(mass, 1e-300)) / 2
    # Like Gauss nodes, stay just inside the range: its very ends say little and break models.
    for end in variable.bounds:
        if np.isfinite(end):
            log_weight += np.log(np.maximum(abs(candidates - end), 1e-12)) / 4
    return candidates, log_weight


def values_to_coefficients(variable: Variable, nodes: Array) -> Array:
    """The matrix from values at n nodes to the n coefficients. At Gauss nodes it is the rule."""
    if variable.warp == "none":
        nodes = variable.standardise(variable.physical(nodes))  # as rounded for the model
    psi = variable.polynomials(nodes, len(nodes) - 1).T
    size = np.linalg.norm(psi, axis=1)
    return np.linalg.inv(psi / size[:, None]) / size
