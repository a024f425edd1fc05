"""What the store and the workers cost.

python benchmarks/running.py
"""

import tempfile
import time

from harness import check, finish, timed
from scipy import stats

import pce_sa

INPUTS = dict.fromkeys("abcde", stats.uniform())


def instant(a, b, c, d, e):
    return a + b * c + d * e


def sleeping(a, b, c, d, e):
    time.sleep(0.5)
    return instant(a, b, c, d, e)


def milliseconds_a_run(orders):
    with tempfile.TemporaryDirectory() as store:
        seconds, result = timed(
            lambda: pce_sa.analyze(instant, INPUTS, pce_sa.FullGrid(orders), store=store)
        )
    check(
        f"ms a run with a store, at {result.runs:,} runs", 1000 * seconds / result.runs, at_most=2
    )
    return seconds / result.runs


if __name__ == "__main__":
    pce_sa.analyze(instant, INPUTS, pce_sa.FullGrid(3))  # pays for the imports
    small, _, large = map(milliseconds_a_run, [3, [9, 9, 4, 4, 3], 9])
    check("the cost at 100,000 runs over that at 1000", large / small, at_most=1.5)
    seconds, result = timed(lambda: pce_sa.analyze(sleeping, INPUTS, pce_sa.FullGrid(3), workers=8))
    check(
        "efficiency of 8 workers, start-up included", result.runs * 0.5 / 8 / seconds, at_least=0.9
    )
    finish()
