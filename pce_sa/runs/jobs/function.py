"""A Python model's run as a job, for a scheduler. As a script, it is that job."""

import json
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import cloudpickle

from pce_sa.atomic import replacing
from pce_sa.runs.jobs.site import Site, concluded, failure_of
from pce_sa.runs.outcome import Outage, Outcome, own_fault
from pce_sa.runs.store import codec

CALL, OUTCOME, NUMBERS = "call.pickle", "outcome.json", "outcome.bin"


def run_as_job(
    site: Site, point: Mapping[str, Any], call: Callable[[], bytes], timeout: float | None
) -> Outcome:
    """`call` gives a pickled function of the point, which returns its outcome."""

    def prepare(folder: Path) -> dict[str, Any]:
        _write(folder / CALL, call())
        arguments = [sys.executable, "-m", __name__, json.dumps([str(Path.cwd()), sys.path, point])]
        return {"arguments": arguments, "env": {}, "timeout": timeout}

    end = site.finish(job := site.job(point), prepare)
    if end.how != 0 or not (job.folder / OUTCOME).exists():
        return failure_of("its process", job, end)
    layout, reason, log, *outage = json.loads((job.folder / OUTCOME).read_text())
    outcome = Outcome(codec.decode(layout, (job.folder / NUMBERS).read_bytes()), reason, log)
    outcome.outage = Outage(*outage) if outage else None
    return concluded(outcome, job, end)


def main() -> None:
    folder = Path.cwd()
    directory, sys.path[:], point = json.loads(sys.argv[1])
    home = os.open(folder, os.O_RDONLY)  # finds the folder again if the store is moved
    try:
        call = (folder / CALL).read_bytes()
        os.chdir(directory)  # where the model would have run at home
        outcome = cloudpickle.loads(call)(point)
    except Exception as error:  # the model's own are in its outcome
        outcome = own_fault(error)
    os.chdir(home)
    layout, numbers = codec.encode(outcome.outputs)
    _write(Path(NUMBERS), numbers or b"")
    outage = [outcome.outage.value] if outcome.outage else []
    _write(Path(OUTCOME), json.dumps([layout, outcome.reason, outcome.log, *outage]).encode())


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as stream:
        stream.write(data)


if __name__ == "__main__":
    main()
