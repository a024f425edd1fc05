"""Kill the coordinator at random moments, and count what the solver was made to do.

Each round starts `pce-sa run` in a new process and sends it SIGKILL, SIGHUP or SIGTERM. The study's
folder is then left, moved or copied, with its solvers still running, and the next round goes on
from the new place. A study that completes is checked, and another begins. POSIX only.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from harness import check, table

import pce_sa
from pce_sa.cli import console

SOLVER = """#!/bin/sh
echo $1 $2 >> {starts}; sleep 0.$(($$ % 4))5
awk -v a=$1 -v b=$2 'BEGIN {{ printf "y = %.17g", a + 2 * b > "out" }}'"""
STUDY = """version = 1
inputs.a = {{ distribution = "uniform", lower = 0, upper = 1 }}
inputs.b = {{ distribution = "uniform", lower = 0, upper = 1 }}
model = {{ command = ["sh", "solver", "{{{{ a }}}}", "{{{{ b }}}}"], files = ["solver"] }}
outputs.y = {{ pattern = "y =", file = "out" }}
{}"""
RUNS, ROUNDS, AT_ONCE = 64, 300, 4
DESIGNS = "design.order = 7\nrun.workers = 3", f"design.budget = {RUNS}\nrun.workers = 6"
SIGNALS = signal.SIGKILL, signal.SIGHUP, signal.SIGTERM


def run(folder):
    return pce_sa.load_study(folder / "study.toml").run(progress=False)


def coordinator(folder):
    """Forked, so that it is at work at once, with the command line's own handling of signals."""
    if pid := os.fork():
        return pid
    sys.stderr = open(folder.parent / "errors", "a", buffering=1)  # noqa: SIM115
    try:
        console.serve(lambda: run(folder))
        os._exit(0)
    except SystemExit as end:
        os._exit(end.code)
    finally:
        os._exit(1)


def left_behind(folder):
    """What a copy's resume must not remove."""
    return {*folder.glob("study.runs/jobs/*/job.json"), *folder.glob("study.runs/folders/*")}


def is_complete(folder):
    """Further kills would only hit the fit."""
    starts = folder.parent / "starts"
    started = starts.exists() and len(set(starts.read_text().splitlines())) >= RUNS
    return started and not any(folder.glob("study.runs/jobs/*/job.json"))


def killed(seed):
    rng, found = random.Random(seed), Counter()
    pce_sa.analyze(pce_sa.models.ishigami, pce_sa.models.ishigami_inputs(), budget=48)  # imports
    while found["kills"] < ROUNDS:
        with tempfile.TemporaryDirectory() as name:
            (folder := Path(name, "study")).mkdir()
            (folder / "solver").write_text(SOLVER.format(starts=Path(name, "starts")))
            (folder / "study.toml").write_text(STUDY.format(DESIGNS[found["studies"] % 2]))
            originals = {}
            while found["kills"] < ROUNDS and not is_complete(folder):
                pid, death = coordinator(folder), rng.choice(SIGNALS)
                # A copy waits 2 s for a job that its original may just be starting.
                time.sleep(rng.uniform(0.05, 0.7) + 2 * (found["kills"] % 30 == 29))
                os.kill(pid, death)
                code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
                if code == 0:  # it had ended by itself
                    break
                if code not in (-death, console.INTERRUPTED):
                    said = Path(name, "errors").read_text()[-2000:]
                    print(said, f"exit {code} on {death.name}", file=sys.stderr)
                    found["errors"] += 1
                event, target = rng.choice(["stay", "mv", "cp"]), Path(name, str(found["kills"]))
                if event == "cp":
                    originals[folder] = left_behind(folder)
                    subprocess.run(["cp", "-a", folder, target], stderr=subprocess.DEVNULL)
                elif event == "mv":
                    folder.rename(target)
                folder = folder if event == "stay" else target
                found["kills"] += 1
            result = run(folder)
            runs, starts = result.table(), Counter(Path(name, "starts").read_text().splitlines())
            found.update(
                studies=1,
                runs=result.runs,
                repeated=starts.total() - result.runs,
                lost=int((~np.isclose(runs.y, runs.a + 2 * runs.b, rtol=1e-12)).sum()),
                removed=sum(len(had - left_behind(own)) for own, had in originals.items()),
            )
    return found


def survival():
    faults = {
        "lost": "lost or wrong",
        "removed": "removed from an original",
        "repeated": "repeated",
    }
    faults["errors"], rows = "ended with an error", []
    for label, seeds in ("idle", [21]), (f"{AT_ONCE} of these at once", range(22, 22 + AT_ONCE)):
        with ProcessPoolExecutor(len(seeds)) as pool:
            found = sum(pool.map(killed, seeds), Counter())
        rows.append([label, found["kills"], found["runs"], *(found[key] for key in faults)])
        for key, words in faults.items():
            check(f"{label}: the number {words}", found[key], at_most=0)
    table(["machine", "kills", "runs", *faults.values()], rows)
