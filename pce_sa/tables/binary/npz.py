"""NumPy's npy and npz files."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.tables.variables import UNOPENED, Size, Variable, unreadable, within_limits


def arrays(path: Path, data: bytes, wanted: Sequence[Any] | None) -> dict[str, Any]:
    file, stem = np.load(io.BytesIO(data), allow_pickle=False), path.name.partition(".")[0]
    if isinstance(file, np.ndarray):
        return {stem: file}
    sizes = {e.filename.removesuffix(".npy"): Size(0, e.file_size) for e in file.zip.infolist()}
    members: dict[str, Any] = dict.fromkeys(sizes, UNOPENED)
    for name in within_limits(path, sizes, wanted):
        try:
            members[name] = file[name]
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            members[name] = unreadable("holds pickled objects; save it as plain numbers or text")
    if {"format", "shape", "data"} < members.keys() and members.keys() & {
        "indptr",
        "row",
        "coords",
        "offsets",
    }:
        from scipy.sparse import load_npz

        Size.total(sizes.values()).check(path)
        matrix = load_npz(io.BytesIO(data))
        return {stem: Variable(matrix.shape, 0, matrix.toarray)}
    return members
