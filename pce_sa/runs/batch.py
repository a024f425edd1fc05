"""Points on their way to a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.random_seed import seeds_for
from pce_sa.inputs.space import Space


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
        """Physical points as the model gets them, fixed values and seeds included."""
        fixed = {name: np.full(len(x), value) for name, value in space.fixed.items()}
        columns = space.columns(x) | fixed | {n: seeds_for(n, x, seed) for n in space.seeds}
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
