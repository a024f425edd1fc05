"""Timing, memory, references and verdicts for the benchmarks."""

import functools
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.stats import qmc

HERE = Path(__file__).resolve().parent
REFERENCE = HERE / "reference"
CACHE = HERE / ".cache"
FIRST_RELEASE, SECOND_RELEASE = "6acb26a", "b17bacd"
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


def pick_freeze(function, width, samples=2**15):
    """Reference indices (first | total, d, ...) and the variance of a function on the unit cube."""
    a, b = np.hsplit(qmc.Sobol(2 * width, rng=2024).random(samples), 2)
    at_a, at_b, found = function(a), function(b), []
    for one in np.eye(width, dtype=bool):
        p, q = function(np.where(one, a, b)), function(np.where(one, b, a))
        whole = ((at_a - at_b) ** 2 + (p - q) ** 2).sum(axis=0) + 1e-300
        parts = 2 * (at_a - q) * (p - at_b), (at_a - q) ** 2 + (p - at_b) ** 2
        found.append([part.sum(axis=0) / whole for part in parts])
    return np.swapaxes(found, 0, 1), at_a.var(axis=0)


@functools.cache
def _release(commit):
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", commit, "pce_sa"], cwd=HERE.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def in_release(old, *arguments, **options):
    """What `python ARGUMENTS` prints with this tree; or with a release from git, if `old` is its
    commit, or True for the first."""
    root = _release(FIRST_RELEASE if old is True else old).name if old else str(HERE.parent)
    path = os.pathsep.join([root, str(HERE)])
    environment = os.environ | {"PYTHONPATH": path}
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.check_output(command, env=environment, text=True, **options)


def cached(name, compute):
    """What a peer or brute force gives is computed once, and kept in .cache."""
    path = CACHE / f"{name}.pickle"
    if not path.exists():
        value = compute()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(value))
    return pickle.loads(path.read_bytes())
