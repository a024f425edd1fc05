"""An FMU's variables: their names, elements, types and limits."""

import math
import re
import zipfile
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, from_extra, listing, suggest

MAX_BYTES = 8 * 2**30  # unpacked
_ELEMENT = re.compile(r"(.+)\[([\d, ]+)\]")

Place = tuple[int, ...]  # in an array, from 0; empty for the whole of a variable


def description_of(path: Path) -> Any:
    fmpy = from_extra("fmpy", "fmu", "An FMU")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to over {MAX_BYTES // 2**30} GB")
        return fmpy.read_model_description(str(path), validate=False)
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as an FMU ({error}); check the path, or export it again."
        ) from None


def is_settable(variable: Any) -> bool:
    """A parameter, an input, or a state with a start value of its own."""
    free = variable.causality in ("parameter", "input") or variable.variability == "parameter"
    return (free or variable.initial == "exact") and variable.variability != "constant"


def is_numeric(variable: Any) -> bool:
    return variable.type not in ("String", "Binary", "Clock")


def is_real(variable: Any) -> bool:
    return variable.type == "Real" or variable.type.startswith("Float")


def declared(variable: Any, attribute: str) -> Any:
    """The variable's own, or else that of its declared type."""
    own = getattr(variable, attribute, None)
    return getattr(variable.declaredType, attribute, None) if own is None else own


def limits_of(variable: Any) -> tuple[float, float]:
    """Those that it declares, within those of its type. Whole numbers are exact."""
    number = float if is_real(variable) else lambda text: int(Decimal(text))
    low, high = declared(variable, "min"), declared(variable, "max")
    least, most = range_of_type(variable)
    return (
        least if low is None else max(least, number(low)),
        most if high is None else min(most, number(high)),
    )


def range_of_type(variable: Any) -> tuple[float, float]:
    """FMPy would wrap an integer beyond it, and make a Float32 infinite."""
    if variable.type == "Float32":
        return float(np.finfo(np.float32).min), float(np.finfo(np.float32).max)
    if variable.type.startswith(("Int", "UInt")):
        integers = np.iinfo("int32" if variable.type == "Integer" else variable.type.lower())
        return integers.min, integers.max
    return -math.inf, math.inf


def items_of(variable: Any) -> dict[str, int]:
    """An enumeration's values, by name."""
    return {item.name: int(item.value) for item in getattr(variable.declaredType, "items", ())}


def element_name(name: str, place: Place) -> str:
    """Counted from 1, as in Modelica and Simulink."""
    return f"{name}[{','.join(str(k + 1) for k in place)}]" if place else name


def as_elements(inputs: Mapping[Any, Any]) -> dict[Any, Any]:
    """A list or array, of values or distributions, becomes an input for each element."""

    def parts(value: Any, place: Place) -> list[tuple[Place, Any]]:
        if not isinstance(value, list | tuple) and not (
            isinstance(value, np.ndarray) and value.ndim
        ):
            return [(place, value)]
        return [pair for k, own in enumerate(value) for pair in parts(own, (*place, k))]

    found = [
        (element_name(n, p), own) for n, value in inputs.items() for p, own in parts(value, ())
    ]
    if len(dict(found)) < len(found):
        raise InputError("An array is given both whole and by its elements; keep one.")
    return dict(found)


class Variables:
    """Errors begin with `label`, the FMU's file name."""

    def __init__(self, description: Any, label: str):
        self.by_name = {variable.name: variable for variable in description.modelVariables}
        self.description, self._label = description, label
        self._unspaced = {name.replace(" ", ""): own for name, own in self.by_name.items()}

    def find(self, name: str) -> tuple[Any, Place] | None:
        """A variable, or an element of an array of FMI 3."""
        if own := self.by_name.get(name) or self._unspaced.get(name.replace(" ", "")):
            return own, ()
        match = _ELEMENT.fullmatch(name)
        if not match or not getattr(own := self.by_name.get(match[1]), "shape", None):
            return None
        return own, tuple(int(k) - 1 for k in match[2].replace(",", " ").split())

    def scalars_of(self, name: str) -> Array | None:
        """The names of an array that is listed element by element, as in FMI 2."""
        places = {
            tuple(map(int, match[2].replace(",", " ").split())): own
            for own in self.by_name
            if own.startswith(name) and (match := _ELEMENT.fullmatch(own)) and match[1] == name
        }
        shape = [len(set(along)) for along in zip(*places)]
        if not places or math.prod(shape) != len(places):
            return None
        return np.array([places[place] for place in sorted(places)]).reshape(shape)

    def recorded(self, output: str) -> list[str]:
        """The variables that make an output."""
        if (found := self.find(output)) and is_numeric(found[0]):
            self._check_place(output, *found, self._largest_shape(found[0]))
            return [found[0].name]
        if not found and (names := self.scalars_of(output)) is not None:
            return [own for name in names.ravel().tolist() for own in self.recorded(name)]
        hint = "It holds text; leave it out." if found else suggest(output, self.by_name)
        raise InputError(f"{self._label} has no numeric variable {output!r}. {hint}")

    def output(self, name: str, table: Any) -> Array:
        """Out of FMPy's table of results."""
        if found := self.find(name):
            return table[found[0].name].view(np.ndarray)[:, *found[1]]
        names = np.asarray(self.scalars_of(name))
        return np.stack([table[own] for own in names.ravel().tolist()], -1).reshape(
            -1, *names.shape
        )

    def settable(self, name: str) -> tuple[Any, Place]:
        found = self.find(name)
        if found and is_settable(found[0]):
            return found
        names = [own for own, variable in self.by_name.items() if is_settable(variable)]
        hint, match = suggest(name, names), _ELEMENT.fullmatch(name)
        if found:
            hint = (
                "The FMU computes it, or had it folded in when it was compiled; vary what it "
                "depends on, or export it as a parameter that can be changed."
            )
        elif match and match[1] in names:
            hint = f"{match[1]!r} is a single value; for a range, write chaospy.Uniform(low, high)."
        elif self.scalars_of(name) is not None:
            hint = f"It is an array; give a list, or its elements by name. {hint}"
        what = "cannot be set" if found else "is no parameter of it"
        raise InputError(f"{self._label}: {name!r} {what}. {hint}")

    def value(self, name: str, given: Any) -> Any:
        """As the FMU takes it."""
        variable, _ = self.settable(name)
        if variable.type in ("String", "Binary"):
            return str(given)
        words = {"false": 0, "true": 1} if variable.type == "Boolean" else items_of(variable)
        if isinstance(given, str) and words:
            folded = {word.casefold(): number for word, number in words.items()}
            item = words.get(given, folded.get(given.rpartition(".")[2].casefold()))
            if item is None:
                raise InputError(
                    f"{self._label}: {name!r} cannot be {given!r}. {suggest(given, words)}"
                )
            return item
        if isinstance(given, str) or (not is_real(variable) and given % 1):
            kind = "numbers" if is_real(variable) else "a distribution of whole numbers"
            raise InputError(f"{self._label}: {name!r} is of type {variable.type}; give it {kind}.")
        # As a number of Python's, which compares exactly with the limits of 64 bits.
        number, style = (float(given), "g") if is_real(variable) else (int(given), "d")
        low, high = limits_of(variable)
        if variable.type == "Enumeration":  # whose items need not be declared
            bits = 63 if self.description.fmiVersion.startswith("3") else 31
            low, high = max(low, -(2**bits)), min(high, 2**bits - 1)
        if not low <= number <= high or (words and number not in words.values()):
            allowed = (
                f"one of {listing(words)}" if words else f"from {low:{style}} to {high:{style}}"
            )
            raise InputError(
                f"{self._label}: {name!r}, of type {variable.type}, must be {allowed}, by the "
                f"FMU's own declaration; got {number:{style}}. Keep its distribution within that."
            )
        return number

    def shape(self, variable: Any, values: Mapping[str, Any]) -> Place:
        """Under the structural parameters among `values`."""
        return tuple(
            int(values.get(own.variable.name, size) if own.variable else size)
            for own, size in zip(variable.dimensions, variable.shape or ())
        )

    def whole(self, given: Mapping[str, Any], sizes: Mapping[str, Any]) -> dict[str, Any]:
        """By variable. An array has its start values where no element is given.

        A value may be a signal, with its instants on the last axis.
        """
        found: dict[str, Any] = {}
        elements: dict[str, dict[Place, Any]] = {}
        for name, value in given.items():
            variable, place = self.settable(name)
            shape = self.shape(variable, sizes)
            self._check_place(name, variable, place, shape)
            if place or (shape and np.ndim(value) < 2):  # one value for a whole array
                places = [place] if place else np.ndindex(shape)
                own = elements.setdefault(variable.name, {})
                own |= {p: value for p in places if place or p not in own}
            else:
                found[variable.name] = value
        for name, own in elements.items():
            shape = self.shape(self.by_name[name], sizes)
            flat = [own[p] if p in own else self._start(name, p, shape) for p in np.ndindex(shape)]
            # NumPy would join a UInt64 and a smaller number as floats.
            dtype = np.uint64 if self.by_name[name].type == "UInt64" else None
            together = np.array(np.broadcast_arrays(*(np.asarray(v, dtype) for v in flat)))
            found[name] = together.reshape(*shape, *together.shape[1:])
        return found

    def _start(self, name: str, place: Place, shape: Place) -> Any:
        variable = self.by_name[name]
        starts = (variable.start or "").split()
        known = all(k < size for k, size in zip(place, variable.shape))
        if len(starts) == 1 or (known and len(starts) == math.prod(variable.shape)):
            text = starts[
                0 if len(starts) == 1 else int(np.ravel_multi_index(place, variable.shape))
            ]
            text = {"true": "1", "false": "0"}.get(text, text)
            return (
                text
                if not is_numeric(variable)
                else float(text)
                if is_real(variable)
                else int(text)
            )
        raise InputError(
            f"{self._label}: {element_name(name, place)!r} has no start value in an array of shape "
            f"{shape}; give it one."
        )

    def _largest_shape(self, variable: Any) -> tuple[float, ...]:
        pairs = zip(variable.dimensions, variable.shape or ())
        return tuple(math.inf if own.variable else size for own, size in pairs)

    def _check_place(
        self, name: str, variable: Any, place: Place, shape: tuple[float, ...]
    ) -> None:
        if place and (
            len(place) != len(shape) or not all(0 <= k < n for k, n in zip(place, shape))
        ):
            last = tuple(
                int(n if n < math.inf else own) - 1 for n, own in zip(shape, variable.shape)
            )
            ends = (element_name(variable.name, own) for own in ((0,) * len(shape), last))
            raise InputError(
                "{}: there is no {!r}. Elements count from 1, here {} to {}.".format(
                    self._label, name, *ends
                )
            )
