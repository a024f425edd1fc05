"""Saved results: a zip of one JSON manifest and numpy arrays, with no pickle."""

import json
import zipfile
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates
from pce_sa.designs.points import Points
from pce_sa.errors import InputError
from pce_sa.files.authorship import RESULT_FORMAT, Kind
from pce_sa.files.migrations import FORMAT_VERSION, upgraded
from pce_sa.files.parts import decoded, encoded, encoded_fields, with_decoded_fields
from pce_sa.files.saved_fit import as_json, caveats_of, decoded_fit, encoded_fit
from pce_sa.files.writing import PathLike, writing
from pce_sa.inference.questions import Questions
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.inputs.space import Space
from pce_sa.meshes.mesh import Mesh
from pce_sa.read_files import note_read
from pce_sa.record import Annotations, Record
from pce_sa.runs.outcome import FailedRun
from pce_sa.surrogate.layout import Layout
from pce_sa.version import __version__

MAX_BYTES = 16 * 2**30
MAX_STEP_BYTES = 2**26  # of an output's own steps; beyond, only its instants are saved
_PLAIN: tuple[str, ...] = (
    "design",
    "seed",
    "model",
    "groups",
    "tables",
    "undefined",
    "align",
    "tolerance",
)
_PLAIN += ("stopped_early", "unconnected")
_ASKED = ("limit_states", "readings")


def save_record(record: Record, path: PathLike) -> None:
    arrays: dict[str, Array | None] = {"x": record.x}
    outputs, meshes = [], {}

    def keep(mesh: Mesh) -> str:
        meshes[mesh.digest] = encoded(mesh, arrays)
        return mesh.digest

    for k, (name, fit) in enumerate(record.fits.items()):
        values, layout = record.values[name], fit.layout
        arrays |= {f"{k}/time": layout.time, f"{k}/values": values}
        steps = record.steps.get(name, [])
        if steps and sum(time.nbytes + own.nbytes for time, own in steps) <= MAX_STEP_BYTES:
            arrays[f"{k}/step_counts"] = np.array([len(time) for time, _ in steps])
            for j, part in enumerate(("step_times", "step_values")):
                arrays[f"{k}/{part}"] = np.concatenate([own[j] for own in steps if len(own[0])])
        outputs.append(
            {
                "name": name,
                "shape": layout.shape,
                "time_axis": layout.time_axis,
                "time_kind": layout.time_kind,
                "coordinates": layout.coordinates and layout.coordinates.spec(keep),
                **encoded_fit(fit, record.space, values, arrays, str(k)),
            }
        )
    optional = {key: getattr(record.questions, key) for key in _ASKED} | {"before": record.before}
    optional["records"] = record.space.records
    optional["aimed"] = record.origin and record.origin[0].aimed_rows
    manifest = {
        "format": RESULT_FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "space": record.space.spec(),
        **encoded_fields(record.space, arrays),
        "outputs": outputs,
        **({"meshes": meshes} if meshes else {}),
        **{key: encoded(own, arrays) for key, own in optional.items() if own},
        "failed": [asdict(run) for run in record.failed],
        "annotations": asdict(record.annotations),
        "run_faults": {name: as_json(faults) for name, faults in record.run_faults.items()},
        **{key: getattr(record, key) for key in ("palette", "notes", *_PLAIN)},
    }
    with writing(path, Kind.RESULT) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, array, allow_pickle=False)


def load_record(path: PathLike) -> Record:
    note_read(Path(path).expanduser())
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(
                    f"{path} unpacks to over {MAX_BYTES // 2**30} GB, the limit for a result."
                )
            return _read(archive, path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror or error}); check the path."
        ) from error
    except Exception as error:
        raise InputError(
            f"{path} is not a whole result saved by pce_sa ({error}). Run the study again with "
            "its store to rebuild it."
        ) from error


def _read(archive: zipfile.ZipFile, path: PathLike) -> Record:
    manifest = json.loads(archive.read("manifest.json"))
    if manifest["format"] != RESULT_FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    if manifest["version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {manifest['version']}, from a newer pce_sa; upgrade to open it."
        )
    manifest = upgraded(manifest)

    @cache  # parts may share one
    def array(name: str, optional: bool = False) -> Any:
        if optional and f"{name}.npy" not in archive.namelist():
            return None
        with archive.open(f"{name}.npy") as entry:
            return np.load(entry, allow_pickle=False)

    def mesh(name: str) -> Any:
        return decoded(manifest["meshes"][name], array)

    space = with_decoded_fields(Space.from_spec(manifest["space"]), manifest, array)
    space = replace(space, records=decoded(manifest.get("records", []), array))
    fits, values, steps, plausible = {}, {}, {}, PlausibleInputs.of(space)
    for k, output in enumerate(manifest["outputs"]):
        name = output["name"]
        values[name] = array(f"{k}/values")
        if (counts := array(f"{k}/step_counts", optional=True)) is not None:
            parts = (array(f"{k}/step_{part}") for part in ("times", "values"))
            steps[name] = list(zip(*(np.split(p, np.cumsum(counts[:-1])) for p in parts)))
        time = array(f"{k}/time", optional=True), output["time_axis"], output["time_kind"]
        coordinates = Coordinates.from_spec(output["coordinates"], mesh)
        layout = Layout(tuple(output["shape"]), *time, coordinates)
        fits[name] = decoded_fit(output, space, plausible, layout, values[name], array, str(k))
    x, aimed = array("x", optional=True), manifest.get("aimed")
    return Record(
        space,
        fits,
        x,
        values,
        failed=tuple(
            FailedRun(**run | {"outputs": tuple(run["outputs"])}) for run in manifest["failed"]
        ),
        palette=tuple(manifest["palette"]),
        notes=tuple(manifest["notes"]),
        annotations=Annotations(**manifest["annotations"]),
        **{key: manifest[key] for key in _PLAIN},
        run_faults={name: caveats_of(faults) for name, faults in manifest["run_faults"].items()},
        steps=steps,
        origin=(Points(x, aimed_rows=aimed), None) if aimed and x is not None else None,
        questions=Questions(*(decoded(manifest.get(key, []), array) for key in _ASKED)),
        before=decoded(manifest.get("before"), array),
    )
