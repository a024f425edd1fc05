"""A model that is an external program."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, positive_number
from pce_sa.instants import Time
from pce_sa.runs.models.fingerprint import (
    Fingerprint,
    SelfDescribing,
    digest,
    file_digest,
    function_fingerprint,
)
from pce_sa.runs.models.processes import ProcessGroups
from pce_sa.runs.models.readers import STDERR, STDOUT, Column, JsonValue, Pattern
from pce_sa.runs.models.template import Template
from pce_sa.runs.outcome import LOG_CHARACTERS, Outcome
from pce_sa.runs.outputs import Missing, RunFailure, as_outputs
from pce_sa.text import decode

PathLike = str | os.PathLike[str]
Files = Iterable[PathLike] | Mapping[str, PathLike]
Reader = Callable[[Path], Any]

MAX_TEMPLATE_BYTES = 200_000_000
_SCRIPTS = {".py", ".sh", ".m", ".jl", ".r", ".pl", ".tcl", ".bat", ".ps1", ".js"}


class Command(SelfDescribing):
    """Run a program once a point, each time in a new folder.

    `arguments` is a list, run with no shell. It and the `templates` may hold `{{ name }}` or
    `{{ name:.6e }}`; `files` (or folders) are copied as they are. Give either as a list of
    paths, or as a dict from the name in the run folder to the path.

    `outputs` maps each output's name to a `Column`, `Pattern`, `JsonValue` or a function of the
    run folder; or it is one such function, which may return a dict.

    `keep` says whose folders stay: "failed", "all" or "none". They are made in `folder`, else in
    the store, else among the temporary files.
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
    ):
        if isinstance(arguments, str | os.PathLike) or not arguments:
            raise InputError(
                'arguments must be a list such as ["ngspice", "-b", "circuit.cir"], since no '
                f"shell is used; got {arguments!r}."
            )
        if keep not in ("failed", "all", "none"):
            raise InputError(f"keep must be 'failed', 'all' or 'none'; got {keep!r}.")
        self._readers = dict(outputs) if isinstance(outputs, Mapping) else {"": outputs}
        if not self._readers or not all(map(callable, self._readers.values())):
            raise InputError(
                "outputs must map each name to a Column, Pattern, JsonValue or a function of the "
                f"run folder; got {outputs!r}."
            )
        self._files = _placed("files", files)
        self._templates = {
            name: _template(path) for name, path in _placed("templates", templates).items()
        }
        words = [str(word) for word in arguments]
        if os.path.dirname(words[0]) and not self._provides(words[0]):
            words[0] = os.path.abspath(words[0])
        self._arguments = [Template(f"argument {k}", word) for k, word in enumerate(words)]
        self._timeout = None if timeout is None else positive_number("timeout", timeout)
        self._env = {str(name): str(value) for name, value in (env or {}).items()}
        self._success_codes, self._keep = tuple(success_codes), keep
        self._folder = None if folder is None else Path(folder).resolve()
        for name, reader in self._readers.items():
            if isinstance(reader, Column | Pattern | JsonValue) and self._provides(
                reader.file or ""
            ):
                raise InputError(
                    f"Output {name!r} is read from {reader.file!r}, which is also copied in: a "
                    "crashed run would give the old numbers. Leave it out of templates and files."
                )

    def __repr__(self) -> str:
        return f"Command({[word.text for word in self._arguments]})"

    def __call__(self, /, **point: Any) -> Any:
        """Run once, as a study would, and return the outputs by name."""
        self.check({name: np.array([value]) for name, value in point.items()}, local=True)
        outcome = self.run(point, None, None, None, ProcessGroups())
        if not outcome.outputs or any(isinstance(v, Missing) for v in outcome.outputs.values()):
            raise RunFailure(f"{outcome.reason}\n{outcome.log}")
        return outcome.outputs

    def _provides(self, name: str) -> bool:
        path = PurePath(name)
        inside = any(
            path.is_relative_to(placed) and (source / path.relative_to(placed)).exists()
            for placed, source in self._files.items()
        )
        return inside or str(path) in self._templates

    def check(self, columns: Mapping[str, Array], *, local: bool) -> None:
        """Refuse what would spoil every run."""
        used = set().union(
            *(t.check(columns) for t in [*self._arguments, *self._templates.values()])
        )
        if unused := [name for name in columns if name not in used]:
            raise InputError(
                f"Input {listing(unused)} is used in no template or argument. Write "
                f"{{{{ {unused[0]} }}}} where it belongs, or remove the input."
            )
        program, *rest = (word.text for word in self._arguments)
        if (
            local
            and not self._provides(program)
            and not shutil.which(program, path=self._env.get("PATH"))
        ):
            raise InputError(
                f"The program {program!r} was not found or is not executable. Install it, or give "
                "its path; each argument is a list item of its own."
            )
        for word in rest:
            path = Path(word)
            if _is_script(word) and not path.is_absolute() and not self._provides(word):
                raise InputError(
                    f"The program runs in a new folder; list {word!r} in files to copy it there."
                )

    def fingerprint(self) -> Fingerprint:
        words = [word.text for word in self._arguments]
        # Programs count by content, so that moving a study does not make it another model.
        programs = {
            w: Path(w)
            for k, w in enumerate(words)
            if os.path.isabs(w) and os.path.isfile(w) and (k == 0 or _is_script(w))
        }
        firm = {"command": digest([os.path.basename(w) if w in programs else w for w in words])}
        firm |= {f"program {path.name}": file_digest(path) for path in programs.values()}
        firm |= {f"template {name}": digest(t.text) for name, t in self._templates.items()}
        firm |= {f"file {name}": file_digest(path) for name, path in self._files.items()}
        firm["environment"] = digest(sorted(self._env.items()))
        for name, reader in self._readers.items():
            built_in = isinstance(reader, Column | Pattern | JsonValue)
            described = vars(reader) if built_in else function_fingerprint(reader).firm
            firm[f"output {name}"] = digest({k: v for k, v in described.items() if v is not None})
        return Fingerprint(firm)

    def run(
        self,
        point: Mapping[str, Any],
        time: Time | None,
        timeout: float | None,
        root: Path | None,
        groups: ProcessGroups,
    ) -> Outcome:
        """One run, as a study's worker makes it."""
        root = self._folder or root
        if root:
            root.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=root))
        outcome = Outcome(None)
        try:
            self._prepare(folder, point)
            self._execute(folder, point, self._timeout or timeout, groups)
            values = {name: _read(reader, folder) for name, reader in self._readers.items()}
            outcome.outputs = as_outputs(values.get("", values), time)
            outcome.judge(time)
        except Exception as error:
            outcome.reason = (
                str(error) if isinstance(error, RunFailure) else f"{type(error).__name__}: {error}"
            )
        finally:
            kept = self._keep == "all" or (self._keep == "failed" and outcome.reason is not None)
            if outcome.reason is not None:
                outcome.log = _log(folder) + (
                    f"\nThe run's folder is kept: {folder}" if kept else ""
                )
            if not kept:
                shutil.rmtree(folder, ignore_errors=True)
        return outcome

    def _prepare(self, folder: Path, point: Mapping[str, Any]) -> None:
        for name in (*self._files, *self._templates):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self._files.items():
            if source.is_dir():
                shutil.copytree(source, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder / name)
        for name, template in self._templates.items():
            (folder / name).write_bytes(template.render_bytes(point))
            if template.text.startswith("#!"):
                (folder / name).chmod(0o700)

    def _execute(
        self, folder: Path, point: Mapping[str, Any], timeout: float | None, groups: ProcessGroups
    ) -> None:
        words = [word.render(point) for word in self._arguments]
        if self._provides(words[0]):
            words[0] = str(folder / words[0])
        with (
            open(os.devnull, "rb") as nothing,
            open(folder / STDOUT, "wb") as out,
            open(folder / STDERR, "wb") as err,
        ):
            environment = os.environ | self._env
            code = groups.run(
                words, timeout, cwd=folder, env=environment, stdin=nothing, stdout=out, stderr=err
            )
        if code is None:
            raise RunFailure(f"timed out after {timeout:g} s")
        if code not in self._success_codes:
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            raise RunFailure(f"{os.path.basename(words[0])} {how}")


def _read(reader: Reader, folder: Path) -> Any:
    try:
        return reader(folder)
    except Exception as error:
        return Missing(
            str(error) if isinstance(error, RunFailure) else f"{type(error).__name__}: {error}"
        )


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
    return placed


def _template(path: Path) -> Template:
    if not path.is_file() or path.stat().st_size > MAX_TEMPLATE_BYTES:
        raise InputError(
            f"Template {str(path)!r} must be a file of up to {MAX_TEMPLATE_BYTES // 10**6} MB; "
            "list what holds no placeholder under files."
        )
    return Template.of_bytes(path.name, path.read_bytes())


def _log(folder: Path) -> str:
    parts = []
    for label, name in (("stdout", STDOUT), ("stderr", STDERR)):
        if (folder / name).is_file() and (size := (folder / name).stat().st_size):
            with open(folder / name, "rb") as stream:
                stream.seek(max(0, size - LOG_CHARACTERS // 2))
                parts.append(f"--- {label} ---\n{decode(stream.read()).rstrip()}")
    return "\n".join(parts)
