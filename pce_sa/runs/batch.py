"""Points on their way to a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.inputs.random_seed import seeds_for
from pce_sa.inputs.space import MODE, Space

Fields = Mapping[str, KarhunenLoeve]


@dataclass(frozen=True, slots=True)
class Batch:
    """A row a run, of plain Python values. Iterating gives each point as a dict."""

    names: tuple[str, ...]
    rows: list[tuple[Any, ...]]

    @classmethod
    def of(cls, columns: Mapping[str, Array]) -> Batch:
        return cls(tuple(columns), list(zip(*(column.tolist() for column in columns.values()))))

    @classmethod
    def at(cls, space: Space, x: Array, seed: int = 0) -> Batch:
        """Physical points as the model gets them, fixed values and seeds included.

        But a random field is its label and its modes, until `with_field_values` makes it.
        """
        fixed = {name: np.full(len(x), value) for name, value in space.fixed.items()}
        modes = {name: own for name, own in zip(space.column_names, x.T) if MODE in name}
        columns = space.scalars(x) | fixed | modes | {n: seeds_for(n, x, seed) for n in space.seeds}
        if fixed and not space.named:  # model(x) takes them all, in the joint's order
            columns = dict(sorted(columns.items(), key=lambda item: int(item[0][1:])))
        return cls.of(columns)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return map(self.point, range(len(self.rows)))

    def point(self, row: int) -> dict[str, Any]:
        return dict(zip(self.names, self.rows[row]))

    def select(self, rows: Iterable[int]) -> Batch:
        return Batch(self.names, [self.rows[row] for row in rows])

    def columns(self) -> dict[str, Array]:
        return {
            name: np.array(values, object if len(set(map(type, values))) > 1 else None)
            for name, values in zip(self.names, zip(*self.rows))
        }


def without_modes(point: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in point.items() if MODE not in name}


def with_field_values(point: Mapping[str, Any], fields: Fields) -> dict[str, Any]:
    """A point, or the columns of many, with each field as the values that its modes give."""
    found = without_modes(point)
    for name, own in fields.items():
        if f"{name}{MODE}0" in point:
            modes = np.transpose([point[f"{name}{MODE}{k}"] for k in range(len(own))])
            found[name] = own.values(np.atleast_2d(modes)).reshape(*modes.shape[:-1], -1)
    return found
