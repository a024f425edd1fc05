"""A Python model's run as a job, for a scheduler. As a script, it is that job."""

import json
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import cloudpickle

from pce_sa.runs.jobs.site import Site, failure_of, log_of, on_full_disk, outcome_of_error
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.store import codec

CALL, OUTCOME, NUMBERS = "call.pickle", "outcome.json", "outcome.bin"


def run_as_job(
    site: Site, point: Mapping[str, Any], call: Callable[[], bytes], timeout: float | None
) -> Outcome:
    """`call` gives a pickled function of the point, which returns its outcome."""

    def prepare(folder: Path) -> dict[str, Any]:
        (folder / CALL).write_bytes(call())
        arguments = [sys.executable, "-m", __name__, json.dumps([str(Path.cwd()), sys.path, point])]
        return {"arguments": arguments, "env": {}, "timeout": timeout}

    try:
        folder, end = site.finish(site.job(point), None, prepare)
    except OSError as error:
        return outcome_of_error(error)
    outcome = collected(folder) if end.how == 0 else None
    outcome = on_full_disk(outcome or failure_of("its process", end, timeout, log_of(folder)), end)
    outcome.duration, outcome.folder = end.seconds, folder.name
    return outcome


def collected(folder: Path) -> Outcome | None:
    try:
        layout, reason, log = json.loads((folder / OUTCOME).read_text())
        return Outcome(codec.decode(layout, (folder / NUMBERS).read_bytes()), reason, log)
    except (OSError, ValueError):
        return None


def main() -> None:
    folder = Path.cwd()
    directory, sys.path[:], point = json.loads(sys.argv[1])
    os.chdir(directory)  # where the model would have run at home
    outcome = cloudpickle.loads((folder / CALL).read_bytes())(point)
    layout, numbers = codec.encode(outcome.outputs)
    (folder / NUMBERS).write_bytes(numbers or b"")
    (folder / OUTCOME).write_text(json.dumps([layout, outcome.reason, outcome.log]))


if __name__ == "__main__":
    main()
