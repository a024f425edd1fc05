"""A store's meshes, each in one file however many runs lie on it."""

import zipfile
from pathlib import Path

from pce_sa.atomic import replacing
from pce_sa.errors import StoreError
from pce_sa.meshes.mesh import Mesh, known_mesh, mesh_from_bytes


def _path(store: Path, digest: str) -> Path:
    return store / "meshes" / f"{Path(digest).name}.npz"


def keep_mesh(store: Path, mesh: Mesh) -> str | None:
    """Its name in the store. None if it cannot be written, and must go with its run."""
    if not (path := _path(store, mesh.digest)).exists():
        try:
            path.parent.mkdir(exist_ok=True)
            with replacing(path) as stream:
                stream.write(mesh.to_bytes())
        except OSError:
            return None
    return mesh.digest


def kept_mesh(store: Path, digest: str) -> Mesh:
    path = _path(store, digest)
    try:
        return known_mesh(digest) or mesh_from_bytes(path.read_bytes())
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise StoreError(
            f"The mesh of some stored runs, {path}, cannot be read ({error}). Restore it; a store "
            "is copied as a whole folder."
        ) from error
