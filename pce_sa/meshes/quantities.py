"""One quantity of a mesh file: a step or all of them, and a component or all of them."""

from pathlib import Path

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest
from pce_sa.meshes.mesh import POINT, Places, mesh_of
from pce_sa.meshes.reading import read_content, reading

ALL = "all"
_AXES = {
    2: ("x", "y"),
    3: ("x", "y", "z"),
    6: ("xx", "yy", "zz", "xy", "yz", "zx"),
    9: ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"),
}


def check_step(step: object) -> None:
    if step != ALL and (isinstance(step, bool) or not isinstance(step, int | np.integer)):
        raise InputError(f'step must be a number from 0, -1 for the last, or "all"; got {step!r}.')


def read_quantity(
    path: Path, name: str, component: int | str | None, step: int | str
) -> tuple[Places, Array, Array | None]:
    """Its places, its values (places, components), and with all steps their times first."""
    check_step(step)
    content = read_content(path)
    mesh, quantities = content.mesh, content.quantities
    alike = [name] * (name in quantities) or [n for n in quantities if n.lower() == name.lower()]
    if len(alike) != 1:
        hint = suggest(name, quantities) if quantities else "It holds no data, only a mesh."
        raise InputError(f"{path.name} has no {name!r}. {hint}")
    own = quantities[alike[0]]
    if step != ALL and not -len(own.steps) <= int(step) < len(own.steps):
        raise InputError(f"{path.name} has {len(own.steps)} steps of {name!r}, so no step {step}.")
    steps, places = own.steps if step == ALL else [own.steps[int(step)]], Places(mesh, own.on)
    with reading(path):
        values = np.array([read() for _, read in steps], float).reshape(len(steps), len(places), -1)
    if own.may_be_partial:
        places, values = _where_given(places, values)
    values = values if component is None else part_of(values, component, own.components)[..., None]
    values = values[..., 0] if values.shape[-1] == 1 else values
    return (
        (places, values, np.array([t for t, _ in steps]))
        if step == ALL
        else (places, values[0], None)
    )


def _where_given(places: Places, values: Array) -> tuple[Places, Array]:
    """A program may write a quantity for some of the mesh only, and then that part is the mesh."""
    given, mesh = np.asarray(~np.isnan(values).all(axis=(0, 2))), places.mesh
    if given.all() or not given.any():
        return places, values
    if places.on == POINT:
        number = np.cumsum(given) - 1
        cells = [(kind, number[nodes[given[nodes].all(axis=1)]]) for kind, nodes in mesh.cells]
        return Places(mesh_of(mesh.points[given], cells)), values[:, given]
    masks = np.split(given, np.cumsum([len(nodes) for _, nodes in mesh.cells]))
    cells = [(kind, nodes[mask]) for (kind, nodes), mask in zip(mesh.cells, masks)]
    return Places(mesh_of(mesh.points, cells), places.on), values[:, given]


def part_of(values: Array, component: int | str, names: tuple[str, ...] = ()) -> Array:
    """Of the components on the last axis: one by number or name, "magnitude" or "mises"."""
    width, wanted = values.shape[-1], str(component).lower().replace("von", "").strip("_ ")
    axes = _AXES.get(width, ())
    if wanted == "magnitude":
        return np.linalg.norm(values, axis=-1)
    if wanted == "mises" and width in (6, 9):
        xx, yy, zz, *shear = (values[..., axes.index(own)] for own in _AXES[6])
        normal = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
        return np.sqrt(normal / 2 + 3 * sum(own**2 for own in shear))
    for known in [own.lower() for own in names], axes, [str(k) for k in range(width)]:
        if wanted in known:
            return values[..., known.index(wanted)]
    choices = [
        *dict.fromkeys([*filter(None, names), *axes]),
        "magnitude",
        *["mises"] * (width in (6, 9)),
    ]
    raise InputError(
        f"There is no component {component!r} among these {width}. Give a number from 0, or one of "
        f"{listing(choices, 20)}."
    )
