"""The time and memory of whole tasks that have no peer. Model time is left out."""

import json
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import chaospy as cp
import failure
import numpy as np
import posteriors
from harness import check, in_python, in_seconds, peak_bytes, table, timed
from problems import many, measured, series
from problems.failure import PUBLISHED

import pce_sa
from pce_sa import FullGrid, SparseGrid, models
from pce_sa.runs.store.database import DATABASE, SYNC_AFTER_SECONDS

SLOW_RUN = 0.11  # seconds; just enough for a store to sync
FIVE = dict(list(many.INPUTS.items())[:5])
FIELD = """
import json, sys, time, warnings
import meshio, numpy as np, pce_sa
from problems import many

warnings.simplefilter("ignore")
side, how = round(int(sys.argv[1]) ** 0.5), sys.argv[2]
points = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), -1).reshape(-1, 2)
n = np.arange(side**2).reshape(side, side)
quads = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], -1).reshape(-1, 4)
mesh = meshio.Mesh(points, [("triangle", np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]))])
inputs = dict(list(many.INPUTS.items())[:4])
x = pce_sa.Sample(60).points(inputs)
pce_sa.fit(inputs, x, x[:, 0]).sobol()  # so that all is imported


def model(**point):
    return pce_sa.Field(mesh, many.field(np.array([[*point.values()]]), side**2)[0])


def resident(key):  # getrusage would give the parent's peak, if that is higher
    return 1024 * int(open("/proc/self/status").read().partition(key + ":")[2].split()[0])


before, start = resident("VmRSS"), time.process_time()
if how == "analyze":
    result = pce_sa.analyze(model, inputs, budget=60)
else:
    y = np.empty((60, side**2))
    for row, point in zip(y, x):
        row[:] = many.field(point[None], side**2)[0]
    result = pce_sa.fit(inputs, x, pce_sa.Field(mesh, y))
result.sobol().aggregated(), result.save("saved")
size, seconds = 60 * side**2 * 8, time.process_time() - start
peak = resident("VmHWM")
print(json.dumps({"whole": peak / size, "added": (peak - before) / size, "s": seconds}))
"""


def _row(task, seconds, most, besides=""):
    check(f"the time for {task}", seconds, at_most=most)
    return task, in_seconds(seconds), besides


def commands(folder):
    def starter():
        for command in ["init"], ["run", "study.toml"]:
            in_python("-m", "pce_sa", *command, cwd=folder)

    yield _row("`pce-sa init`, then `run`", timed(starter)[0], 10)
    model = many.scalars(10)
    seconds = timed(lambda: pce_sa.analyze(model, many.INPUTS, budget=100, vectorized=True))[0]
    yield _row("ten smooth outputs at `budget=100`", seconds, 10)
    for count in 12, 20:
        result = pce_sa.analyze(many.scalars(count), many.INPUTS, SparseGrid(4), vectorized=True)
        seconds = timed(lambda: result.report(folder / "page.html"))[0]  # noqa: B023
        size = (folder / "page.html").stat().st_size / 1e6
        check(f"the MB of a report of {count} outputs", size, at_most=5)
        yield _row(f"the report of {count} outputs", seconds, count, f"{size:.1f} MB")


def fitting(_):
    for width, level in (100, 2), (20, 3):
        joint, grid = cp.Iid(cp.Uniform(), width), SparseGrid(level)
        seconds = timed(lambda: pce_sa.analyze(lambda x: np.exp(x.mean()), joint, grid).sobol())[0]  # noqa: B023
        yield _row(f"`{grid}` in {width} inputs", seconds, 10)
    x, joint = np.random.default_rng(0).random((5000, 20)), cp.Iid(cp.Uniform(), 20)
    y = 1 / (1 + x @ 0.8 ** np.arange(20) / 3) + 0.1 * np.sin(5 * x[:, 0] * x[:, 7])
    memory = peak_bytes(lambda: pce_sa.fit(joint, x, y)) / 1e9
    check("the GB to fit 5000 runs", memory, at_most=2)
    seconds = timed(lambda: pce_sa.fit(joint, x, y))[0]
    yield _row("fitting 5000 runs of 20 inputs", seconds, 60, f"{memory:.1f} GB")
    ringing = series.PROBLEMS["ringing"]
    inputs = {name: cp.Uniform(*ends) for name, ends in ringing.bounds.items()}
    y = ringing(x := pce_sa.Sample(100).points(inputs))
    seconds = timed(lambda: pce_sa.fit(inputs, x, y, time=ringing.time).sobol())[0]
    yield _row(f"aligning 100 runs of {len(ringing.time)} instants", seconds, 30)


def sampling(_):
    inputs, instants = pce_sa.Inputs(models.oscillator_inputs()), np.linspace(0, 20, 2001)
    result = pce_sa.analyze(
        lambda **x: models.oscillator(**x)[:, 150], inputs, SparseGrid(5), vectorized=True
    )
    x = inputs.sample(10**6)
    task = f"a million predictions from {result.quality().terms} terms"
    yield _row(task, timed(lambda: result.predict(x), 2)[0], 2)
    y = models.oscillator(*(x := FullGrid(5).points(inputs)).T, time=instants)
    result = pce_sa.fit(inputs, x, y, time=instants)
    memory = peak_bytes(lambda: result.distribution().quantile([0.05, 0.5, 0.95])) / 1e9
    check("the GB for quantile bands", memory, at_most=1)
    seconds = timed(lambda: result.distribution(rng=1).quantile([0.05, 0.5, 0.95]))[0]
    yield _row("quantile bands over 2001 instants", seconds, 10, f"{memory:.2f} GB")


def dependence(_):
    names = [f"x{i}" for i in range(10)]
    marginals = {
        name: cp.LogNormal(0, 0.3) if i % 2 else cp.Uniform(1, 2) for i, name in enumerate(names)
    }
    pairs = {
        (a, b): 0.6 ** (j - i) for i, a in enumerate(names) for j, b in enumerate(names) if i < j
    }

    def study():
        def model(**x):
            return sum(x[name] / (1 + i) for i, name in enumerate(names)) + x["x0"] * x["x5"]

        result = pce_sa.analyze(
            model, pce_sa.Inputs(marginals, correlation=pairs), SparseGrid(3), vectorized=True
        )
        return result.sobol(), result.shapley()

    seconds, (_, shapley) = timed(study)
    check("the standard error of Shapley effects", shapley.standard_error.max(), at_most=0.002)
    yield _row("Shapley and Kucherenko indices of 10 correlated inputs", seconds, 30)


def wide_table(folder):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 45))
    z[:, :22] = 0.7 * rng.normal(size=(300, 1)) + 0.7 * z[:, :22]
    x = {f"x{i}": np.exp(0.2 * column) for i, column in enumerate(z.T)}
    y = np.sqrt(np.exp(0.2 * z) @ rng.lognormal(0, 1, 45)) * x["x0"] / (x["x3"] + x["x30"])
    seconds, result = timed(lambda: pce_sa.fit(None, x, y))
    report = timed(lambda: result.report(folder / "page.html"))[0]
    task = "the report on a table of 45 inputs, 22 of them dependent"
    yield _row(task, report, 60, f"the fit takes {in_seconds(seconds)}")


def _five_modes(t, *x):
    sizes, speeds = np.array(x[:5])[..., None], np.array(x[5:])[..., None]
    return (sizes * np.exp(-0.3 * t) * np.cos(speeds * t)).sum(axis=0)


def questions(_):
    model, threshold, _, budget = PUBLISHED["warren_rare"]

    def whole():
        found = failure.answer(model, threshold, budget)
        return found.design_point, found.sobol()

    yield _row(f"a rare failure of 10 inputs at {budget} runs", timed(whole)[0], 30)
    bounds = {f"size{k}": (0.5 / k, 1.5 / k) for k in range(1, 6)}
    bounds |= {f"speed{k}": (1.9 * k, 2.1 * k) for k in range(1, 6)}
    p = series.Problem(bounds, np.linspace(0, 5, 401), _five_modes)
    seconds = timed(lambda: posteriors.answer(p, *measured.measurements(p)))[0]
    yield _row("the posterior of a series of 10 inputs at 100 runs", seconds, 30)


def fields(folder):
    for how in "analyze", "fit":
        small, large = (
            json.loads(in_python("-c", FIELD, count, how, cwd=folder))
            for count in (20_000, 200_000)
        )
        check(f"the memory that {how} adds, in sizes of a field", large["added"], at_most=5)
        check(f"{how}'s time for ten times the nodes", large["s"] / small["s"], at_most=11)
        besides = (
            f"{large['s'] / small['s']:.1f} times that of 20,000. In sizes of the outputs, it adds "
            f"{large['added']:.1f} to resident memory, the process peaks at {large['whole']:.1f}, "
            f"and the saved result is {(folder / 'saved').stat().st_size / 96e6:.1f}"
        )
        yield _row(f"`{how}` of 200,000 nodes at 60 runs, in CPU time", large["s"], 20, besides)
    points = np.random.default_rng(0).random((100_000, 2))
    made = {"mean": 0, "sd": 1, "length": 0.05, "kernel": "exponential"}
    seconds, field = timed(lambda: pce_sa.RandomField(points, **made))
    drawing, draws = timed(lambda: field.sample(20))
    check("the error of a random field's variance", abs(draws.var() - 1), at_most=0.05)
    yield _row(
        "a rough `RandomField` on 100,000 points", seconds, 10, f"{drawing / 20:.2f} s a run"
    )


def _instant(**point):
    return sum(point.values())


def _sleeping(**point):
    time.sleep(0.5)
    return _instant(**point)


def _slow(**point):
    time.sleep(SLOW_RUN)
    return _instant(**point)


def _storing(model, order, store):
    """The runs, the seconds outside the model, and how a run was written."""
    seconds, result = timed(lambda: pce_sa.analyze(model, FIVE, FullGrid(order), store=store))
    with closing(sqlite3.connect(store / DATABASE)) as db:
        total, slowest = db.execute("SELECT sum(duration), max(duration) FROM runs").fetchone()
    seconds -= total
    how = "synced" if slowest > SYNC_AFTER_SECONDS else "not synced"
    return result.runs, seconds, f"{1000 * seconds / result.runs:.2f} ms a run, {how}"


def running(folder):
    (folder / "log").write_text(f"residual {'0' * 90}\n" * 2_200_000 + "stress = 1.75\n")
    read = pce_sa.Pattern("stress =", "log")
    memory = peak_bytes(lambda: read(folder)) / 1e6
    check("the MB that Pattern takes", memory, at_most=50)
    yield _row(
        "`Pattern` on a log of 220 MB", timed(lambda: read(folder))[0], 5, f"{memory:.0f} MB"
    )
    for order in 3, 9:
        runs, seconds, a_run = _storing(_instant, order, folder / f"{order}.runs")
        yield _row(f"storing {runs:,} runs", seconds, 0.002 * runs, a_run)
    runs, seconds, a_run = _storing(_slow, 3, folder / "slow.runs")
    yield f"storing {runs:,} runs of {SLOW_RUN} s", in_seconds(seconds), a_run
    seconds, result = timed(lambda: pce_sa.analyze(_sleeping, FIVE, FullGrid(3), workers=8))
    busy = result.runs * 0.5 / 8 / seconds
    check("the share of the time that 8 workers are busy", busy, at_least=0.9)
    yield f"{result.runs:,} runs of 0.5 s on 8 workers", f"{seconds:.0f} s", f"{busy:.0%} busy"


def tasks():
    rows = []
    for part in commands, fitting, sampling, dependence, wide_table, questions, fields, running:
        with tempfile.TemporaryDirectory() as folder:
            rows += part(Path(folder))
    table(["task", "time", "besides"], rows)
