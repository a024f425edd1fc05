"""Measurements as linear functions of the outputs' columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.measurements import Reading
from pce_sa.instants import Time, as_text, in_words
from pce_sa.meshes.interpolation import NEAR, interpolation, padded
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.output import Output
from pce_sa.tables.header import bare_key, name_key


@dataclass(frozen=True, eq=False)
class Observation:
    """Of one output, with an entry for each value that was measured."""

    output: str
    values: Array
    sd: Array | None
    operator: sparse.csr_array  # (values, columns)
    time: Array | None  # of a series

    def labels(self) -> list[str]:
        if len(self.values) == 1:
            return [self.output]
        return [f"the value {value:.4g} of {self.output}" for value in self.values]

    def of(self, columns: Array) -> Array:
        return columns @ self.operator.T

    def of_runs(self, output: Output) -> Array:
        """A solver's own steps are nearer to a measurement than the study's instants."""
        measured = self.of(output.values)
        for row, (steps, values) in enumerate(output.steps or ()):
            if self.time is not None and len(steps):
                measured[row] = np.interp(self.time, steps, values)
        return measured


def observations_of(experiment: Experiment, readings: Sequence[Reading]) -> list[Observation]:
    observations = []
    for reading in readings:
        names = _names(experiment, reading, alone=len(readings) == 1)
        parts = [reading]
        if len(names) > 1:
            if reading.values.shape[-1:] != (len(names),):
                raise InputError(
                    f"Measurements of all {len(names)} columns have them on the last axis; got "
                    f"shape {reading.values.shape}. Or name one with output=."
                )
            parts = [_column(reading, k) for k in range(len(names))]
        for name, part in zip(names, parts):
            if np.isfinite(part.values).any():
                observations.append(_observation(name, experiment.outputs[name].layout, part))
    return observations


def _column(reading: Reading, k: int) -> Reading:
    sd = None if reading.sd is None else reading.sd[..., k]
    return replace(reading, values=reading.values[..., k], sd=sd)


def _names(experiment: Experiment, reading: Reading, alone: bool) -> list[str]:
    outputs, name = experiment.outputs, reading.output
    if name is None and reading.label and not (alone and len(outputs) == 1):
        label = reading.label
        alike = [each for each in outputs if name_key(each) in (name_key(label), bare_key(label))]
        name = alike[0] if len(alike) == 1 and label not in outputs else label
    scalars = not any(each.layout.shape for each in outputs.values())
    if name is None and scalars and reading.values.shape[-1:] == (len(outputs),):
        return list(outputs)
    return experiment.names(name)


def check_instants(reading: Reading, time: Time) -> None:
    if reading.time is None:
        return
    if in_words(reading.time_kind) != in_words(time.kind):
        raise InputError(
            f"The measurements are timed in {in_words(reading.time_kind)}, and the output in "
            f"{in_words(time.kind)}; give both alike."
        )
    (first, last), slack = time.values[[0, -1]], 1e-6 * np.ptp(time.values)
    if len(outside := reading.time[(reading.time < first - slack) | (reading.time > last + slack)]):
        at, start, end = (as_text(t, time.kind) for t in (outside[0], first, last))
        raise InputError(
            f"A measurement at t = {at} lies outside the output's instants, {start} to {end}. "
            "Check its unit, or leave it out."
        )


def _observation(name: str, layout: Layout, reading: Reading) -> Observation:
    """The axes that the measurements fix are interpolated, and the others are taken whole."""
    values, fixed = reading.values, {}
    if reading.time is not None:
        if layout.time is None:
            raise InputError(
                f"Output {name!r} has no instants; leave time out, or give the study one."
            )
        check_instants(reading, Time(layout.time, layout.time_kind))
        fixed[layout.time_axis] = _in_time(layout.time, reading.time)
    if reading.points is not None:
        fixed[layout.place_axis if layout.places else 0] = _on_mesh(name, layout, reading.points)
    rest = tuple(size for axis, size in enumerate(layout.shape) if axis not in fixed)
    matrices, counts = list(fixed.values()), [matrix.shape[0] for matrix in fixed.values()]
    operator = matrices[0] if matrices else sparse.eye_array(1, format="csr")
    time = reading.time
    if len(matrices) == 2:  # each instant at each point; or else they come in pairs
        operator = sparse.kron(*matrices, format="csr")
        if values.shape != (*counts, *rest) and counts[0] == counts[1]:
            operator = operator[:: counts[0] + 1]
    size = operator.shape[0] * int(np.prod(rest))
    ends = values.shape[max(values.ndim - len(rest), 0) :] == rest
    if not ends or (values.size != size and (fixed or values.ndim != len(rest) + 1)):
        how = "give time= for its instants" if layout.time is not None else "use NaN for the others"
        how = "give points=" if layout.places and reading.points is None else how
        raise InputError(
            f"Output {name!r} has shape {layout.shape}, which measurements of shape {values.shape} "
            f"do not fit. For a part of it, {how}."
        )
    operator = sparse.kron(operator, sparse.eye_array(int(np.prod(rest))), format="csr")
    order = [*fixed, *(axis for axis in range(len(layout.shape)) if axis not in fixed)]
    columns = layout.unfold(np.arange(operator.shape[1])).transpose(order).ravel()
    rows = np.flatnonzero(np.isfinite(values))
    operator = operator[rows % size][:, np.argsort(columns)]
    time = layout.time if time is None else time
    time = time[rows % size] if time is not None and layout.is_series else None
    sd = None if reading.sd is None else reading.sd.ravel()[rows]
    return Observation(name, values.ravel()[rows], sd, sparse.csr_array(operator), time)


def _in_time(instants: Array, at: Array) -> sparse.csr_array:
    low, part = np.divmod(np.interp(at, instants, np.arange(len(instants))), 1)
    columns = np.column_stack([low, np.ceil(low + part)]).astype(int).ravel()
    entries = np.column_stack([1 - part, part]).ravel(), (np.arange(2 * len(at)) // 2, columns)
    return sparse.csr_array(entries, (len(at), len(instants)))


def _on_mesh(name: str, layout: Layout, points: Array) -> sparse.csr_array:
    if not (places := layout.places):
        raise InputError(f"Output {name!r} is no Field, so its measurements can have no points.")
    width = places.mesh.points.shape[1]
    if points.shape[1] < places.width or points[:, width:].any():
        raise InputError(
            f"Points of {name!r} need {places.width} coordinates; got {points.shape[1]}."
        )
    matrix, gaps = interpolation(places, padded(points, width))
    if gaps.max() > NEAR:
        raise InputError(
            f"The measurement at {points[gaps.argmax()].tolist()} lies outside the mesh of "
            f"{name!r}; check its units."
        )
    return matrix
