"""What we read from a run's folder, kept apart from what the program did there."""

import os
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from pce_sa.errors import InputError, StudyWarning, warn
from pce_sa.instants import Time
from pce_sa.meshes.reading import companions
from pce_sa.runs.jobs.supervisor import STDERR, STDOUT
from pce_sa.runs.models.fingerprint import function_fingerprint
from pce_sa.runs.models.readers import BuiltIn, Column, MeshData, Pattern
from pce_sa.runs.models.sources import digest
from pce_sa.runs.outcome import Outcome, outage_of
from pce_sa.runs.outputs import COLUMN, DEFAULT_OUTPUT, Missing, Outputs, RunFailure, as_outputs
from pce_sa.runs.series import Series
from pce_sa.runs.store.files import written_files
from pce_sa.tables.named_arrays import PARTS

Reader = Callable[[Path], Any]
#: Raised when a misreading of tables or meshes is mended, so that stored runs are read again.
REVISION = 1


class Reading:
    """A lone function, which names its outputs itself, is the reader called ""."""

    def __init__(self, outputs: Mapping[str, Reader] | Reader):
        self.readers = dict(outputs) if isinstance(outputs, Mapping) else {"": outputs}
        if not self.readers or not all(map(callable, self.readers.values())):
            raise InputError(
                "outputs must map each name to a Column, Pattern, JsonValue, MeshData or a "
                f"function of the run folder; got {outputs!r}."
            )
        self.has_function = not all(isinstance(r, BuiltIn) for r in self.readers.values())

    @cached_property
    def digests(self) -> dict[str, str]:
        return {name: _digest(reader) for name, reader in self.readers.items()}

    @property
    def settings(self) -> dict[str, str]:
        """Digests of only what the user chose, which no upgrade changes."""
        return {name: _digest(reader, ("revision",)) for name, reader in self.readers.items()}

    @property
    def units(self) -> dict[str, str]:
        units = {}
        for name, reader in self.readers.items():
            if isinstance(reader, Column | Pattern) and reader.unit:
                units[name or DEFAULT_OUTPUT] = reader.unit
            if isinstance(reader, Column) and reader.time_unit:
                units["time"] = reader.time_unit
        return units

    def files(self, folder: Path, given: set[str]) -> list[str]:
        """Those worth keeping, in order. A function may read any that the program wrote."""
        named = [r.file or STDOUT for r in self.readers.values() if isinstance(r, BuiltIn)]
        for reader in self.readers.values():
            found = companions(folder / reader.file) if isinstance(reader, MeshData) else ()
            named += [os.path.relpath(path, folder) for path in found]
        others = set(written_files(folder)) - given if self.has_function else ()
        by_size = sorted(others, key=lambda name: ((folder / name).stat().st_size, name))
        return [*named, STDOUT, STDERR, *by_size]

    def read(self, folder: Path, time: Time | None) -> Outcome:
        outputs = {k: v for name in self.readers for k, v in self._read(name, folder, time).items()}
        return Outcome(outputs, readers=self.digests).judge(time)

    def read_again(
        self, folder: Path, stored: Outcome, left_out: list[str] | None, time: Time | None
    ) -> tuple[Outcome, list[str]]:
        """`left_out` are the files that `folder` lacks; None means all.

        Also gives what a reader needed of them. Its output then stays as it was, if there was one.
        """
        outputs: Outputs = {}
        before, gone = stored.readers or {}, []
        for name, reader in self.readers.items():
            # An output that has only been renamed needs no file.
            same = [
                old
                for old, own in before.items()
                if own == self.digests[name] and bool(old) == bool(name)
            ]
            if same:
                outputs |= _part(stored, name if name in same else same[0], name)
                continue
            found = {} if left_out is None else self._read(name, folder, time)
            needed = (
                PurePath(reader.file or STDOUT).as_posix() if isinstance(reader, BuiltIn) else ""
            )
            alone = needed and not (isinstance(reader, MeshData) and companions(folder / needed))
            failed = any(isinstance(value, Missing) for value in found.values())
            if left_out is None or (failed and (needed in left_out if alone else left_out)):
                found = _part(stored, name, name)
                if isinstance(reader, BuiltIn) and before.get(name) in _looser_digests(reader):
                    warn(
                        f"Stored runs of {name!r} stand as they were first read, since {needed} "
                        "was not kept. Use a new store if that file states other units than the "
                        "study, or is of a kind that CHANGELOG.md lists as misread.",
                        StudyWarning,
                    )
                else:
                    gone.append("stdout" if needed == STDOUT else needed or "the run's files")
            outputs |= found
        return replace(stored, outputs=outputs, readers=self.digests).judge(time), gone

    def _read(self, name: str, folder: Path, time: Time | None) -> Outputs:
        try:
            value = self.readers[name](folder)
            value = _in_polar_form(value) if isinstance(self.readers[name], BuiltIn) else value
            return as_outputs({name: value} if name else value, time)
        except Exception as error:
            if outage_of(error):  # the run may be sound
                raise
            why = (
                str(error) if isinstance(error, RunFailure) else f"{type(error).__name__}: {error}"
            )
            return {name or DEFAULT_OUTPUT: Missing(why)}


def _digest(reader: Reader, without: Container[str] = ()) -> str:
    parts = vars(reader) if isinstance(reader, BuiltIn) else function_fingerprint(reader).firm
    if isinstance(reader, Column | MeshData):
        parts = parts | {"revision": REVISION}
    return digest({k: part for k, part in parts.items() if part is not None and k not in without})


def _looser_digests(reader: Reader) -> list[str]:
    """To name a unit, or to upgrade, must not cost the runs."""
    units = ("unit", "time_unit")
    return [_digest(reader, without) for without in (units, (*units, "revision"))]


def _in_polar_form(value: Any) -> Any:
    """Complex values as a table of their magnitude and their phase."""
    if isinstance(value, Series):
        return replace(value, values=_in_polar_form(value.values))
    if not isinstance(value, np.ndarray | np.generic) or not np.iscomplexobj(value):
        return value
    parts = [PARTS[name](np.atleast_1d(value)).reshape(value.shape) for name in ("mag", "phase")]
    return np.rec.fromarrays(parts, [("magnitude", float), ("phase", float)])


def _part(stored: Outcome, old: str, new: str) -> Outputs:
    """What one reader gave."""
    return {
        new + key.removeprefix(old): value
        for key, value in (stored.outputs or {}).items()
        if not old or key.partition(COLUMN)[0] == old
    }
