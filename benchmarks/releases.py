"""Results that a release saved keep their numbers, and its stores resume with no new run."""

import io
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import HERE, check, in_python, say
from scipy import stats

import pce_sa

RELEASE = "b17bacd"  # the commit of format 2
TIME = np.linspace(0, 10, 41)
INPUTS = dict.fromkeys("abc", stats.uniform(-1, 2))
SEEDED = INPUTS | {"seed": pce_sa.RandomSeed()}
TIED = pce_sa.Inputs(INPUTS, correlation=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])


def smooth(a, b, c):
    return np.sin(2 * a) + b * np.exp(c)


def noisy(a, b, c, seed):
    return smooth(a, b, c) + 0.2 * np.random.default_rng(seed).normal()


def pulse(a, b, c):
    return (1.5 + 0.3 * b) * np.exp(-((TIME - 5 - 2 * a) ** 2) / 0.7) + 0.02 * c


def floored(a, b, c):
    return np.maximum(pulse(a, b, c) - 0.3, 0)


def shapes(a, b, c):
    return {
        "logarithm": 4 - np.exp(2.5 * a + 1.5 * b + a * c),
        "saturation": 1 / (1 + np.exp(4 * b - 7 * a - 3 * c**2)),
        "floor": max(a + b + 0.5, 0) * (2 + c),
        "envelope": min(a + 0.3 * b**2, 0.8 * c - 0.5 * b),
        "regimes": c + 0.5 * a + 3 * (a + 0.7 * b > 0.2),
        "direction": np.sin(4 * a + 3 * b - 2 * c),
    }


def field(a, b, c):
    return np.sin(a * np.linspace(0, 1, 5000)) + b * c


STUDIES = {
    "sparse grid": (smooth, INPUTS, {"design": pce_sa.SparseGrid(4)}),
    "adaptive grid": (smooth, INPUTS, {"design": pce_sa.AdaptiveGrid(150, tolerance=0.01)}),
    "tolerance": (smooth, INPUTS, {"budget": 200, "tolerance": 0.01}),
    "dependent": (smooth, TIED, {"budget": 50}),
    "noisy": (noisy, SEEDED, {"budget": 90}),
    "shapes": (shapes, INPUTS, {"budget": 72}),
    "aligned": (pulse, INPUTS, {"budget": 48, "time": TIME}),
    "floored": (floored, INPUTS, {"budget": 48, "time": TIME}),
    "long": (field, INPUTS, {"design": pce_sa.Sample(30)}),
}


def run(folder, name):
    """The result, and how often the model was called."""
    (model, inputs, options), calls = STUDIES[name], []

    def counted(**point):
        calls.append(point)
        return model(**point)

    store = {"store": Path(folder, f"{name}.runs"), "version": "1", "progress": False}
    return pce_sa.analyze(counted, inputs, **options, **store), len(calls)


def numbers(folder, name):
    result, found = pce_sa.load(Path(folder, f"{name}.pcesa")), []
    x = pce_sa.Inputs(INPUTS).sample(200, rng=1)
    for output in result.outputs:
        sobol = result.sobol(output)
        indices = [sobol.first_order, sobol.total_order, *sobol.total_order_interval]
        found.append((result.predict(x, output), np.nan_to_num(indices)))
    return found


def stored():
    archive = subprocess.check_output(["git", "archive", RELEASE, "pce_sa"], cwd=HERE.parent)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        in_python(__file__, folder, package=folder)
        saved, rows = pickle.loads(Path(folder, "numbers").read_bytes()), []
        for name, old in saved.items():
            pairs = zip(old, numbers(folder, name), strict=True)
            changes = np.max([[abs(a - b).max() for a, b in zip(*pair)] for pair in pairs], axis=0)
            rows.append([changes.max(), run(folder, name)[1]])
    change, runs = np.max(rows, axis=0)
    say(
        f"In {len(rows)} kinds of study, the largest change in a prediction, an index or its "
        f"interval is {change:.1g}, and {runs:.0f} runs are repeated."
    )
    check("the largest change", change, at_most=1e-9)
    check("the number of new runs", runs, at_most=0)


def save(folder):
    for name in STUDIES:
        run(folder, name)[0].save(Path(folder, f"{name}.pcesa"))
    found = {name: numbers(folder, name) for name in STUDIES}
    Path(folder, "numbers").write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    save(sys.argv[1])
