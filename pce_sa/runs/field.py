"""`Field`: an output on a mesh."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of
from pce_sa.errors import InputError
from pce_sa.meshes.components import is_usual, part_of
from pce_sa.meshes.interpolation import NEAR, interpolation, moved, padded
from pce_sa.meshes.mesh import CELL, POINT, Places, mesh_of
from pce_sa.meshes.quantities import read_quantity
from pce_sa.meshes.reading import as_mesh, as_places
from pce_sa.runs.series import Series

COMPONENT = "component"  # the name of that dimension
MOST_COMPONENTS = 9  # of a tensor


class Field(NDArrayOperatorsMixin):
    """An output with a value at each point or cell of a mesh.

    Aggregated indices weigh each by the length, area or volume that it stands for. In `derive` it
    comes as a `Field` again, which numpy takes as an array. Its `max`, `min`, `mean`, `integral`
    and `at` are over the mesh: they keep components apart, and give a `Series` if it has a time.

    Parameters
    ----------
    mesh
        A `meshio.Mesh`, the path of a mesh file, or an array of points (n, 1 to 3).
    values
        Shape (n,), or (n, components); over time, with the instants before that.
    time
        The run's own instants. It may be left out if they are the study's `time`.
    on
        "points" or "cells". By default, whichever there are as many of as values; points first.

    Examples
    --------
    >>> def rod(load, span):
    ...     return Field([0, 1, 3], [load, load + span, span])
    >>> on_rod = analyze(rod, inputs, FullGrid(3))
    >>> on_rod.derive(lambda y: {"probe": y.at(2)}).mean().round(3)
    4.0
    """

    def __init__(self, mesh: Any, values: Any, *, time: Any = None, on: str | None = None):
        self._after = None
        self._components: tuple[str, ...] = ()  # their names in a file
        if isinstance(values, Series):
            time, values, self._after = values.time, values.values, values.after
        mesh = as_mesh(mesh)
        blocks = [len(nodes) for _, nodes in mesh.cells]
        if isinstance(values, list) and [np.shape(part)[:1] for part in values] == [*zip(blocks)]:
            values, on = np.concatenate(values), on or CELL  # as meshio has cell data
        self.values, self.time = np.asanyarray(values), time
        domain = mesh.domain
        options = [as_places(mesh, on)] if on else [Places(mesh, POINT), Places(mesh, CELL)]
        if options[-1].on == CELL and 0 < len(domain) < len(mesh.cells):
            options.append(Places(mesh_of(mesh.points, domain), CELL))
        shape = self.values.shape
        # Components follow the places; runs and instants come before them.
        axes = [*range(len(shape))[::-1]]
        axes = axes[1:] + axes[:1] if len(shape) > 1 and shape[-1] <= MOST_COMPONENTS else axes
        axes = [k for k in axes if k or time is None]
        fitting = [(places, k) for k in axes for places in options if len(places) == shape[k]]
        if not fitting:
            counts = " or ".join(f"{len(p):,} {p.on}s" for p in options if len(p))
            raise InputError(
                f"A Field needs a value for each of its mesh's {counts}"
                f"{', after an axis of time' * (time is not None)}; got shape {shape}."
            )
        self._places, self._axis = fitting[0]

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        name: str,
        *,
        component: int | str | None = None,
        step: int | str = -1,
    ) -> Field:
        """A quantity of a mesh file.

        Parameters
        ----------
        path
            The file.
        name, component, step
            As for `MeshData`.

        Returns
        -------
        Field
            On the file's mesh.

        Examples
        --------
        >>> result_on_mesh.export("plate.vtu")
        >>> Field.read("plate.vtu", "y_mean").shape
        (3,)
        """
        read, time = read_quantity(Path(path).expanduser(), name, component, step)
        return field_on(
            read.places, read.values, int(time is not None), time, None, read.components
        )

    @property
    def points(self) -> Array:
        """Where the values lie: the mesh's points, or the centres of its cells.

        Examples
        --------
        >>> Field([0, 1, 3], [2, 4, 0]).points.ravel()
        array([0., 1., 3.])
        """
        return self._places.points

    @property
    def weights(self) -> Array:
        """The length, area or volume that each value stands for.

        Examples
        --------
        >>> Field([0, 1, 3], [2, 4, 0]).weights
        array([0.5, 1.5, 1. ])
        """
        return self._places.weights.copy()

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its values.

        Examples
        --------
        >>> Field([0, 1, 3], [2, 4, 0]).shape
        (3,)
        """
        return self.values.shape

    def max(self, axis: int | None = None, out: None = None) -> Any:
        """The largest value over the mesh.

        Parameters
        ----------
        axis, out
            As for numpy, which passes them.

        Returns
        -------
        float, numpy.ndarray or Series
            With components apart, and at each instant if it has a time.

        Examples
        --------
        >>> float(Field([0, 1, 3], [2, 4, 0]).max())
        4.0
        """
        return self._reduced(np.max, axis)

    def min(self, axis: int | None = None, out: None = None) -> Any:
        """The smallest value over the mesh.

        Parameters
        ----------
        axis, out
            As for numpy, which passes them.

        Returns
        -------
        float, numpy.ndarray or Series
            As for `max`.

        Examples
        --------
        >>> float(Field([0, 1, 3], [2, 4, 0]).min())
        0.0
        """
        return self._reduced(np.min, axis)

    def mean(self, axis: int | None = None, dtype: None = None, out: None = None) -> Any:
        """The mean over the mesh, weighted by length, area or volume.

        Parameters
        ----------
        axis, dtype, out
            As for numpy, which passes them.

        Returns
        -------
        float, numpy.ndarray or Series
            As for `max`.

        Examples
        --------
        >>> float(Field([0, 1, 2], [2, 4, 0]).mean())
        2.5
        """
        if axis is not None and axis % self.values.ndim != self._axis:
            return self.values.mean(axis)
        return self._reduced(lambda v, axis: np.average(v, axis, self._places.weights), axis)

    def integral(self) -> Any:
        """The integral over the mesh.

        Returns
        -------
        float, numpy.ndarray or Series
            As for `max`.

        Examples
        --------
        >>> float(Field([0, 1, 3], [2, 4, 0]).integral())
        7.0
        """
        return self._reduced(lambda v, axis: np.tensordot(v, self._places.weights, (axis, 0)))

    def at(self, *point: Any) -> Any:
        """The value at a probe, interpolated.

        Parameters
        ----------
        *point
            Its coordinates, one by one or as a list.

        Returns
        -------
        float, numpy.ndarray or Series
            As for `max`.

        Examples
        --------
        >>> round(float(Field([0, 1, 3], [2, 4, 0]).at(2)), 6)
        2.0
        """
        at, width = np.ravel(np.asarray(point, float)), self._places.mesh.points.shape[1]
        if len(at) < self._places.width or at[width:].any() or not np.isfinite(at).all():
            raise InputError(f"A probe needs {self._places.width} coordinates; got {at.tolist()}.")
        matrix, gaps = _probe(self._places, tuple(padded(at[None], width)[0]))
        if gaps[0] > NEAR:
            raise InputError(f"The probe {at.tolist()} lies outside the mesh; check its units.")
        return self._reduced(lambda v, axis: moved(matrix, v, axis).take(0, axis))

    def component(self, which: int | str) -> Field:
        """One component of a vector or tensor, or its size.

        Parameters
        ----------
        which
            Its number from 0, a name such as "x" or "xy", "magnitude" or "mises".

        Returns
        -------
        Field

        Examples
        --------
        >>> Field([0, 1, 3], [[3, 4], [0, 1], [6, 8]]).component("magnitude").values
        array([ 5.,  1., 10.])
        """
        values = self.values[..., None] if self._axis == self.values.ndim - 1 else self.values
        part = part_of(values, which, self._components)
        return field_on(self._places, part, self._axis, self.time, self._after)

    def _with(self, values: Array) -> Field:
        return field_on(self._places, values, self._axis, self.time, self._after, self._components)

    def _reduced(self, function: Callable[..., Any], axis: int | None = None) -> Any:
        found = function(self.values, axis=self._axis if axis is None else axis)[()]
        is_series = self.time is not None and axis is None
        return Series(self.time, found, after=self._after) if is_series else found

    def _coordinates(self, first: int, instants: int | None) -> Coordinates:
        """Of the axes from `first` on. `instants` are the study's, which an axis may stand for."""
        dims = [f"index_{k}" for k in range(self.values.ndim)]
        dims[-1], dims[self._axis] = COMPONENT, self._places.on
        timed = self._axis > first and (self.time is not None or self.shape[first] == instants)
        dims[first] = "time" if timed else dims[first]
        labels = {}
        if self._components and not is_usual(len(self._components), self._components):
            labels[COMPONENT] = (COMPONENT,), np.array(self._components)
        return Coordinates(tuple(dims[first:]), labels, "time" if timed else None, self._places)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = (own.values if isinstance(own, Field) else own for own in inputs)
        options.pop("out", None)  # so that `field -= 1` leaves the stored runs as they are
        found = getattr(ufunc, method)(*plain, **options)
        return self._with(found) if getattr(found, "shape", None) == self.shape else found

    def __getitem__(self, key: Any) -> Any:
        return self.values[key.values if isinstance(key, Field) else key]

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Field({len(self._places):,} {self._places.on}s, values of shape {self.shape})"


def field_on(
    places: Places,
    values: Array,
    axis: int,
    time: Any = None,
    after: Any = None,
    components: tuple[str, ...] = (),
) -> Field:
    """Where it is known along which `axis` the places run."""
    field = Field.__new__(Field)
    field._places, field._axis, field._after, field._components = places, axis, after, components
    field.values, field.time = values, time
    return field


def field_at(coordinates: Coordinates, values: Array, time: Any = None, after: Any = None) -> Field:
    """A run's values on the mesh of `coordinates`, with the names of their components."""
    places = coordinates.places
    assert places
    names = coordinates.values[COMPONENT][1].tolist() if COMPONENT in coordinates.values else ()
    return field_on(places, values, coordinates.dims.index(places.on), time, after, tuple(names))


def as_field(value: Any) -> Any:
    """A run's output as a `Field` again, if it lies on a mesh."""
    values = value.values if isinstance(value, Series) else value
    if not (coordinates := coordinates_of(values)) or not coordinates.places:
        return value
    when = (value.time, value.after) if isinstance(value, Series) else ()
    return field_at(coordinates, np.asarray(values), *when)


@lru_cache(8)
def _probe(places: Places, at: tuple[float, ...]) -> tuple[Any, Array]:
    """Every run asks for the same one."""
    return interpolation(places, np.array([at]))
