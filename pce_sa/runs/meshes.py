"""The runs of a field on one mesh: that of the first."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of, labelled
from pce_sa.meshes.interpolation import INSIDE, NEAR, interpolation, moved, padded
from pce_sa.meshes.mesh import Places
from pce_sa.runs.field import COMPONENT

LARGER = 0.01  # of a mesh's size; a finer mesh of a curved boundary reaches less far beyond it


@dataclass
class OnOneMesh:
    runs: dict[int, Array]
    refused: dict[int, str] = field(default_factory=dict)  # by row, to follow the output's name
    note: str = ""  # the same


def on_one_mesh(runs: Mapping[int, Array]) -> OnOneMesh:
    """Other meshes of the same domain are interpolated. Where only the nodes have moved, so that
    the domain has another shape, each node is compared with itself."""
    runs = _with_component_names(runs)
    meshed = {row: own for row, run in runs.items() if (own := coordinates_of(run)) and own.places}
    found = OnOneMesh(dict(runs))
    if not meshed:
        return found
    first = next(iter(meshed.values()))
    target = first.places
    assert target
    others = {row: c.places for row, c in meshed.items() if c.places and c.places != target}
    alike = all(p.on == target.on and p.mesh.has_cells_of(target.mesh) for p in others.values())
    beyond = False
    for row, places in others.items():
        width = max(own.mesh.points.shape[1] for own in (places, target))
        same_space = not target.points[:, places.mesh.points.shape[1] :].any()
        matrix, gaps = interpolation(places, padded(target.points, places.mesh.points.shape[1]))
        gaps[target.weights == 0] = 0
        box = [np.ptp(padded(own.mesh.points, width), axis=0) for own in (places, target)]
        reshaped = gaps.max() > INSIDE or abs(box[0] - box[1]).max() > 1e-5 * target.mesh.size
        if alike and reshaped and not target.mesh.is_cloud:
            return _by_node(runs, meshed, first, len(others))
        if outside := int((gaps > NEAR).sum() if same_space else len(gaps)):
            del found.runs[row]
            found.refused[row] = (
                f"is on a mesh that leaves out {outside:,} of the first run's {len(gaps):,} "
                f"{target.on}s, such as {target.label(int(gaps.argmax()))}; give every run the "
                "same domain, or the same cells"
            )
        else:
            beyond |= bool((box[0] - box[1]).max() > LARGER * target.mesh.size)
            axis = meshed[row].dims.index(places.on)
            found.runs[row] = labelled(moved(matrix, runs[row], axis), _on(meshed[row], target))
    if count := len(others) - len(found.refused):
        found.note = (
            f"is on another mesh in {count} runs, and was interpolated linearly to the first "
            "run's. What that changes counts as the surrogate's error."
        )
        found.note += " Some reach beyond that mesh, and what lies there is left out." * beyond
    return found


def _with_component_names(runs: Mapping[int, Array]) -> Mapping[int, Array]:
    """Runs that were stored without them have them in the same order, which is their file's."""
    meshed = {row: c for row, run in runs.items() if (c := coordinates_of(run)) and c.places}
    named = next((c for c in meshed.values() if COMPONENT in c.values), None)
    if not named:
        return runs
    width = len(named.values[COMPONENT][1])
    return dict(runs) | {
        row: labelled(runs[row], replace(c, values=named.values))
        for row, c in meshed.items()
        if not c.values and c.dims[-1] == COMPONENT and runs[row].shape[-1] == width
    }


def _on(own: Coordinates, places: Places) -> Coordinates:
    assert own.places
    dims = tuple(places.on if dim == own.places.on else dim for dim in own.dims)
    return replace(own, dims=dims, places=places)


def _by_node(
    runs: Mapping[int, Array], meshed: Mapping[int, Coordinates], first: Coordinates, count: int
) -> OnOneMesh:
    assert first.places
    moved = {row: labelled(runs[row], _on(own, first.places)) for row, own in meshed.items()}
    note = (
        f"has the first run's cells in another shape in {count} runs, so it is compared "
        f"{first.places.on} by {first.places.on}, and shown in the first run's shape."
    )
    return OnOneMesh({**runs, **moved}, note=note)
