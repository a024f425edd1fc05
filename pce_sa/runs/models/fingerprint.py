"""What makes a model the same model, so that its stored runs may be reused."""

import dis
import functools
import hashlib
import inspect
import io
import itertools
import numbers
import os
import sysconfig
import tokenize
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pce_sa.inputs.random_field import RandomField
from pce_sa.runs.models.sources import digest

_MUTATORS = {
    "append",
    "add",
    "extend",
    "update",
    "pop",
    "setdefault",
    "insert",
    "clear",
    "remove",
    "discard",
}
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
# Models call these, and in a clone they would pass for the user's code, which an upgrade changes.
# The package's other files count there, as released stores have it.
_OWN = ("runs/field.py", "inputs/random_field.py")
_LIBRARIES += tuple(str(Path(__file__).parents[2] / name) for name in _OWN)


@dataclass
class Fingerprint:
    """Digests by what they describe.

    A change in `firm` (code, numbers, templates) stops reuse. `loose` holds captured text and
    switches, which are mostly paths and logging; a change there is only warned of. `programs` are
    those found on the PATH, and captured meshes. They are firm where both sides have them.

    `files` are read for every run, and `modules` by every new process; neither is stored.
    """

    firm: dict[str, str] = field(default_factory=dict)
    loose: dict[str, str] = field(default_factory=dict)
    programs: dict[str, str] = field(default_factory=dict)
    files: set[Path] = field(default_factory=set)
    modules: set[Path] = field(default_factory=set)

    def differences(self, old: "Fingerprint") -> tuple[list[str], list[str]]:
        """What has changed: firmly, and loosely."""

        def changed(own: dict[str, str], other: dict[str, str]) -> list[str]:
            return sorted(name for name in own.keys() & other.keys() if own[name] != other[name])

        firm = sorted(self.firm.keys() ^ old.firm.keys()) + changed(self.firm, old.firm)
        # Format 3 has a mesh's points among the loose parts.
        firm += changed(self.programs, old.loose | old.programs)
        return firm, changed(self.loose, old.loose)


class SelfDescribing(ABC):
    """A model that knows best what makes it the same model."""

    @abstractmethod
    def fingerprint(self) -> Fingerprint: ...

    def whole_fingerprint(self) -> Fingerprint:
        """As a part of another model, whose outputs cannot be read again."""
        return self.fingerprint()


def function_fingerprint(model: Any) -> Fingerprint:
    """The model's source, and the user's own functions and values that it refers to."""
    walk = _Walk()
    walk.visit("the model", model, depth=0)
    return walk.found


class _Walk:
    def __init__(self) -> None:
        self.found = Fingerprint()
        self._seen: dict[int, Any] = {}

    def visit(
        self, label: str, value: Any, depth: int, changing: frozenset[str] = frozenset()
    ) -> None:
        firm = self.found.firm
        if value is None or isinstance(value, bool | str | os.PathLike):
            self.found.loose[label] = digest(str(value))
        elif isinstance(value, numbers.Number):
            firm[label] = digest(str(value))
        elif isinstance(value, np.ndarray) and value.dtype != object:
            firm[label] = _array_digest(value)
        elif type(value).__module__.startswith("pandas") and hasattr(value, "to_csv"):
            firm[label] = digest(value.to_csv())
        elif value is not ... and id(value) not in self._seen and depth <= 8:
            self._seen[id(value)] = value
            self._visit_object(label, value, depth, changing)

    def _visit_object(self, label: str, value: Any, depth: int, changing: frozenset[str]) -> None:
        if isinstance(value, list | tuple | dict):
            items = list(value.items() if isinstance(value, dict) else enumerate(value))
            if len(items) > 100:
                self.found.firm[label] = digest(
                    [str(i) for i in items if isinstance(i[1], numbers.Number | str)]
                )
                return
            for key, item in items:
                self.visit(f"{label}[{key!r}]", item, depth + 1)
        elif isinstance(value, functools.partial):
            self.visit(label, value.func, depth)
            self.visit(f"{label} arguments", (value.args, value.keywords), depth + 1)
        elif isinstance(value, MethodType):
            self.visit(label, value.__func__, depth)
            self.visit(f"{label} object", value.__self__, depth + 1)
        elif isinstance(value, FunctionType):
            self._visit_function(label, value, depth)
        elif isinstance(value, SelfDescribing):
            own = value.whole_fingerprint() if depth else value.fingerprint()
            prefix = f"{label}: " * bool(depth)
            self.found.programs |= own.programs
            self.found.files |= own.files
            self.found.modules |= own.modules
            self.found.firm |= {prefix + name: part for name, part in own.firm.items()}
            self.found.loose |= {prefix + name: part for name, part in own.loose.items()}
        elif isinstance(value, RandomField):
            self.found.firm[label] = value._modes.label
        elif not isinstance(value, ModuleType):
            self._visit_instance(label, value, depth, changing)
            if not isinstance(value, type) and not changing & {"points", "vertices"}:
                arrays = _mesh_arrays(value).items()
                self.found.programs |= {label + part: _array_digest(own) for part, own in arrays}

    def _visit_function(self, label: str, function: FunctionType, depth: int) -> None:
        code = function.__code__
        foreign = code.co_filename.startswith(_LIBRARIES)
        if depth == 0 or not foreign:
            self.found.firm[f"the source of {label}"] = digest(_source(code))
        if not foreign and function.__module__ != "__main__" and os.path.isfile(code.co_filename):
            self.found.modules.add(Path(code.co_filename).absolute())
        self.visit(label + " (wrapped)", getattr(function, "__wrapped__", ...), depth + 1)
        if foreign and depth:
            return
        self.visit(
            f"{label} defaults",
            (function.__defaults__ or (), function.__kwdefaults__ or {}),
            depth + 1,
        )
        changing, names = _names(code)
        steps = (step for inner in _codes(code) for step in dis.get_instructions(inner))
        loaded = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
        captured = {
            name: function.__globals__[name] for name in loaded & function.__globals__.keys()
        }
        for name, cell in zip(code.co_freevars, function.__closure__ or ()):
            try:
                captured[name] = cell.cell_contents
            except ValueError:  # not yet assigned
                continue
        for name, value in sorted(captured.items()):
            if isinstance(value, ModuleType):
                if not (getattr(value, "__file__", None) or _LIBRARIES[0]).startswith(_LIBRARIES):
                    for used in sorted(names & vars(value).keys() - changing):
                        self.visit(f"{name}.{used}", vars(value)[used], depth + 1)
            elif name not in changing and not name.startswith("__"):
                self.visit(name if depth == 0 else f"{name} in {label}", value, depth + 1, changing)

    def _visit_instance(self, label: str, value: Any, depth: int, changing: frozenset[str]) -> None:
        kind = value if isinstance(value, type) else type(value)
        if depth == 0:
            self.found.firm["the kind of model"] = getattr(value, "__name__", kind.__name__)
        methods = {
            name: method
            for base in reversed(kind.__mro__)
            for name, method in vars(base).items()
            if isinstance(method, FunctionType)
            and (name == "__call__" or not name.startswith("__"))
        }
        own = {
            n: m for n, m in methods.items() if not m.__code__.co_filename.startswith(_LIBRARIES)
        }
        for name, method in own.items():
            changing |= _names(method.__code__)[0]
            self.visit(f"{label}.{name}()", method, depth + 1)
        self.visit(
            label + " (wrapped)",
            getattr(value, "__wrapped__", getattr(value, "pyfunc", ...)),
            depth + 1,
        )
        if (
            depth == 0
            or own
            or kind.__name__ == "SimpleNamespace"
            or hasattr(kind, "__dataclass_fields__")
        ):
            for name, item in getattr(value, "__dict__", {}).items():
                if name not in changing and not name.startswith("__"):
                    self.visit(f"{label}.{name}", item, depth + 1)


def _mesh_arrays(value: Any) -> dict[str, Any]:
    """Of whatever has points, as the meshes of meshio, PyVista and trimesh do; else none."""
    holder = next((name for name in ("points", "vertices") if name in dir(value)), None)
    if holder is None or not isinstance(points := getattr(value, holder, None), np.ndarray):
        return {}
    parts = {f".{name}": getattr(value, name, None) for name in ("cells", "faces", "simplices")}
    for name in "point_data", "cell_data", "point_sets", "cell_sets":
        parts |= {f".{name}[{key!r}]": own for key, own in dict(getattr(value, name, {})).items()}
    arrays = {"": points}
    for label, blocks in parts.items():
        for k, block in enumerate(blocks if isinstance(blocks, list) else [blocks]):
            block = block if isinstance(block, np.ndarray) else getattr(block, "data", None)
            if isinstance(block, np.ndarray) and block.dtype != object:
                arrays[f"{label}[{k}]"] = block
    return arrays


def _source(code: CodeType) -> Any:
    """The source without comments and layout, or else the compiled code."""
    try:
        tokens = tokenize.generate_tokens(io.StringIO(inspect.getsource(code)).readline)
        skipped = (tokenize.COMMENT, tokenize.NL)
        words = [
            t.string.strip() or tokenize.tok_name[t.type] for t in tokens if t.type not in skipped
        ]
    except (OSError, SyntaxError, tokenize.TokenError):
        words = []
    if words and code.co_name != "<lambda>":  # a lambda's line holds the whole call around it
        # The constants guard against a file that was edited after it was imported.
        constants = {c for inner in _codes(code) for c in inner.co_consts if isinstance(c, float)}
        return words, sorted(constants)
    return [
        (step.opname, "" if isinstance(step.argval, CodeType) else _stable(step.argval))
        for inner in _codes(code)
        for step in dis.get_instructions(inner)
    ]


def _stable(value: Any) -> str:
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _names(code: CodeType) -> tuple[frozenset[str], set[str]]:
    """Names that the code itself changes, such as counters and caches, and all that it uses."""
    changing, used = set(), set()
    for inner in _codes(code):
        used |= set(inner.co_names)
        steps = [step for step in dis.get_instructions(inner) if step.positions]
        targets = {_start(s) for s in steps if s.opname in ("STORE_SUBSCR", "DELETE_SUBSCR")}
        for step, following in itertools.pairwise(steps):
            if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
                changing.add(step.argval)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR"):
                called = (
                    following.opname in ("LOAD_METHOD", "LOAD_ATTR")
                    and following.argval in _MUTATORS
                )
                if called or _start(step) in targets:
                    changing.add(step.argval)
    return frozenset(changing), used


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    assert step.positions
    return step.positions.lineno, step.positions.col_offset


def _array_digest(values: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).tobytes()).hexdigest()[:24]
