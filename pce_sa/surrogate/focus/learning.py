"""Gaussian processes that are learnt from some of the runs."""

import numpy as np
from scipy import stats

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.focus.process import PolynomialKernel, Process, StationaryKernel
from pce_sa.surrogate.regression.prior import learn_prior, neutral_prior, prior_runs
from pce_sa.surrogate.regression.solver import minimised
from pce_sa.surrogate.regression.stationary import LEAST_NOISE, Stationary, StationaryLikelihood
from pce_sa.surrogate.training import Training

NEAREST_RUNS, OTHER_RUNS = 220, 80
LEAST_NEAR = 5
UNLEARNT_LENGTH, UNLEARNT_SLOPE = 6.0, 1.5  # in the spread of the runs, and of their values
COMPONENTS = 6  # of several columns, from which a kernel is learnt
THINNEST = 1e-6  # of the runs' variance along any direction, that is stretched to 1


def kept_runs(distance: Array) -> Array:
    """Of very many, the nearest to what is asked and a fair part of the others."""
    nearest, others = np.split(np.argsort(distance, kind="stable"), [NEAREST_RUNS])
    return np.sort(np.append(nearest, np.random.default_rng(0).permutation(others)[:OTHER_RUNS]))


def nearness(distance: Array, share: float) -> Array:
    """A weight for each run, which is notable for about that `share` of them."""
    return np.exp(-((stats.rankdata(distance) / (share * len(distance) + LEAST_NEAR)) ** 2))


def enough_runs(space: Space) -> int:
    """To learn a process from: a plane, and a few to test it."""
    return leading_columns(space).shape[1] + 5


def unlearnt_process(space: Space, x: Array) -> tuple[Process, float]:
    """For values of an sd near 1 that are mostly bounds: nearly a plane. Also its scale."""
    frame, xi = leading_columns(space), space.standardise(x)
    length = UNLEARNT_LENGTH * np.sqrt((xi @ frame).var(axis=0).sum())
    kernel = StationaryKernel(space, xi.mean(axis=0), frame / length, 0.5)
    return Process(kernel, 1e-7, x), (UNLEARNT_LENGTH * UNLEARNT_SLOPE) ** 2


def polynomial_process(space: Space, x: Array, y: Array | None) -> Process:
    """Without values `y`, under the neutral prior."""
    prior, few = neutral_prior(space.variables), prior_runs(space.variables)
    if y is not None:
        prior = learn_prior(space.variables, space.standardise(x[:few]), _leading(y[:few]))
    return Process(PolynomialKernel(space, prior), prior.noise, x)


def stationary_process(space: Space, x: Array, y: Array, directions: int = 0) -> Process:
    """With a scale for each input, and so many free `directions`."""
    frame, xi = leading_columns(space), space.standardise(x)
    variables = tuple(variable for variable in space.variables if not variable.is_minor)
    likelihood = Stationary(directions).likelihood(Training(variables, xi @ frame, _leading(y)))
    return _learnt(likelihood, space, x, frame)


def nearby_process(space: Space, x: Array, y: Array) -> Process:
    """For runs that crowd a small part of the inputs: its scales are along their principal axes."""
    frame, xi = leading_columns(space), space.standardise(x)
    centred = (xi - xi.mean(axis=0)) @ frame
    sizes, axes = np.linalg.eigh(centred.T @ centred / len(x))
    axes = axes / np.sqrt(sizes + THINNEST * sizes[-1])
    likelihood = StationaryLikelihood(centred @ axes, _leading(y), np.zeros((len(axes), 0)))
    return _learnt(likelihood, space, x, frame @ axes)


def _learnt(likelihood: StationaryLikelihood, space: Space, x: Array, frame: Array) -> Process:
    metric, roughness, noise = likelihood.unpack(minimised(likelihood, likelihood.start)[0])
    kernel = StationaryKernel(space, space.standardise(x).mean(axis=0), frame @ metric, roughness)
    return Process(kernel, noise + LEAST_NOISE, x)


def leading_columns(space: Space) -> Array:
    return np.eye(len(space))[:, [not variable.is_minor for variable in space.variables]]


def _leading(y: Array) -> Array:
    """Mixtures of the principal components, so that each has about the whole's smoothness."""
    centred = y - y.mean(axis=0)
    if y.shape[1] == 1:
        return centred
    sizes, vectors = np.linalg.eigh(centred @ centred.T)
    count = min(np.sum(sizes > 1e-4 * sizes[-1]), COMPONENTS)
    return vectors[:, -count:] * np.sqrt(sizes[-count:])
