"""The components of a vector or tensor: by the names that they have, or else by their count."""

import re

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing

SHELL = ("DX", "DY", "DZ", "DRX", "DRY", "DRZ")  # translations and rotations
_USUAL_AXES = {
    2: ("x", "y"),
    3: ("x", "y", "z"),
    6: ("xx", "yy", "zz", "xy", "yz", "zx"),
    9: ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"),
}
_DIGITS = str.maketrans("123", "xyz")
_ROTATION = re.compile(r"[du]?r|rm|.*rot.*|theta|phi")  # DRX, UR1, RM1, ROTX
_DISPLACEMENT = re.compile(r"u|(nodal.?|total.?)?(disp|displacements?|depl)", re.IGNORECASE)


def names_for(quantity: str, width: int, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those in the file, if any. A displacement with six is a shell's or a beam's, no tensor."""
    if len(names) == width and any(names):
        return names
    return SHELL if width == len(SHELL) and _DISPLACEMENT.fullmatch(quantity) else ()


def axes_of(width: int, names: tuple[str, ...]) -> dict[str, int]:
    """The column of each axis, such as "x" or "xy". A symmetric tensor's "xy" is also its "yx"."""
    columns = _named_axes(names) or {axis: k for k, axis in enumerate(_USUAL_AXES.get(width, ()))}
    return columns | {axis[::-1]: k for axis, k in columns.items() if axis[::-1] not in columns}


def is_usual(width: int, names: tuple[str, ...]) -> bool:
    """Whether the count alone tells what the names do."""
    return axes_of(width, names) == axes_of(width, ())


def _named_axes(names: tuple[str, ...]) -> dict[str, int]:
    """Of the first tensor or vector among them, as in SIXX, S11, stress_xx, DX or U1."""
    folded = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    for ending, needed in ("[xyz]{2}|[123]{2}", {"xx", "yy"}), ("[xyz123]", {"x", "y"}):
        stems: dict[str, dict[str, int]] = {}
        for k, name in enumerate(folded):
            if match := re.fullmatch(rf"(\D*?)({ending})", name):
                stems.setdefault(match[1], {})[match[2].translate(_DIGITS)] = k
        for stem in sorted(stems, key=lambda stem: bool(_ROTATION.fullmatch(stem))):
            # V1 to V6 merely count, but D1 to D6 are degrees of freedom.
            counts = f"{stem}0" in folded or (f"{stem}4" in folded and stem not in ("d", "u", "f"))
            if needed <= set(stems[stem]) and not counts:
                return stems[stem]
    return {}


def part_of(values: Array, component: int | str, names: tuple[str, ...] = ()) -> Array:
    """Of the components on the last axis: one by number or name, "magnitude" or "mises"."""
    width, wanted = values.shape[-1], str(component).lower().replace("von", "").strip("_ ")
    axes = axes_of(width, names)
    has_mises = {"xx", "yy", "zz", "xy"} <= set(axes)
    if wanted == "magnitude":
        vector = values[..., sorted(axes.values())] if "x" in axes else values
        return np.linalg.norm(vector, axis=-1)
    if wanted == "mises" and has_mises:
        # A plane problem has no shear across its plane.
        xx, yy, zz, *shear = (values[..., axes[axis]] for axis in _USUAL_AXES[6] if axis in axes)
        normal = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
        return np.sqrt(normal / 2 + 3 * sum(part**2 for part in shear))
    columns = {str(k): k for k in range(width)} | axes
    if isinstance(component, str):
        columns |= {name.lower(): k for k, name in enumerate(names)}
    for spelling in str(component).lower(), wanted:
        if spelling in columns:
            return values[..., columns[spelling]]
    choices = [*dict.fromkeys([*filter(None, names), *axes]), "magnitude"]
    if has_mises:
        choices.append("mises")
    raise InputError(
        f"There is no component {component!r} among these {width}. Give a number from 0, or one of "
        f"{listing(choices, 20)}."
    )
