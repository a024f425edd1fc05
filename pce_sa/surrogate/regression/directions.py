"""Local averages of a random field that the output follows, as variables of their own.

The value at one point is spread over hundreds of modes, which no budget resolves one by one. So
averages of all widths and places are tested against what the modes explain, by marginal likelihood
(Tipping and Faul 2003). The modes are then rotated, which leaves them standard normal.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import mode_variables
from pce_sa.surrogate.regression.prior import Prior, features, learn_prior, prior_runs
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.tuning import RESOLVED

RUNS_A_DIRECTION = 12
MOST_PARTNERS = 8  # other inputs, whose products with an average are tested too
WIDTH_RATIO = 2**0.5


def with_directions(space: Space, x: Array, y: Array) -> Space:
    """`y` (runs, columns) are the output's leading components."""
    few = prior_runs(space.variables)
    x, y = x[:few], (y - y.mean(axis=0))[:few]
    averages = {n: _averages(field) for n, field in space.fields.items() if len(field) > 1}
    scalars = [i for i, name in enumerate(space.names) if name not in space.fields]
    partners = space.standardise(x).T[scalars[:MOST_PARTNERS]]
    # Choosing one of so many is paid for, as in a description length.
    penalty = np.log(sum(map(len, averages.values())) * (2 + len(partners)) or 1)
    chosen: dict[str, list[Array]] = {name: [] for name in averages}
    best, prior = space, learn_prior(space.variables, space.standardise(x), y)
    for _ in range(len(x) // RUNS_A_DIRECTION):
        solver = _solver(best, prior, x)
        if np.mean((solver.left_out(y) - y)[:, 0] ** 2) < RESOLVED * y[:, 0].var():
            break
        gains = {
            name: _gains(solver.precision, y, x[:, space.columns_of(name)] @ unit.T, partners)
            for name, unit in averages.items()
            if len(chosen[name]) < unit.shape[1] - 1
        }
        if not gains or gains[name := max(gains, key=lambda n: gains[n].max())].max() < penalty / 2:
            break
        chosen[name].append(averages[name][gains[name].argmax()])
        tried = _rotated(space, chosen)
        other = learn_prior(tried.variables, tried.standardise(x), y)
        if other.deviance > prior.deviance - penalty:
            break
        best, prior = tried, other
    return best


def _solver(space: Space, prior: Prior, x: Array) -> Solver:
    psi = features(space.variables, space.standardise(x))
    return Solver(prior.kernel(psi, psi) + prior.noise * np.eye(len(x)))


def _averages(field: KarhunenLoeve) -> Array:
    """Unit vectors among the modes: each mode, each point, and Gaussian windows of all widths."""
    points, shapes = field.scaled_points[field.landmarks], field.landmark_shapes
    apart = distance.squareform(distance.pdist(points))
    nearest = np.where(apart > 0, apart, np.inf).min(axis=1)
    averages, width = [np.eye(len(field)), shapes], np.quantile(nearest, 0.1)
    while width < 2 * apart.max():
        centres, free = [], np.ones(len(points), bool)
        while free.any():  # a third of a width apart
            centres.append(int(free.argmax()))
            free &= apart[centres[-1]] > width / 3
        averages.append(np.exp(-((apart[centres] / width) ** 2) / 2) * field.measure @ shapes)
        width *= WIDTH_RATIO
    table = np.vstack(averages)
    return share_or_zero(table, np.linalg.norm(table, axis=1, keepdims=True))


def _gains(precision: Array, y: Array, values: Array, partners: Array) -> Array:
    """In log likelihood, from each column of `values`, its square, or a product with a partner."""
    solved, gains = precision @ y, []
    for terms in values, values**2, *(values * partner[:, None] for partner in partners):
        sizes = np.einsum("na,na->a", terms, precision @ terms)[:, None] * (y * solved).sum(axis=0)
        explained = share_or_zero((terms.T @ solved) ** 2, sizes).clip(0, 1 - 1e-12)
        gains.append(-len(y) / 2 * np.log1p(-explained).mean(axis=1))
    return np.max(gains, axis=0)


def _rotated(space: Space, directions: dict[str, list[Array]]) -> Space:
    """The directions come first, then the modes of the field that is left once they are known."""
    variables, rotations = list(space.variables), {}
    for name, chosen in filter(lambda item: item[1], directions.items()):
        first, others = np.hsplit(linalg.qr(np.transpose(chosen))[0], [len(chosen)])
        sizes, vectors = np.linalg.eigh(others.T * space.fields[name].variances @ others)
        rotations[name] = np.hstack([first, others @ vectors[:, ::-1]])
        modes = mode_variables(name, sizes[::-1].clip(1e-300))
        modes = [replace(modes[0], field="")] * len(chosen) + modes
        for column, variable in zip(space.columns_of(name), modes):
            variables[column] = variable
    return replace(space, variables=tuple(variables), rotations=rotations)
