"""VTK's files: one dataset, its pieces, blocks of datasets, and collections over time."""

import json
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pce_sa.errors import InputError
from pce_sa.meshes.content import Content, Snapshot, Step, joined
from pce_sa.meshes.limits import check_size
from pce_sa.meshes.mesh import CELL, POINT, joined_meshes
from pce_sa.meshes.plain_text import plain_bytes, plain_file
from pce_sa.meshes.vtk.datasets import Dataset, dataset_of
from pce_sa.meshes.vtk.headers import GRID_POINT_BYTES, Header, as_appended, grid_points, xml_header
from pce_sa.meshes.vtk.legacy import legacy_size
from pce_sa.meshes.vtk.library import module, raising

_SERIAL = (".vtu", ".vtp", ".vti", ".vts", ".vtr")
_PARALLEL = tuple(f".p{suffix[1:]}" for suffix in _SERIAL)
_BLOCKS = (".vtm", ".vtmb", ".vtpd", ".vtpc")
_COLLECTIONS = (".pvd", ".series")
SUFFIXES = (".vtk", *_SERIAL, *_PARALLEL, *_BLOCKS, *_COLLECTIONS)
_DATASETS = ("UnstructuredGrid", "PolyData", "ImageData", "StructuredGrid", "RectilinearGrid")
_LEGACY_ARRAYS = ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields")


def read_vtk(path: Path) -> Content:
    instants = _instants(path)
    legacy = lru_cache(1)(_read_legacy)  # which tells its names only once it is read

    def datasets(time: float, name: str = "") -> list[Dataset]:
        parts = [
            dataset
            for leaf, header in _headers(instants[time]).items()
            for dataset in ([_read_xml(leaf, header, name)] if header else legacy(leaf))
            if dataset
        ]
        if not parts:
            raise ValueError("it has no points")
        return parts

    def snapshot(time: float, name: str) -> Snapshot:
        arrays = [dataset.arrays for dataset in datasets(time, name)]
        # Of point data and cell data of one name, the first, unless more blocks lack it.
        choices = [[a[on, name] for a in arrays if (on, name) in a] for on in (POINT, CELL)]
        if not (parts := max(choices, key=len)):
            raise InputError(f"{path.name} has no numbers for {name!r} at the time {time:g}.")
        return joined(parts)

    names: list[str] = []
    for leaf, header in _headers(instants[max(instants)]).items():
        names += header.arrays if header else [n for d in legacy(leaf) if d for _, n in d.arrays]
    quantities = {
        name: [Step(time, partial(snapshot, time, name)) for time in sorted(instants)]
        for name in dict.fromkeys(names)
    }
    return Content(lambda: joined_meshes([d.mesh for d in datasets(max(instants))]), quantities)


def vtk_members(path: Path) -> list[Path]:
    """All the files that it lists, and that they list."""
    members, waiting = {path: None}, [path]
    while waiting:
        if not (index := waiting.pop()).is_file():
            continue
        if index.suffix.lower() in _COLLECTIONS:
            listed = [file for files in _instants(index).values() for file in files]
        elif index.suffix.lower() in _PARALLEL:
            listed = _listed(index, "Source")
        else:
            listed = _listed(index) if index.suffix.lower() in _BLOCKS else []
        waiting += [file for file in listed if file not in members]
        members |= dict.fromkeys(listed)
    return list(members)[1:]


def _instants(path: Path) -> dict[float, list[Path]]:
    if path.suffix.lower() == ".series":
        entries = [(e["time"], e["name"]) for e in json.loads(path.read_bytes())["files"]]
    elif path.suffix.lower() == ".pvd":
        entries = [(e.get("timestep") or 0, e.attrib["file"]) for e in _entries(path)]
    else:
        return {0.0: [path]}
    instants: dict[float, list[Path]] = {}
    for time, name in entries:
        instants.setdefault(float(time), []).append(_member_path(path, name))
    if not instants:
        raise ValueError("it lists no files")
    return instants


def _entries(path: Path, key: str = "file") -> list[ElementTree.Element]:
    """A block that names no file is empty."""
    parser = ElementTree.XMLParser(encoding="utf-8")
    root = ElementTree.fromstring(plain_bytes(path).lstrip(), parser)
    return [element for element in root.iter() if element.get(key)]


def _listed(path: Path, key: str = "file") -> list[Path]:
    """Its blocks, or by "Source" its pieces."""
    return [_member_path(path, entry.attrib[key]) for entry in _entries(path, key)]


def _member_path(index: Path, name: str) -> Path:
    """Of a file that another lists, perhaps as Windows spells it."""
    return index.parent / name.replace("\\", "/")


def _leaves(files: list[Path], within: tuple[Path, ...] = ()) -> Iterator[Path]:
    for file in files:
        _check_present(file)
        if file.resolve() in within:
            raise ValueError(f"{file.name} lists itself")
        if file.suffix.lower() in _BLOCKS:
            yield from _leaves(_listed(file), (*within, file.resolve()))
        else:
            yield file


def _check_present(file: Path) -> None:
    if not file.is_file() or not file.stat().st_size:
        raise ValueError(f"its part {file.name} is missing or empty")


def _headers(files: list[Path]) -> dict[Path, Header | None]:
    """Of the datasets of one instant, checked. A legacy file has none."""
    headers: dict[Path, Header | None] = {}
    size = 0
    for leaf in dict.fromkeys(_leaves(files)):
        with plain_file(leaf) as plain:
            if leaf.suffix.lower() == ".vtk":
                headers[leaf], size = None, size + legacy_size(plain)
                continue
            headers[leaf] = header = xml_header(plain)
        if header.kind not in _DATASETS and header.kind[1:] not in _DATASETS:
            raise ValueError(f"{leaf.name} holds a {header.kind}, which is not read")
        size += header.size + GRID_POINT_BYTES * grid_points(header.whole_extent)
        pieces = _piece_headers(leaf, header) if header.is_index else {}
        size += sum(piece.size for piece in pieces.values())
        # VTK's reader of them all fails on an empty piece, and sees only the arrays of the index.
        if not header.whole_extent and any(
            not piece.filled_pieces or piece.of_geometry & (piece.arrays.keys() - header.arrays)
            for piece in pieces.values()
        ):
            del headers[leaf]
            headers |= pieces
    check_size(size)
    return headers


def _piece_headers(path: Path, index: Header) -> dict[Path, Header]:
    pieces = {}
    for source in _listed(path, "Source"):
        _check_present(source)
        pieces[source] = piece = xml_header(source)
        check_size(piece.size)
        if piece.filled_pieces and (
            index.arrays.keys() - piece.arrays or index.widest > piece.widest
        ):
            raise ValueError(f"{source.name} lacks an array that {path.name} lists")
    return pieces


def _read_xml(path: Path, header: Header, name: str) -> Dataset | None:
    """With no other array than `name` and those of the geometry."""
    header.check_pieces(name)
    reader = getattr(module("vtkIOXML"), f"vtkXML{header.kind}Reader")()
    for other in header.arrays.keys() - header.of_geometry - {name}:
        reader.GetPointDataArraySelection().DisableArray(other)
        reader.GetCellDataArraySelection().DisableArray(other)
    with plain_file(path) as plain, raising():
        if header.inline and not header.is_index:
            reader.ReadFromInputStringOn()
            reader.SetInputString(as_appended(plain, header))
        else:
            reader.SetFileName(str(path if header.is_index else plain))
        reader.Update()
    return dataset_of(reader.GetOutputDataObject(0), is_assembled=len(header.pieces) > 1)


def _read_legacy(path: Path) -> list[Dataset | None]:
    reader = module("vtkIOLegacy").vtkGenericDataObjectReader()
    for arrays in _LEGACY_ARRAYS:  # or it reads only the first of each
        getattr(reader, f"ReadAll{arrays}On")()
    with plain_file(path) as plain, raising():
        reader.SetFileName(str(plain))
        reader.Update()
    parts = _flattened(reader.GetOutputDataObject(0))
    return [dataset_of(data, is_assembled=False) for data in parts]


def _flattened(data: Any) -> Iterator[Any]:
    if data is not None and data.IsA("vtkDataObjectTree"):
        blocks = data.NewIterator()
        blocks.InitTraversal()
        while not blocks.IsDoneWithTraversal():
            yield from _flattened(blocks.GetCurrentDataObject())
            blocks.GoToNextItem()
    elif data is not None and any(data.IsA(f"vtk{kind}") for kind in _DATASETS):
        yield data
    else:
        raise ValueError("it holds no grid and no polygonal data")
