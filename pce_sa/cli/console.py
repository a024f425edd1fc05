"""How the command line speaks: the answer on stdout, all else on stderr, and no tracebacks."""

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pce_sa.errors import PceSaError

INTERRUPTED = 130
_real_stdout: list[int] = []  # its descriptor, while --json keeps all else off it


class Reply(NamedTuple):
    text: str
    data: dict[str, Any]


class Terminated(BaseException):
    """By SIGTERM, as when a login node reboots. Unlike Ctrl-C, it cancels no job."""


@contextlib.contextmanager
def _catching_sigterm() -> Iterator[None]:
    def terminate(*_: object) -> None:
        raise Terminated

    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def serve(command: Callable[[], Any]) -> None:
    """Exit with 0 on success, 1 on an error, 2 on wrong usage and 130 on an interrupt."""
    as_json = "--json" in sys.argv[1:] and "--help" not in sys.argv
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        with _stdout_to_stderr() if as_json else contextlib.nullcontext(), _catching_sigterm():
            reply = command()
        if reply == INTERRUPTED:
            raise KeyboardInterrupt
    except KeyboardInterrupt:
        _fail("Stopped. Finished runs are in the store; run again to resume.", INTERRUPTED, as_json)
    except Terminated:
        kept = "Finished runs are in the store, and jobs go on; run again to resume"
        _fail(f"Terminated. {kept}, or end them with: pce-sa cancel", INTERRUPTED, as_json)
    except (PceSaError, OSError) as error:
        _fail(str(error), 1, as_json)
    except Exception as error:
        if not hasattr(error, "format_message"):  # the parser's own errors have it
            raise
        message = error.format_message()
        if message.startswith("Usage:"):
            print(message)
            sys.exit(0)
        _fail(f"{message} See pce-sa --help.", 2, as_json)
    if isinstance(reply, Reply):
        _say(_json(reply.data) if as_json else reply.text)


def announce(reply: Reply) -> None:
    """The answer of a command that then goes on working."""
    if _real_stdout:
        os.write(_real_stdout[0], f"{_json(reply.data)}\n".encode())
    else:
        _say(reply.text)


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as when piped into head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _json(data: dict[str, Any]) -> str:
    from pce_sa.files.json_text import as_json

    return as_json(data)


def _fail(message: str, code: int, as_json: bool) -> None:
    print(f"Error: {message}", file=sys.stderr)
    if as_json:
        _say(_json({"error": message}))
    sys.exit(code)


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """By file descriptor, since a model may print from compiled code or a worker."""
    _real_stdout.append(kept := os.dup(1))
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        with contextlib.suppress(Exception):
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(_real_stdout.pop())


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{1000 * seconds:.2g} ms" if seconds < 0.1 else f"{seconds:.2g} s"


def short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
