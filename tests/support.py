"""Reference solutions and small helpers, independent of the package's numerics."""

import hashlib
import itertools
import math
import multiprocessing
import os
import runpy
import shutil
import signal
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).parents[1]
TIME = np.linspace(0, 20, 201)
PATIENCE = 240  # seconds. It only ends a test that hangs, however busy the machine is.

any_trust = pytest.mark.filterwarnings("ignore::pce_sa.AccuracyWarning")
any_findings = pytest.mark.filterwarnings("ignore::pce_sa.StudyWarning")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def uniform(*names):
    return {name: stats.uniform(-1, 2) for name in names}


def indices(result, output=None):
    sobol = result.sobol(output)
    return np.array([sobol.first_order, sobol.total_order])


def holds(sobol, first, total):
    pairs = (sobol.first_order_interval, first), (sobol.total_order_interval, total)
    return all(((low <= value) & (value <= high)).all() for (low, high), value in pairs)


class Recorder:
    """A model that notes the points it was called with."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, **point):
        self.points.append(tuple(point.values()))
        return self.function(**point)


def oscillator_exact(c, k, f, y0, y1, time=TIME):
    c, k, f, y0, y1 = (np.asarray(value, float)[..., None] for value in (c, k, f, y0, y1))
    size = (k - 1) ** 2 + c**2
    a, b, w = f * (k - 1) / size, f * c / size, np.sqrt(k - c**2 / 4)
    free = (y0 - a) * np.cos(w * time) + (y1 - b + c / 2 * (y0 - a)) / w * np.sin(w * time)
    return np.exp(-c * time / 2) * free + a * np.cos(time) + b * np.sin(time)


@cache
def oscillator_reference():
    """Partial variances (2, 5, T) and the variance, as conditional variances by quadrature."""
    bounds = [(0.08, 0.12), (0.03, 0.04), (0.08, 0.12), (0.45, 0.55), (-0.05, 0.05)]
    rules = [np.polynomial.legendre.leggauss(n) for n in (8, 8, 2, 2, 2)]
    nodes = [(lo + hi) / 2 + (hi - lo) / 2 * x for (lo, hi), (x, _) in zip(bounds, rules)]
    y = oscillator_exact(*np.meshgrid(*nodes, indexing="ij"))

    def mean(values, axes):
        for axis in axes:
            values = np.average(values, axis, rules[axis][1], keepdims=True)
        return values

    def explained(kept):
        given = mean(y, [axis for axis in range(5) if axis not in kept])
        return mean((given - mean(y, range(5))) ** 2, kept).ravel()

    variance = explained(range(5))
    first = [explained([i]) for i in range(5)]
    total = [variance - explained([j for j in range(5) if j != i]) for i in range(5)]
    return np.array([first, total]), variance


def shapley_of(value, width):
    """From the definition, for a function of a tuple of positions."""
    effects = np.zeros(width)
    for size in range(width):
        for group in itertools.combinations(range(width), size):
            for i in set(range(width)) - set(group):
                gain = value(tuple(sorted((*group, i)))) - value(group)
                effects[i] += gain / (width * math.comb(width - 1, size))
    return effects


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {p: (hashlib.md5(p.read_bytes()).digest(), p.stat().st_mtime_ns) for p in files}


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(
    ["pce_sa.cli", "pce_sa.study.from_file", "pce_sa.report.page", "chaospy", "pandas", "support"]
)


class Python:
    """`python ARGUMENTS` in a real process, forked from one that has made the slow imports."""

    def __init__(self, *arguments, cwd, pause=False):
        self._logs = [tempfile.NamedTemporaryFile("r") for _ in range(2)]  # noqa: SIM115
        names = [log.name for log in self._logs]
        self._process = _SERVER.Process(
            target=_run_python,
            args=(list(map(str, arguments)), cwd, dict(os.environ), names, pause),
        )
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def wait(self):
        self._process.join(3 * PATIENCE)  # it may be a whole example
        self.stdout, self.stderr = (Path(log.name).read_text() for log in self._logs)
        assert self._process.exitcode is not None, "still running"
        return self._process.exitcode


def _run_python(arguments, cwd, environment, logs, pause):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # nohup would leave it ignored
    for descriptor, log in enumerate(logs, 1):
        os.dup2(os.open(log, os.O_WRONLY), descriptor)
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__")
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")
    if pause:  # so that a test can always still kill it
        time.sleep(PATIENCE)


def command_line(*arguments, cwd, code=0):
    done = Python("-m", "pce_sa", *arguments, cwd=cwd)
    assert done.wait() == code, done.stderr
    assert "Traceback" not in done.stderr or code == 1
    return done
