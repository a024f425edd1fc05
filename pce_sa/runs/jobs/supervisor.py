"""Runs one program, keeps its timeout, and records its end, whether or not anyone waits for it.

This file is run as a script, once for every run, and so imports only the standard library.

    job.json    what to run
    state       made by the one supervisor that gets to run it; holds the end, once there is one
    stop        asks it to stop
"""

import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable

JOB, STATE, STOP, FOLDERS = "job.json", "state", "stop", "folders"
STDOUT, STDERR = "pce_sa.stdout", "pce_sa.stderr"
STOPPED, TERMINATED, TIMEOUT, CHANGED = "stopped", "terminated", "timeout", "changed"
GRACE_SECONDS = 5.0  # between asking a program to end and killing it; it may return a licence
HEARTBEAT_SECONDS = 10.0
LOOK_SECONDS = (0.02, 1.0)  # between two looks at a run: at first, and once it is long
STATE_BYTES = 4096  # written whole from the start, so that a full disk cannot refuse the end
FULL_DISK_BYTES = 2**16
COARSEST_TIME = 2.0  # of a file system, in seconds; a second edit within it leaves no mark


def supervise(folder: str, attached: bool = False) -> None:
    """`attached` also stops the program once stdin closes, as when its starter dies."""
    os.chdir(folder)  # relative paths hold when the store is moved
    with open(JOB) as stream:
        job = json.load(stream)
    own = os.path.join(os.pardir, os.pardir, FOLDERS, os.path.basename(job["folder"]))
    place = job["folder"] = own if os.path.isdir(own) else job["folder"]
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    try:
        descriptor = os.open(STATE, flags, 0o666)
    except FileExistsError:
        return
    host = os.environ.get("COMPUTERNAME", "") if sys.platform == "win32" else os.uname().nodename
    state: dict = {"host": host, "pid": os.getpid(), "started": birth(os.getpid()), "free": None}
    state["slurm"] = os.environ.get("SLURM_JOB_ID") if job["scheduled"] else None
    programs = Programs(job, host)
    started = beat = time.monotonic()

    def record(**more: object) -> None:
        state.update(more)
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, json.dumps(state).encode().ljust(STATE_BYTES))

    def look() -> None:
        nonlocal beat
        programs.look()
        with contextlib.suppress(OSError):
            if state["free"] is None and _is_full(place):  # a scratch file may go again
                record(free=0)
            if os.getcwd() != state["home"] or time.monotonic() - beat > HEARTBEAT_SECONDS:
                beat = time.monotonic()
                record(home=os.getcwd())
                os.fsync(descriptor)  # for other hosts to see

    record(home=os.getcwd())
    end = CHANGED if programs.edits else _run(job, attached, record, look)
    seconds = time.monotonic() - started
    look()
    if state["free"] == 0 or _refuses_writing(place):
        state["free"] = 0
        time.sleep(1.5 * LOOK_SECONDS[1])  # others must see it too, before we are cleared away
    moved = not os.path.isdir(job.get("home", "."))
    record(end=end, seconds=seconds, size=size_of(place), moved=moved, edits=programs.edits)
    if seconds > 0.5:
        os.fsync(descriptor)
    os.close(descriptor)


def _run(
    job: dict, attached: bool, record: Callable[..., None], look: Callable[[], None]
) -> int | str:
    """The exit code, or else why the program was ended or did not start."""
    changed, why = threading.Event(), []

    def interrupt(reason: str) -> None:
        why.append(reason)
        changed.set()

    # Only the list is touched here: the event's lock may be held by the code that is interrupted.
    signal.signal(signal.SIGTERM, lambda *_: why.append(TERMINATED))
    if os.path.exists(STOP):
        return STOPPED
    try:
        process = _start(job)
    except OSError as error:
        return f"could not be started ({error.strerror or error})"
    record(program=process.pid, program_started=birth(process.pid))
    _in_background(process.wait, changed.set)
    if attached:
        _in_background(lambda: os.read(0, 1), lambda: interrupt(STOPPED))
    started, waited = time.monotonic(), 0.0
    while not changed.wait(min(LOOK_SECONDS[0] + waited / 100, LOOK_SECONDS[1])) and not why:
        waited = time.monotonic() - started
        look()
        if job["timeout"] and waited > job["timeout"]:
            interrupt(TIMEOUT)
        elif os.path.exists(STOP):
            interrupt(STOPPED)
    if job["scheduled"]:
        time.sleep(0.3)  # a scheduler signals every process, and the program may be the first
    if why and (process.returncode is None or why[0] == TERMINATED):
        sys.path.extend(job["path"])
        end_tree(process.pid)
        return why[0]
    return process.returncode


def _start(job: dict) -> "subprocess.Popen[bytes]":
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
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )


class Programs:
    """The model's files that a run reads where they lie, and so may find edited at any time."""

    def __init__(self, job: dict, host: str):
        sources = job["programs"]
        self._digests, self._stamps = sources["digests"], sources["stamps"]
        self.edits: list[str] = []  # the digests of other contents that they were seen with
        for path, digest in self._edited():  # a job may wait for days in a queue
            # Another machine may have its own build of a program; only a later edit counts there.
            if host != sources["host"] and changed_at(path) <= sources["since"]:
                self._digests[path] = digest
            else:
                self.edits.append(digest)

    def look(self) -> None:
        for _, digest in self._edited():
            # With more than one a file, no model can match them all; the state has a fixed size.
            if digest not in self.edits and len(self.edits) <= len(self._digests):
                self.edits.append(digest)

    def _edited(self) -> list[tuple[str, str]]:
        edited = []
        for path, known in self._digests.items():
            with contextlib.suppress(OSError):  # it may have moved with its study
                if (now := stamp(path)) is None or now != self._stamps[path]:
                    digest, self._stamps[path] = content_digest(path), now
                    if digest != known:
                        edited.append((path, digest))
        return edited


def stamp(path: "str | os.PathLike[str]") -> str | None:
    """What any later write to a file will change. None if the last is too recent for that."""
    with open(path, "rb") as stream:  # NFS would answer a plain stat from its cache
        status = os.fstat(stream.fileno())
    # On Windows, st_ctime is the time of creation.
    if any(abs(time.time() - at) <= COARSEST_TIME for at in (status.st_ctime, status.st_mtime)):
        return None
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def changed_at(path: "str | os.PathLike[str]") -> float:
    """The file, or the link to it."""
    return max(os.stat(path).st_ctime, os.lstat(path).st_ctime)


def content_digest(path: "str | os.PathLike[str]") -> str:
    import hashlib

    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:24]


def birth(pid: int) -> str | float:
    """What tells a new process from later ones with its number.

    Linux derives a creation time from the clock, so there it is the boot and the ticks since
    (proc(5), field 22). Other systems keep the time that the clock then showed.
    """
    try:
        with (
            open("/proc/sys/kernel/random/boot_id") as boot,
            open(f"/proc/{pid}/stat", "rb") as own,
        ):
            return f"{boot.read().strip()} {int(own.read().rpartition(b')')[2].split()[19])}"
    except (FileNotFoundError, ProcessLookupError):
        return time.time()


def end_tree(pid: int) -> None:
    """Ask a program, its group and its descendants to end; kill those that do not."""
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    if sys.platform == "win32":
        with contextlib.suppress(OSError):
            os.kill(pid, signal.CTRL_BREAK_EVENT)
    else:
        for each in psutil.process_iter():  # orphans are in the group, and no longer descendants
            with contextlib.suppress(OSError):
                if os.getpgid(each.pid) == pid and each not in family:
                    family.append(each)
        for each in family:
            with contextlib.suppress(psutil.Error):
                each.terminate()
    _, alive = psutil.wait_procs(family, GRACE_SECONDS)
    for each in alive:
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


def _is_full(folder: str) -> bool:
    if sys.platform == "win32":
        return False
    found = os.statvfs(folder)  # f_bfree would count blocks that are not for us
    return bool(found.f_blocks) and found.f_bavail * found.f_frsize < FULL_DISK_BYTES


def _refuses_writing(folder: str) -> bool:
    """A quota that is used up does not show in the free space."""
    path = os.path.join(folder, "pce_sa.probe")
    try:
        with open(path, "wb") as stream:
            stream.write(bytes(FULL_DISK_BYTES))
        os.unlink(path)
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False


def size_of(folder: "str | os.PathLike[str]") -> int:
    """Its files and their bytes, by which a reader can tell whether it sees them all."""
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):
                size += 1 + os.lstat(os.path.join(parent, name)).st_size
    return size


if __name__ == "__main__":
    supervise(sys.argv[1], "--attached" in sys.argv)
