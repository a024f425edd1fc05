"""Kill the coordinator at random moments, and count what the solver was made to do.

    python benchmarks/kills.py [--rounds 200]

Each round starts the study in a new process and sends it SIGKILL or SIGHUP. A study that
completes is checked, and another begins. POSIX only.
"""

import argparse
import os
import random
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from harness import check, finish
from scipy import stats

import pce_sa
from pce_sa import Command, FullGrid, Pattern, analyze

SOLVER = """echo $1 $2 >> "$3/starts"; sleep 0.$(($$ % 3))5
awk -v a=$1 -v b=$2 'BEGIN { printf "y = %.17g", a + 2 * b }'"""
DESIGN = FullGrid(7)


def study(folder):
    model = Command(
        ["sh", "-c", SOLVER, "sh", "{{a}}", "{{b}}", folder], outputs={"y": Pattern("y =")}
    )
    inputs = dict.fromkeys("ab", stats.uniform())
    return analyze(model, inputs, DESIGN, store=folder / "store", workers=3, progress=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    rounds, rng = parser.parse_args().rounds, random.Random(0)
    kills = runs = repeated = lost = 0
    while kills < rounds:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            while kills < rounds:
                if not (pid := os.fork()):
                    study(folder)
                    os._exit(0)
                time.sleep(rng.uniform(0, 0.6))
                os.kill(pid, rng.choice([signal.SIGKILL, signal.SIGHUP]))
                if os.waitpid(pid, 0)[1] == 0:
                    break
                kills += 1
            result = study(folder)
            starts = Counter((folder / "starts").read_text().splitlines())
            right = np.allclose(result.sobol().first_order, [0.2, 0.8])
            runs, repeated = runs + result.runs, repeated + starts.total() - len(starts)
            lost += len(result.failed) + (not right)
    print(f"{kills} kills over {runs} runs of pce_sa {pce_sa.__version__}")
    check("runs that were started twice", repeated, at_most=0)
    check("runs that were lost or wrong", lost, at_most=0)
    finish()


if __name__ == "__main__":
    main()
