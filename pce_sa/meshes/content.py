"""What every reader of a mesh file gives."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Quantity:
    """Its steps are read only on demand. NaN marks the places that have no value."""

    on: str
    components: tuple[str, ...] = ()
    steps: list[tuple[float, Callable[[], Array]]] = field(default_factory=list)
    may_be_partial: bool = False  # else NaN is the program's own


@dataclass(frozen=True, eq=False)
class Content:
    mesh: Mesh
    quantities: dict[str, Quantity]
    # What the file calls each of its points or cells, in the mesh's order, if it numbers them.
    numbers: Callable[[str], Array | None] = lambda on: None


def own_values(values: Array) -> Array:
    """A program's own NaN must fail its run, and not pass for a place that was left out."""
    return np.where(np.isnan(values), np.inf, values)
