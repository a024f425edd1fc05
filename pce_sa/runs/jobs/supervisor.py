"""Runs one program, keeps its timeout, and records its end, whether or not anyone waits for it.

This file is run as a script, once for every run, and so imports only the standard library.

    job.json    what to run
    state       made by the one supervisor that gets to run it; holds the end, once there is one
    stop        asks it to stop
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable

JOB, STATE, STOP = "job.json", "state", "stop"
STDOUT, STDERR = "pce_sa.stdout", "pce_sa.stderr"
GRACE_SECONDS = 5.0  # between asking a program to end and killing it; it may return a licence
HEARTBEAT_SECONDS = 10.0
STATE_BYTES = 2048  # written whole from the start, so that a full disk cannot refuse the end


def supervise(folder: str, attached: bool = False) -> None:
    """`attached` also stops the program once stdin closes, as when its starter dies."""
    with open(os.path.join(folder, JOB)) as stream:
        job = json.load(stream)
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    try:
        descriptor = os.open(os.path.join(folder, STATE), flags, 0o666)
    except FileExistsError:
        return
    host = os.environ.get("COMPUTERNAME", "") if sys.platform == "win32" else os.uname().nodename
    state: dict = {"host": host, "pid": os.getpid(), "started": time.time()}
    state["slurm"] = os.environ.get("SLURM_JOB_ID") if job["scheduled"] else None

    def record(**more: object) -> None:
        state.update(more)
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, json.dumps(state).encode().ljust(STATE_BYTES))

    record()
    end = _run(folder, job, attached, record)
    seconds = time.time() - state["started"]
    record(end=end, seconds=seconds, free=_free_bytes(job["folder"]))
    if seconds > 0.5:
        os.fsync(descriptor)
    os.close(descriptor)


def _run(folder: str, job: dict, attached: bool, record: Callable[..., None]) -> int | str:
    """The exit code; or "timeout", "stopped", "terminated", or why the program did not start."""
    changed, why = threading.Event(), []

    def interrupt(reason: str) -> None:
        why.append(reason)
        changed.set()

    # Only the list is touched here: the event's lock may be held by the code that is interrupted.
    signal.signal(signal.SIGTERM, lambda *_: why.append("terminated"))
    try:
        process = _start(job)
    except OSError as error:
        return f"could not be started ({error.strerror or error})"
    record(program=process.pid)
    _in_background(process.wait, changed.set)
    if attached:
        _in_background(lambda: os.read(0, 1), lambda: interrupt("stopped"))
    started = beat = time.monotonic()
    while not changed.wait(0.1) and not why:
        now = time.monotonic()
        if job["timeout"] and now - started > job["timeout"]:
            interrupt("timeout")
        elif os.path.exists(os.path.join(folder, STOP)):
            interrupt("stopped")
        elif now - beat > HEARTBEAT_SECONDS:
            beat = now
            with contextlib.suppress(OSError):
                record()
    if job["scheduled"]:
        time.sleep(0.3)  # a scheduler signals every process, and the program may be the first
    if why and (process.returncode is None or why[0] == "terminated"):
        # A scheduler follows up with SIGKILL, which leaves no time to record anything.
        record(ending=why[0])
        sys.path.extend(job["path"])
        end_tree(process.pid)
        return why[0]
    return process.returncode


def _start(job: dict) -> "subprocess.Popen[bytes]":
    options: dict = {"start_new_session": True}
    if sys.platform == "win32":
        options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    with (
        open(os.path.join(job["folder"], STDOUT), "wb") as out,
        open(os.path.join(job["folder"], STDERR), "wb") as err,
    ):
        return subprocess.Popen(
            job["arguments"],
            cwd=job["folder"],
            env=os.environ | job["env"],
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            **options,
        )


def end_tree(pid: int) -> None:
    """Ask a program, its group and its descendants to end; kill those that do not."""
    import psutil

    def alive() -> list:
        found = []
        for each in family:
            with contextlib.suppress(psutil.Error):
                if each.is_running() and each.status() != psutil.STATUS_ZOMBIE:
                    found.append(each)
        return found

    family = []
    with contextlib.suppress(psutil.Error):
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    if sys.platform == "win32":
        with contextlib.suppress(OSError):
            os.kill(pid, signal.CTRL_BREAK_EVENT)
    else:
        for each in psutil.process_iter():  # orphans are in the group, and no longer descendants
            with contextlib.suppress(OSError):
                family += [each] * (os.getpgid(each.pid) == pid and each not in family)
        for each in family:
            with contextlib.suppress(psutil.Error):
                each.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    while alive() and time.monotonic() < deadline:
        time.sleep(0.02)
    for each in alive():
        with contextlib.suppress(psutil.Error):
            each.kill()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _in_background(wait: Callable[[], object], then: Callable[[], None]) -> None:
    def both() -> None:
        wait()
        then()

    threading.Thread(target=both, daemon=True).start()


def _free_bytes(folder: str) -> int | None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            import shutil

            return shutil.disk_usage(folder).free
        found = os.statvfs(folder)
        return found.f_bfree * found.f_frsize if found.f_blocks else None
    return None


if __name__ == "__main__":
    supervise(sys.argv[1], "--attached" in sys.argv)
