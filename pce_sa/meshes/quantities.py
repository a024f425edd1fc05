"""One quantity of a mesh file: a step or all of them, and a component or all of them."""

from pathlib import Path

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, suggest
from pce_sa.meshes.clouds import FLAT
from pce_sa.meshes.components import names_for, part_of
from pce_sa.meshes.content import Snapshot, Step
from pce_sa.meshes.limits import NUMBER_BYTES, check_size
from pce_sa.meshes.mesh import POINT, Places, part_of_mesh
from pce_sa.meshes.reading import read_content, reading

ALL = "all"


def check_step(step: object) -> None:
    if step != ALL and (isinstance(step, bool) or not isinstance(step, int | np.integer)):
        raise InputError(f'step must be a number from 0, -1 for the last, or "all"; got {step!r}.')


def read_quantity(
    path: Path, name: str, component: int | str | None, step: int | str
) -> tuple[Snapshot, Array | None]:
    """With all steps, these come first in its values, and their times are given too."""
    check_step(step)
    quantities = read_content(path).quantities
    alike = [name] if name in quantities else [n for n in quantities if n.lower() == name.lower()]
    if len(alike) != 1:
        hint = suggest(name, quantities) if quantities else "It holds no data, only a mesh."
        raise InputError(f"{path.name} has no {name!r}. {hint}")
    steps = quantities[alike[0]]
    if not steps or (step != ALL and not -len(steps) <= int(step) < len(steps)):
        raise InputError(f"{path.name} has {len(steps)} steps of {name!r}, so no step {step}.")
    with reading(path):
        stack = _stacked(path, steps if step == ALL else [steps[int(step)]])
    places, values = _where_given(stack)
    names = names_for(name, values.shape[-1], stack.components)
    if component is not None:
        values = part_of(values, component, names)
        names = ()
    elif values.shape[-1] == 1:
        values = values[..., 0]
    if step == ALL:
        return Snapshot(places, values, names), np.array([each.time for each in steps])
    return Snapshot(places, values[0], names), None


def _stacked(path: Path, steps: list[Step]) -> Snapshot:
    """With values of shape (steps, places, components)."""
    last = steps[-1].read()
    check_size(NUMBER_BYTES * len(steps) * last.values.size)
    count = len(last.places)
    values, given = np.empty((len(steps), count, last.values.size // count)), np.zeros(count, bool)
    for row, step in zip(values, steps):
        snapshot = last if step is steps[-1] else step.read()
        if not _are_same(snapshot.places, last.places):
            raise InputError(
                f"The mesh of {path.name} moves or changes between the times {step.time:g} and "
                f"{steps[-1].time:g}, so its steps make no field on one mesh. Read one step at a "
                "time, or have the results written on the undeformed mesh."
            )
        if snapshot.values.shape[:1] != (count,) or snapshot.values.size != row.size:
            raise ValueError(
                f"it has values of shape {snapshot.values.shape} for {count} {last.places.on}s"
            )
        row[:] = snapshot.values.reshape(count, -1)
        given |= True if snapshot.given is None else snapshot.given
    return Snapshot(last.places, values, last.components, given)


def _are_same(a: Places, b: Places) -> bool:
    """But for the rounding of coordinates."""
    if a == b:
        return True
    if a.on != b.on or a.mesh.points.shape != b.mesh.points.shape:
        return False
    shift = abs(a.mesh.points - b.mesh.points).max()
    return a.mesh.has_cells_of(b.mesh) and shift <= FLAT * b.mesh.size


def _where_given(stack: Snapshot) -> tuple[Places, Array]:
    """A program may write a quantity for some of the mesh only, and then that part is the mesh."""
    given, mesh, on = stack.given, stack.places.mesh, stack.places.on
    if given is None or given.all() or not given.any():
        return stack.places, stack.values
    part = part_of_mesh(mesh, points=given) if on == POINT else part_of_mesh(mesh, cells=given)
    return Places(part, on), stack.values[:, given]
