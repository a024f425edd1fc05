"""The result file of Dymola and OpenModelica: MATLAB 4 matrices, and an index into them."""

from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from pce_sa.arrays import Array


@dataclass(frozen=True)
class _Variable:
    """Copied only if it is used, since most variables are aliases of a few columns."""

    column: Array
    sign: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.column.shape

    def __array__(self, *_: Any, **__: Any) -> Array:
        return np.asarray(self.sign * self.column.astype(float))


def modelica_result(stream: IO[bytes]) -> dict[str, Any]:
    """A parameter is one number, and every other variable has one a step."""
    from scipy.io import loadmat

    file = loadmat(stream, chars_as_strings=False)
    turned = "binTrans" in _texts(file["Aclass"])
    file = {k: v.T if turned else v for k, v in file.items() if isinstance(v, np.ndarray)}
    if "names" in file:  # version 1.0 has one matrix and no index
        return dict(zip(_texts(file["names"]), file["data"].T))
    found = {}
    for name, (matrix, column) in zip(_texts(file["name"]), file["dataInfo"][:, :2].tolist()):
        # Matrix 1 holds the parameters at the start and the end. The time, in all, has matrix 0.
        values = file[f"data_{int(matrix) or 2}"][:, abs(int(column)) - 1]
        constant = matrix == 1 and "data_2" in file
        found[name] = _Variable(values[0, ...] if constant else values, int(np.sign(column)))
    return found


def _texts(letters: Array) -> list[str]:
    return ["".join(row).rstrip(" \0") for row in letters.tolist()]
