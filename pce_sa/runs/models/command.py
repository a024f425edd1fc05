"""A model that is an external program."""

import contextlib
import filecmp
import os
import platform
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.atomic import replacing
from pce_sa.errors import InputError, listing, positive_number
from pce_sa.instants import Time
from pce_sa.read_files import note_read
from pce_sa.runs.batch import Fields, with_field_values, without_modes
from pce_sa.runs.field import as_field
from pce_sa.runs.jobs.job import End, Job
from pce_sa.runs.jobs.site import Site, concluded, failure_of
from pce_sa.runs.jobs.supervisor import FOLDERS
from pce_sa.runs.models.field_tables import arrays_of, file_name, file_text, with_field_tables
from pce_sa.runs.models.fingerprint import Fingerprint, SelfDescribing
from pce_sa.runs.models.readers import BuiltIn
from pce_sa.runs.models.reading import Reader, Reading
from pce_sa.runs.models.sources import Sources, digest, file_digest
from pce_sa.runs.models.template import Template
from pce_sa.runs.models.windows import batch_command_line, is_batch_file
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.outputs import Missing, RunFailure, whole_outputs
from pce_sa.runs.store import codec
from pce_sa.runs.store import files as kept

PathLike = str | os.PathLike[str]
Files = Iterable[PathLike] | Mapping[str, PathLike]

MAX_TEMPLATE_BYTES = 200_000_000
KEPT_COPY_BYTES = 1_000_000  # smaller ones stay, so that a failed run can be tried by hand
_SCRIPTS = {".py", ".sh", ".m", ".jl", ".r", ".pl", ".tcl", ".bat", ".ps1", ".js"}


class Command(SelfDescribing):
    """A model that runs a program once a point, each time in a new folder.

    Call it with a point to try one run.

    In an argument, a `RandomField` is the name of a file with one value a line. A template's line
    that names one is repeated for each point. It may hold ``name.x``, ``.y``, ``.z``, ``.time``,
    the position from 0 as ``.index``, and as ``.number`` the number in the field's mesh file, or
    else the position from 1. ``name.count`` is the number of points.

    Parameters
    ----------
    arguments
        A list, which is run with no shell. It may hold ``{{ name }}`` or ``{{ name:.6e }}``.
    outputs
        A dict of name to `Column`, `Pattern`, `JsonValue`, `MeshData` or a function of the run's
        folder; or one such function, which may return a dict.
    templates, files
        Files whose placeholders are filled, and files or folders that are copied as they are. Each
        is a list of paths, or a dict from the name in the run's folder to the path.
    timeout
        Seconds after which the program is ended, and the run has failed.
    env
        Further environment variables.
    success_codes
        The exit codes of a run that succeeded.
    keep
        Whose folders stay: "failed", "all" or "none".
    folder
        Where those are made; by default in the store, or else among the temporary files.
    keep_mb
        A store keeps each run's stdout and the files that its readers name, compressed and up to
        this size, and reads them again when a reader changes.

    Examples
    --------
    >>> solver = Command(["echo", "stress = {{ load }}"], outputs={"stress": Pattern("stress =")})
    >>> float(solver(load=2.5)["stress"])
    2.5
    """

    def __init__(
        self,
        arguments: Sequence[PathLike],
        *,
        outputs: Mapping[str, Reader] | Reader,
        templates: Files = (),
        files: Files = (),
        timeout: float | None = None,
        env: Mapping[str, str] | None = None,
        success_codes: Sequence[int] = (0,),
        keep: str = "failed",
        folder: PathLike | None = None,
        keep_mb: float = 10,
    ):
        if isinstance(arguments, str | os.PathLike) or not arguments:
            raise InputError(
                'arguments must be a list such as ["ngspice", "-b", "circuit.cir"], since no '
                f"shell is used; got {arguments!r}."
            )
        if keep not in ("failed", "all", "none"):
            raise InputError(f"keep must be 'failed', 'all' or 'none'; got {keep!r}.")
        self._reading, self._keep_mb = Reading(outputs), positive_number("keep_mb", keep_mb)
        self._files = _placed("files", files)
        self._templates = {
            name: _template(path) for name, path in _placed("templates", templates).items()
        }
        words = [str(word) for word in arguments]
        if os.path.dirname(words[0]) and not self._provides(words[0]):
            words[0] = os.path.abspath(words[0])
        for word in filter(os.path.isabs, words):
            if os.path.isfile(word):
                note_read(word)
        self._arguments = [Template(f"argument {k}", word) for k, word in enumerate(words)]
        self._timeout = None if timeout is None else positive_number("timeout", timeout)
        self._env = {str(name): str(value) for name, value in (env or {}).items()}
        self._success_codes, self._keep = tuple(success_codes), keep
        self._folder = None if folder is None else Path(folder).resolve()
        self._fields: Fields = {}
        for name, reader in self._reading.readers.items():
            if isinstance(reader, BuiltIn) and self._provides(reader.file or ""):
                raise InputError(
                    f"Output {name!r} is read from {reader.file!r}, which is also copied in: a "
                    "crashed run would give the old numbers. Leave it out of templates and files."
                )

    def __repr__(self) -> str:
        return f"Command({[word.text for word in self._arguments]})"

    def __call__(self, /, **point: Any) -> Any:
        """Run once, as a study would, and return the outputs by name."""
        self.check({name: np.array([value]) for name, value in point.items()}, local=True)
        site = Site(root=self._folder, sources=Sources(self._uncopied()))
        outcome = self._run(point, None, None, site)
        if not outcome.outputs or any(isinstance(v, Missing) for v in outcome.outputs.values()):
            raise RunFailure(f"{outcome.reason}\n{outcome.log}")
        return {name: as_field(own) for name, own in whole_outputs(outcome.outputs).items()}

    def _source_of(self, name: str) -> Path | None:
        """The support file that is copied to this name in the run folder."""
        path = PurePath(name)
        inside = (
            s / path.relative_to(to) for to, s in self._files.items() if path.is_relative_to(to)
        )
        return next(filter(Path.exists, inside), None)

    def _provides(self, name: str) -> bool:
        return bool(self._source_of(name)) or str(PurePath(name)) in self._templates

    def check(self, columns: Mapping[str, Array], *, local: bool) -> None:
        """Refuse what would spoil every run."""
        first = with_field_values({name: own[0] for name, own in columns.items()}, self._fields)
        tables = with_field_tables(arrays := arrays_of(first), self._fields)
        columns = without_modes(columns)
        shown = {name: np.ravel(own) for name, own in (columns | tables).items()}
        files = {name: np.full(len(columns[name]), file_name(name)) for name in arrays}
        used = set().union(
            *(word.check(columns | files) for word in self._arguments),
            *(template.check(shown) for template in self._templates.values()),
        )
        for template in self._templates.values() if arrays else ():
            template.render(first | tables)
        written = [file_name(name) for name in arrays if self._is_in_arguments(name)]
        if len(set(written)) < len(written) or any(map(self._provides, written)):
            raise InputError(
                f"The fields' files, {listing(written)}, need names that nothing else in the run "
                "folder has; rename an input."
            )
        columns |= files
        if unused := [name for name in columns if name not in used]:
            raise InputError(
                f"Input {listing(unused)} is used in no template or argument. Write "
                f"{{{{ {unused[0]} }}}} where it belongs, or remove the input."
            )
        program, *rest = (word.text for word in self._arguments)
        if local and not self._provides(program) and not self._program():
            raise InputError(
                f"The program {program!r} was not found or is not executable. Install it, or give "
                "its path; each argument is a list item of its own."
            )
        if _through_cmd(self._program() or program):
            for values in zip(*(column.tolist() for column in columns.values())):
                batch_command_line(
                    [word.render(dict(zip(columns, values))) for word in self._arguments]
                )
        for word in rest:
            path = Path(word)
            if _is_script(word) and not path.is_absolute() and not self._provides(word):
                raise InputError(
                    f"The program runs in a new folder; list {word!r} in files to copy it there."
                )

    def _is_in_arguments(self, name: str) -> bool:
        return any(word.names(name) for word in self._arguments)

    def _named_programs(self) -> dict[str, Path]:
        """The program and the scripts that the arguments name by an absolute path."""
        return {
            word: Path(word)
            for k, word in enumerate(argument.text for argument in self._arguments)
            if os.path.isabs(word) and os.path.isfile(word) and (k == 0 or _is_script(word))
        }

    def _on_path(self) -> Path | None:
        word = self._arguments[0].text
        program = None if os.path.isabs(word) or self._provides(word) else self._program()
        return Path(program) if program else None

    def _uncopied(self) -> set[Path]:
        """The files that a run reads where they lie."""
        return {*self._named_programs().values(), *filter(None, [self._on_path()])}

    def fingerprint(self) -> Fingerprint:
        words = [word.text for word in self._arguments]
        # Programs count by content, so that moving a study does not make it another model.
        programs, on_path = self._named_programs(), self._on_path()
        firm = {"command": digest([os.path.basename(w) if w in programs else w for w in words])}
        firm |= {f"program {path.name}": file_digest(path) for path in programs.values()}
        firm |= {f"template {name}": digest(t.text) for name, t in self._templates.items()}
        firm |= {f"file {name}": file_digest(path) for name, path in self._files.items()}
        firm["environment"] = digest(sorted(self._env.items()))
        searched = {f"program {words[0]}": file_digest(on_path)} if on_path else {}
        return Fingerprint(
            firm, programs=searched, files={*self._uncopied(), *self._files.values()}
        )

    def whole_fingerprint(self) -> Fingerprint:
        own = self.fingerprint()
        own.firm |= {f"output {name}": part for name, part in self._reading.settings.items()}
        return own

    def _run(
        self, point: Mapping[str, Any], time: Time | None, timeout: float | None, site: Site
    ) -> Outcome:
        """One run, as a study's worker makes it, or collects it from an earlier process."""
        job, outcome = site.job(point), None

        def prepare(folder: Path) -> dict[str, Any]:
            self._prepare(folder, point)
            arguments = self._command_line(folder, point, not site.launcher.scheduled)
            return {"arguments": arguments, "env": self._env, "timeout": self._timeout or timeout}

        try:
            end = site.finish(job, prepare, self._uncopied())
            outcome = self._collect(job, end, time, site.store)
        finally:
            if site.store is None:  # else the job stays until its outcome is in the store
                self._release(job, outcome)
        return outcome

    def _collect(self, job: Job, end: End, time: Time | None, store: Path | None) -> Outcome:
        folder = job.folder
        if end.how in self._success_codes:
            outcome = concluded(self._reading.read(folder, time), job, end)
        else:
            outcome = failure_of(self._arguments[0].text, job, end)
        if store and outcome.readers:
            given = {name for name in kept.written_files(folder) if self._provides(name)}
            target, wanted = kept.path_of(store, job.path.name), self._reading.files(folder, given)
            kept.keep_files(folder, wanted, given, target, self._keep_mb * 1e6)
        if outcome.reason and self._keeps(outcome):
            outcome.log += f"\nThe run's folder is kept: {folder}"
        return outcome

    def _keeps(self, outcome: Outcome) -> bool:
        wanted = self._keep == "all" or (self._keep == "failed" and outcome.reason is not None)
        return wanted and not outcome.outage

    def _release(self, job: Job, outcome: Outcome | None) -> None:
        """A failed run's folder stays, less the large support files that it has not changed."""
        keeps = outcome is not None and self._keeps(outcome)
        if keeps and self._keep == "failed" and job.owns_folder:
            for name in kept.written_files(folder := job.folder):
                copy, source = folder / name, self._source_of(name)
                large = source and copy.stat().st_size > KEPT_COPY_BYTES
                if source and large and filecmp.cmp(copy, source, shallow=False):
                    copy.unlink()
        job.release(keeps)

    def _read_again(
        self, point: Mapping[str, Any], stored: Outcome, time: Time | None, store: Path
    ) -> tuple[Outcome, list[str]]:
        """A stored run under the present readers, and what they need that was not kept."""
        folder = (self._folder or store / FOLDERS) / stored.folder
        is_kept = stored.folder and folder.is_dir()
        if is_kept and not (stored.reason and self._reading.has_function):
            return self._reading.read_again(folder, stored, [], time)
        with tempfile.TemporaryDirectory() as scratch:
            if self._reading.has_function:  # it may read what the program was given
                self._prepare(Path(scratch), point)
            if is_kept:
                shutil.copytree(folder, scratch, dirs_exist_ok=True)
                return self._reading.read_again(Path(scratch), stored, [], time)
            left_out = kept.restore_files(kept.path_of(store, codec.run_id(point)), Path(scratch))
            return self._reading.read_again(Path(scratch), stored, left_out, time)

    def _sources(self, point: Mapping[str, Any], store: Path) -> dict[str, str]:
        """Where in a stored run's files each built-in reader finds its value."""
        found = {}
        with tempfile.TemporaryDirectory() as scratch:
            kept.restore_files(kept.path_of(store, codec.run_id(point)), Path(scratch))
            for name, reader in self._reading.readers.items():
                with contextlib.suppress(RunFailure):  # its file was too large to keep
                    if isinstance(reader, BuiltIn):
                        found[name] = reader._source(Path(scratch))
        return found

    def _prepare(self, folder: Path, point: Mapping[str, Any]) -> None:
        for name in (*self._files, *self._templates):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self._files.items():
            if source.is_dir():
                shutil.copytree(source, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder / name)
        point = with_field_values(point, self._fields)
        for name, values in arrays_of(point).items():
            if self._is_in_arguments(name):
                with replacing(folder / file_name(name), flush=False) as stream:
                    stream.write(file_text(values).encode())
        point = with_field_tables(point, self._fields)
        for name, template in self._templates.items():
            mode = 0o700 if template.text.startswith("#!") else None
            with replacing(folder / name, mode=mode, flush=False) as stream:
                stream.write(template.render_bytes(point))

    def _program(self) -> str | None:
        """Its path, as the PATH gives it and, on Windows, PATHEXT."""
        found = shutil.which(self._arguments[0].text, path=self._env.get("PATH"))
        return found and os.path.abspath(found)

    def _command_line(self, folder: Path, point: Mapping[str, Any], here: bool) -> list[str] | str:
        """Under a scheduler the PATH is that which its set-up lines leave."""
        files = {name: file_name(name) for name in (*self._fields, *arrays_of(point))}
        words = [word.render({**point, **files}) for word in self._arguments]
        if self._provides(words[0]):
            words[0] = str(folder / words[0])
        elif here:
            words[0] = self._program() or words[0]
        return batch_command_line(words) if _through_cmd(words[0]) else words


def folder_of(model: Any) -> Path | None:
    """Where the user wants its run folders."""
    return model._folder if isinstance(model, Command) else None


def _through_cmd(program: str) -> bool:
    return platform.system() == "Windows" and is_batch_file(program)


def _is_script(word: str) -> bool:
    return PurePath(word).suffix.lower() in _SCRIPTS and os.path.isfile(word)


def _placed(option: str, given: Files) -> dict[str, Path]:
    """Sources by their name in the run folder."""
    if isinstance(given, str | os.PathLike):
        given = [given]
    pairs = (
        given.items() if isinstance(given, Mapping) else [(Path(path).name, path) for path in given]
    )
    placed: dict[str, Path] = {}
    for name, path in pairs:
        target = PurePath(name)
        if (
            target.is_absolute()
            or ".." in target.parts
            or not target.parts
            or str(target) in placed
        ):
            raise InputError(
                f"{option} need different names inside the run folder; got {str(name)!r}."
            )
        if not Path(path).exists():
            raise InputError(f"{option} lists {str(path)!r}, which does not exist; check the path.")
        placed[str(target)] = Path(path).resolve()
        note_read(path)
    return placed


def _template(path: Path) -> Template:
    if not path.is_file() or path.stat().st_size > MAX_TEMPLATE_BYTES:
        raise InputError(
            f"Template {str(path)!r} must be a file of up to {MAX_TEMPLATE_BYTES // 10**6} MB; "
            "list what holds no placeholder under files."
        )
    return Template.of_bytes(path.name, path.read_bytes())
