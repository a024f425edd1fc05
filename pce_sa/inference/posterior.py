"""The posterior of the inputs, with the surrogate's error in its likelihood (Kennedy and O'Hagan
2001)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.errors import InputError, listing
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.observation import Observation
from pce_sa.surrogate.chaos.components import MAX_COMPONENTS
from pce_sa.surrogate.posterior.blend import Blend, Rival
from pce_sa.surrogate.posterior.nearby import fit_nearby

SHRINKAGE = 0.2  # of the errors' covariance towards its diagonal, since few runs show it
# Runs are placed as if the measurements had this weight, and so had the penalty on the surrogate's
# error. With none, this would be history matching (Vernon, Goldstein and Bower 2010).
EXPLORING_WEIGHT = 0.5
LOG_SD_SPREAD = 2.0  # of the prior of an unknown sd
USUAL_SD = 0.1  # its median, as a share of the output's sd


@dataclass(frozen=True, eq=False)
class Axes:
    """Directions among the measurements along which their errors are independent."""

    groups: tuple[tuple[Array, Array], ...]  # some columns, and directions among them
    sizes: Array  # of the surrogate's error along each, for a variance of 1
    counts: Array  # 1; but the last of a group stands for all its further directions
    group: Array

    def residuals(self, values: Array) -> Array:
        parts = []
        for columns, directions in self.groups:
            misses = values[:, columns]
            along = misses @ directions
            rest = (misses**2).sum(axis=1) - (along**2).sum(axis=1)
            parts += [along, np.sqrt(rest.clip(0)) * (len(columns) > along.shape[1])]
        return np.column_stack(parts)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The sampler's target. Its scores are the inputs', then one for each sd that is unknown.

    The `blend` gives the model less the measurements, in `units`: their sd, or its prior median.
    """

    experiment: Experiment
    observations: tuple[Observation, ...]
    blend: Blend
    units: Array  # of each measurement
    misfit: Array  # of each run, NaN if it failed
    groups: Array  # of each measurement: 0 if its sd is known, else which unknown one it has
    #: Whether it is for placing runs, which should also go where the surrogate leaves a match open.
    exploring: bool = False

    @classmethod
    def of(cls, experiment: Experiment, observations: Sequence[Observation]) -> Self:
        names = [seen.output for seen in observations]
        rows = np.flatnonzero(experiment.succeeded(names))
        if len(rows) < MIN_RUNS:
            raise InputError(
                f"Only {len(rows)} runs gave all of {listing(names)}; calibrate on fewer."
            )
        runs = [seen.of_runs(experiment.outputs[seen.output]) for seen in observations]
        units = np.concatenate([_unit(seen, y[rows]) for seen, y in zip(observations, runs)])
        values = np.concatenate([seen.values for seen in observations])

        def scaled(parts: Iterable[Array]) -> Array:
            return (np.hstack(list(parts)) - values) / units

        def function(x: Array) -> Array:
            whole = {name: rival.function(x) for name, rival in fits.items()}
            return scaled(seen.of(whole[seen.output]) for seen in observations)

        fits, y, rival = experiment.rivals(names), scaled(runs), None
        if fits:
            held_out = scaled(seen.of(fits[seen.output].held_out[rows]) for seen in observations)
            rival = Rival(function, held_out)
        misfit = (y**2).sum(axis=1)
        blend = fit_nearby(experiment.original, experiment.x[rows], y[rows], misfit[rows], rival)
        unknown = np.array([seen.sd is None for seen in observations])
        groups = np.repeat(np.cumsum(unknown) * unknown, [y.shape[1] for y in runs])
        return cls(experiment, tuple(observations), blend, units, misfit, groups)

    @property
    def width(self) -> int:
        return len(self.experiment.space) + int(self.groups.max())

    def parts(self, values: Array) -> list[Array]:
        """Of something along the measurements, those of each observation."""
        ends = np.cumsum([len(seen.values) for seen in self.observations])
        return np.split(values, ends[:-1], axis=-1)

    def factors(self, w: Array) -> Array:
        """On the sd of each group."""
        return np.exp(LOG_SD_SPREAD * np.insert(w[:, len(self.experiment.space) :], 0, 0, axis=1))

    @cached_property
    def axes(self) -> Axes:
        groups, sizes, counts, labels = [], [], [], []
        for label in np.unique(self.groups):
            columns = np.flatnonzero(self.groups == label)
            errors = self.blend.loadings[:, columns]
            shrunk = SHRINKAGE * (errors**2).sum(axis=0)
            largest, others = np.split(np.argsort(-shrunk), [MAX_COMPONENTS])
            diagonal = (largest[:, None] == np.arange(len(shrunk))) * np.sqrt(shrunk)
            root = np.vstack([np.sqrt(1 - SHRINKAGE) * errors, diagonal])
            _, sds, directions = linalg.svd(root, full_matrices=False)
            groups.append((columns, directions.T))
            sizes += [np.append(sds**2, 0) + (shrunk[others].mean() if len(others) else 0)]
            counts += [1] * len(sds) + [len(columns) - len(sds)]
            labels += [label] * (len(sds) + 1)
        return Axes(tuple(groups), np.concatenate(sizes), np.array(counts), np.array(labels))

    def predicted(self, w: Array) -> tuple[Array, Array]:
        """An answer credits no more error than is typical of the best runs. Else a model that
        matches nowhere would seem to do so wherever it is least known."""
        values, variance = self.blend(self.experiment.points(w))
        return values, variance if self.exploring else variance.clip(max=self.blend.typical)

    def misfit_at(self, x: Array) -> Array:
        """At points as the runs count them, with all of the surrogate's error allowed for."""
        values, variance = self.blend(x)
        return (values**2 / (1 + np.outer(variance, self.blend.column_shares))).sum(axis=1)

    def state(self, w: Array) -> Array:
        """(n, residual | surrogate's variance | measurement's variance, axes)."""
        values, variance = self.predicted(w)
        error, noise = np.outer(variance, self.axes.sizes), self.factors(w)[:, self.axes.group] ** 2
        return np.stack([self.axes.residuals(values), error, noise], axis=1)

    def log_likelihood(self, state: Array, sharpness: float) -> Array:
        """-sum(r^2 / (s^2 + e) + ln(s^2 + e)) / 2 at full sharpness, over the axes."""
        residuals, error, noise = np.moveaxis(state, -2, 0)
        penalty = EXPLORING_WEIGHT if self.exploring else 1
        logs = penalty * np.log1p(sharpness * error / noise) + sharpness * np.log(noise)
        return -((residuals**2 / (noise / sharpness + error)).sum(-1) + logs @ self.axes.counts) / 2


def _unit(observation: Observation, runs: Array) -> Array:
    if observation.sd is not None:
        return observation.sd
    spread = np.sqrt(runs.var(axis=0).mean()) or observation.values.std() or 1.0
    return np.full(len(observation.values), USUAL_SD * spread)
