"""What every benchmark uses: caches, a pool, timing, and the text that it adds to the page."""

import ast
import functools
import hashlib
import inspect
import os
import pickle
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.stats import qmc

HERE = Path(__file__).resolve().parent
PACKAGE = HERE.parent / "pce_sa"
REFERENCE = HERE / "reference"
CACHE = HERE / ".cache"
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"), "1")
QUIET = ["--disable-background-networking", "--disable-component-update"]  # for Chromium
# Code on which no figure depends, unless its part says so: that which only shows results, and that
# which runs only for a limit state or, of `AIMING`, for measurements too.
SHOWING = ("cli/", "explore/", "report/")
AIMING = ("inference/next_points.py",)
FAILURE = (
    *AIMING,
    "inference/event.py",
    "inference/failure.py",
    "inference/probability.py",
    "results/reliability.py",
    "inference/modes.py",
    "inference/design_point.py",
    "inference/hidden_modes.py",
    "inference/limits.py",
)

paragraphs, missed, figures = [], [], {}  # of the part that is running


def say(text):
    paragraphs.append(text)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    say("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))


def check(what, value, *, at_least=None, at_most=None):
    """A target. One that is missed is said on the page."""
    if not (value >= at_least if at_most is None else value <= at_most):
        target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
        missed.append(f"{what} is {value:.3g}, for a target of {target}")


def _without_comments(source):
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            is_text = [isinstance(s, ast.Expr) and isinstance(s.value, ast.Constant) for s in body]
            node.body = [own for own, text in zip(body, is_text) if not text]
    return ast.unparse(tree).encode()


@functools.cache
def code_digest(rooms=()):
    """Of the package with these of `SHOWING` and `FAILURE`, less comments and docstrings."""
    digest = hashlib.sha256()
    for path in sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]):
        name = path.relative_to(PACKAGE).as_posix()
        if name.startswith(rooms) or not name.startswith(SHOWING + FAILURE):
            source = path.read_text("utf-8")
            digest.update(_without_comments(source) if path.suffix == ".py" else source.encode())
    return digest.hexdigest()[:12]


def cached(name, compute):
    """Computed once, and kept in .cache."""
    path = CACHE / f"{name}.pickle"
    if not path.exists():
        value, own = compute(), path.with_suffix(f".{os.getpid()}")
        path.parent.mkdir(parents=True, exist_ok=True)
        own.write_bytes(pickle.dumps(value))
        own.replace(path)
    return pickle.loads(path.read_bytes())


def each(function, cases, *, ours=True, rooms=()):
    """`function(*case)` on all cores. Each answer is kept until the function changes, or, if it
    measures `ours`, the package does."""
    own = hashlib.sha256(_without_comments(inspect.getsource(function))).hexdigest()[:8]
    folder = f"{code_digest(rooms) if ours else 'peers'}/{function.__name__}-{own}"
    with ProcessPoolExecutor() as pool:
        return list(pool.map(functools.partial(_one, function, folder), cases))


def _one(function, folder, case):
    warnings.simplefilter("ignore")
    case = case if isinstance(case, tuple) else (case,)
    name = "_".join(map(str, case)).replace("/", "-")
    return cached(f"{folder}/{name}", lambda: function(*case))


def timed(function, repeats=1):
    """The shortest time in seconds, and the last value."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def in_seconds(seconds):
    """To two digits, with no exponent."""
    return f"{float(f'{seconds:.2g}'):g} s"


def peak_bytes(function):
    """The most memory that Python and numpy allocate at once during the call."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def pick_freeze(function, width, samples=2**15, from_unit=lambda unit: unit):
    """Reference indices (first | total, d, ...) and the variance, for independent inputs."""
    a, b = map(from_unit, np.hsplit(qmc.Sobol(2 * width, rng=2024).random(samples), 2))
    at_a, at_b, found = function(a), function(b), []
    for one in np.eye(width, dtype=bool):
        p, q = function(np.where(one, a, b)), function(np.where(one, b, a))
        whole = ((at_a - at_b) ** 2 + (p - q) ** 2).sum(axis=0) + 1e-300
        parts = 2 * (at_a - q) * (p - at_b), (at_a - q) ** 2 + (p - at_b) ** 2
        found.append([part.sum(axis=0) / whole for part in parts])
    return np.swapaxes(found, 0, 1), at_a.var(axis=0)


def in_python(*arguments, environment=None, **options):
    """What `python ARGUMENTS` prints, with this checkout's pce_sa."""
    path = os.pathsep.join([str(HERE.parent), str(HERE)])
    environment = os.environ | (environment or {}) | {"PYTHONPATH": path}
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.check_output(command, env=environment, text=True, **options)
