"""The result file of Dymola and OpenModelica: MATLAB 4 matrices, and an index into them."""

import functools
import re
from typing import IO, Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.tables.variables import Variable

# A description ends in "[unit]". Dymola may add to it, as in "[K|degC]" or "[1:#(type=Integer)]".
_UNIT = re.compile(r"\[((?:[^\W\d]|1(?=[]/|:])|[(%])[\w./()%+-]*)(?:\|[^]]*|:#.*)?\]$")


def modelica_result(stream: IO[bytes]) -> dict[str, Any]:
    """A parameter is one number, and every other variable has one a step."""
    from scipy.io import loadmat

    file = loadmat(stream, chars_as_strings=False)
    turned = "binTrans" in _texts(file["Aclass"])
    file = {k: v.T if turned else v for k, v in file.items() if isinstance(v, np.ndarray)}
    if "names" in file:  # version 1.0 has one matrix and no index
        return dict(zip(_texts(file["names"]), file["data"].T))
    names, variables = _texts(file["name"]), {}
    descriptions = dict(zip(names, _texts(file.get("description", np.zeros(0)))))
    for name, (matrix, column) in zip(names, file["dataInfo"][:, :2].tolist()):
        # Matrix 1 holds the parameters at the start and the end. The time, in all, has matrix 0.
        values = file[f"data_{int(matrix) or 2}"][:, abs(int(column)) - 1]
        if matrix == 1 and "data_2" in file:
            values = values[0, ...]
        # Copied only if it is used, since most variables are aliases of a few columns.
        read = functools.partial(np.multiply, values, np.sign(column), dtype=float)
        unit = _UNIT.search(descriptions.get(name, ""))
        variables[name] = Variable(values.shape, values.nbytes, read, unit[1] if unit else "")
    return variables


def _texts(letters: Array) -> list[str]:
    return ["".join(row).rstrip(" \0") for row in letters.tolist()]
