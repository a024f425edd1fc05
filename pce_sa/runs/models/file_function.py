"""A model given as `file.py:function`."""

from __future__ import annotations

import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError, suggest
from pce_sa.read_files import note_read
from pce_sa.runs.models.fingerprint import Fingerprint, SelfDescribing, function_fingerprint
from pce_sa.runs.models.sources import digest
from pce_sa.runs.outputs import Missing, RunFailure


class FileFunction(SelfDescribing):
    """Each process loads the file itself. `outputs` are the names that it must return."""

    def __init__(self, path: Path, name: str, outputs: Sequence[str] = ()):
        self.path, self.name, self.outputs = path, name, tuple(outputs)
        note_read(path)

    @classmethod
    def parse(cls, reference: str, folder: Path, outputs: Sequence[str] = ()) -> FileFunction:
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError(
                f'write a file and a function, as in "model.py:simulate"; got {reference!r}.'
            )
        return cls(folder / file.replace("\\", "/"), name, outputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileFunction, (self.path, self.name, self.outputs)

    def __repr__(self) -> str:
        return f"{self.path.name}:{self.name}"

    @cached_property
    def function(self) -> Callable[..., Any]:
        if not self.path.is_file():
            raise InputError(
                f"The file {self.path} does not exist; paths are relative to the study file."
            )
        spec = importlib.util.spec_from_file_location(
            f"pce_sa_model_{digest(self.path)}", self.path
        )
        assert spec and spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))  # for the modules beside it
        try:
            # From source: a cached compilation can be stale within the second of an edit.
            exec(
                compile(self.path.read_bytes(), str(self.path), "exec", dont_inherit=True),
                vars(module),
            )
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.path} cannot be loaded: {type(error).__name__}: {error}"
            ) from error
        if not callable(found := getattr(module, self.name, None)):
            functions = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(
                f"{self.path} has no function {self.name!r}. {suggest(self.name, functions)}"
            )
        return found

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function, follow_wrapped=False)

    def fingerprint(self) -> Fingerprint:
        return function_fingerprint(self.function)

    def __call__(self, /, *arguments: Any, **point: Any) -> Any:
        returned = self.function(*arguments, **point)
        if not self.outputs:
            return returned
        if not isinstance(returned, Mapping) and len(self.outputs) == 1:
            return {self.outputs[0]: returned}
        if not isinstance(returned, Mapping):
            raise RunFailure(
                f"the study lists several outputs, and {self} gives one. Return a dict."
            )
        absent = "the study lists an output {!r}, which {} does not return. {}"
        return dict(returned) | {
            name: Missing(absent.format(name, self, suggest(name, returned)))
            for name in self.outputs
            if name not in returned
        }
