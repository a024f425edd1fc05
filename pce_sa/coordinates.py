"""The names of an output's dimensions and the coordinates along them, as xarray has them."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.mesh import Mesh, Places, mesh_from_bytes
from pce_sa.tables.names import may_be_time, may_name_runs


@dataclass(frozen=True, eq=False)
class Coordinates:
    dims: tuple[str, ...]
    values: Mapping[str, tuple[tuple[str, ...], Array]]  # by name, with the dimensions of each
    time: str | None = None  # the dimension along which the output is a series
    places: Places | None = None  # of a field, which run along the dimension "point" or "cell"

    @property
    def time_axis(self) -> int:
        return self.dims.index(self.time) if self.time else 0

    def without(self, *dims: str) -> Coordinates:
        """With no coordinate along these."""
        kept = {name: own for name, own in self.values.items() if not set(dims) & set(own[0])}
        return replace(self, values=kept)

    def of_one_run(self, axis: int = 0) -> Coordinates:
        """Less the dimension of the runs."""
        return replace(self.without(self.dims[axis]), dims=self.dims[:axis] + self.dims[axis + 1 :])

    def find_time(self, any_name: bool) -> str | None:
        """With `any_name`, a lone dimension of floats will do, such as a frequency."""
        for dim in self.dims:
            steps = self.values[dim][1] if dim in self.values else np.zeros(0)
            kind = steps.dtype.kind
            if len(steps) < 2 or kind not in "iufmM":
                continue
            ordered = (steps[1:] >= steps[:-1]).all() or (steps[1:] <= steps[:-1]).all()
            lone = any_name and kind == "f" and len(self.dims) == 1 and ordered
            if kind in "mM" or may_be_time(dim) or lone:
                return dim
        return None

    def spec(self, keep: Callable[[Mesh], str | None] = lambda _: None) -> dict[str, Any]:
        """As JSON, with the bytes of each array in base64.

        So is a mesh, unless `keep` gives the name under which it has kept that elsewhere.
        """
        values = {
            name: [dims, own.dtype.str, own.shape, base64.b64encode(own.tobytes()).decode()]
            for name, (dims, own) in self.values.items()
        }
        found: dict[str, Any] = {"dims": self.dims, "values": values, "time": self.time}
        if self.places:
            name, found["on"] = keep(mesh := self.places.mesh), self.places.on
            found["mesh"] = name or {"bytes": base64.b64encode(mesh.to_bytes()).decode()}
        return found

    @classmethod
    def from_spec(
        cls, spec: Mapping[str, Any] | None, kept: Callable[[str], Mesh] | None = None
    ) -> Coordinates | None:
        if spec is None:
            return None
        values = {
            name: (tuple(dims), np.frombuffer(base64.b64decode(data), kind).reshape(shape))
            for name, (dims, kind, shape, data) in spec["values"].items()
        }
        if isinstance(mesh := spec.get("mesh"), Mapping):
            mesh = mesh_from_bytes(base64.b64decode(mesh["bytes"]))
        elif mesh and kept:
            mesh = kept(mesh)
        places = Places(mesh, spec["on"]) if mesh else None
        return cls(tuple(spec["dims"]), values, spec["time"], places)


class Labelled(np.ndarray):
    """An array with its coordinates. What is computed or cut from it has none."""

    coordinates: Coordinates | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return labelled, (np.asarray(self), self.coordinates)


def labelled(values: Array, coordinates: Coordinates | None) -> Array:
    if coordinates is None or not coordinates.dims:
        return values
    found = values.view(Labelled)
    found.coordinates = coordinates
    return found


def coordinates_of(value: Any) -> Coordinates | None:
    """Those of a `Labelled` or a DataArray."""
    if isinstance(value, Labelled):
        return value.coordinates
    if not is_xarray(value) or isinstance(value, Mapping):
        return None
    values = {
        str(name): (tuple(map(str, own.dims)), _plain(own))
        for name, own in value.coords.items()
        if own.ndim
    }
    return Coordinates(tuple(map(str, value.dims)), values)


def is_xarray(value: Any) -> bool:
    return type(value).__module__.startswith("xarray")


def _plain(coordinate: Any) -> Array:
    """Numbers, dates or text. Dates of another calendar count in days from the first."""
    values = np.array(coordinate)
    if values.dtype.kind not in "OS":
        return values
    if hasattr(first := values.flat[0] if values.size else None, "calendar"):
        return np.vectorize(lambda date: (date - first).total_seconds() / 86400)(values)
    return np.vectorize(lambda v: v.decode() if isinstance(v, bytes) else str(v), "U")(values)


def in_common(runs: Sequence[Array]) -> tuple[list[Array], Coordinates | None]:
    """The runs in the order of the first one's labels, and the coordinates that all have."""
    each = list(filter(None, map(coordinates_of, runs)))
    common = max(each, key=lambda own: bool(own.places), default=None)
    if common is None:
        return list(runs), None
    found, shared = [], dict(common.values)
    for run in runs:
        own = coordinates_of(run)
        if own and own.dims != common.dims and sorted(own.dims) == sorted(common.dims):
            run = run.transpose([own.dims.index(dim) for dim in common.dims])
        moved: set[str] = set()
        for name, (dims, first) in sorted(shared.items(), key=lambda kv: kv[0] not in common.dims):
            labels: Any = own.values.get(name, ((), None))[1] if own else first
            if labels is first or moved & set(dims) or np.array_equal(labels, first):
                continue
            if dims == (name,) and labels is not None and _are_reordered(labels, first):
                order = np.argsort(labels)[np.argsort(np.argsort(first))]
                run, moved = run.take(order, common.dims.index(name)), moved | {name}
            else:
                del shared[name]
        found.append(run)
    return found, replace(common, values=shared)


def _are_reordered(labels: Array, first: Array) -> bool:
    return np.array_equal(np.sort(labels), np.unique(first))


def with_runs_first(data: Any, wanted: Sequence[Any] = ()) -> Any:
    """A Dataset with its runs along the first dimension of every variable that has them.

    In a sweep, such as y(a, b, time), each combination of the dimensions is a run.
    """
    dims = [dim for dim in data.sizes if data.sizes[dim] > 1]
    free = [d for d in dims if not may_be_time(d) and data[d].dtype.kind not in "mM"] or dims
    lone = [own.dims[0] for own in data.data_vars.values() if own.ndim == 1]
    swept = [dim for dim in free if dim in wanted and dim in data.coords]
    named = [dim for dim in free if may_name_runs(dim)]
    if not swept and (named or set(lone) & set(free)):
        return data.transpose(max(named or free, key=lone.count), ...)
    shared = [d for d in free if all(d in own.dims for own in data.data_vars.values() if own.ndim)]
    swept = swept or [dim for dim in shared if dim in data.coords] or (shared or free)[:1]
    if not swept:
        return data
    return data.stack({"_run": swept}, create_index=False).transpose("_run", ...)
