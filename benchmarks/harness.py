"""Timing, memory and verdicts for the benchmarks."""

import sys
import time
import tracemalloc

_missed = []


def timed(function, repeats=1):
    """The shortest time in seconds, and the last value."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def peak_bytes(function):
    """The most memory that Python and numpy allocate at once during the call."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def check(what, value, *, at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{'ok    ' if met else 'MISSED'} {what}: {value:.4g} ({target})", flush=True)
    if not met:
        _missed.append(what)


def finish():
    sys.exit(bool(_missed))
