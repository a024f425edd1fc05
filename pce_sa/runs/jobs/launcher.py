"""Start jobs on this machine, or find them already started, and wait for their end."""

import contextlib
import subprocess
import sys
import threading
import time
from typing import Any

from pce_sa.runs.jobs import supervisor
from pce_sa.runs.jobs.job import End, Job


class Launcher:
    """The jobs that one study is waiting for in this process."""

    scheduled = False

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs: set[Job] = set()
        self.stopped = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Launcher, ()

    def finish(self, job: Job, attached: bool) -> End:
        """`attached` ties the job to this process, where no store could collect it later."""
        with self._lock:
            if self.stopped:
                raise KeyboardInterrupt
            self._jobs.add(job)
        try:
            return job.end or self._wait(job, attached)
        except KeyboardInterrupt:
            self._stop(job)
            if job.state is not None:
                self._await(job, 2 * supervisor.GRACE_SECONDS)
            raise
        finally:
            with self._lock:
                self._jobs.discard(job)

    def stop(self) -> None:
        with self._lock:
            self.stopped, jobs = True, list(self._jobs)
        for job in jobs:
            self._stop(job)

    def _stop(self, job: Job) -> None:
        job.stop()

    def _wait(self, job: Job, attached: bool) -> End:
        if job.state is None:
            process = _supervisor(job, attached)
            try:
                errors = process.stderr.read().decode(errors="replace")  # it closes at the end
                process.wait()
            finally:
                for stream in process.stdin, process.stderr:
                    stream.close()
            if job.state is None:
                return End("lost", log=errors)
        return self._await(job, float("inf"))

    def _await(self, job: Job, patience: float) -> End:
        started = time.monotonic()
        while not (end := job.end):
            waited = time.monotonic() - started
            if job.is_lost() or waited > patience:
                with contextlib.suppress(Exception):
                    job.end_orphan()
                return End("lost")
            time.sleep(min(0.01 + waited / 20, 0.5))
        return end


def _supervisor(job: Job, attached: bool) -> Any:
    """In a session of its own, which a closing terminal does not reach."""
    options: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        options = {
            "creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        }
    arguments = [sys.executable, "-I", "-S", supervisor.__file__, str(job.path)]
    return subprocess.Popen(
        arguments + ["--attached"] * attached,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        **options,
    )
