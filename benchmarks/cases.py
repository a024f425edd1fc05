"""Studies with known answers, each under a name such as "zoo/truss/1003" or "rough/snap/0"."""

import importlib
import os
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from harness import CACHE, REFERENCE
from problems import products, zoo
from scipy import special, stats

import pce_sa

SIMULATORS = {"powerflow": 150, "hymod": 100, "aquifer": 120}  # with their budgets
FRESH, IN_VIEW = range(1008, 1016), range(1000, 1008)  # seeds of the zoo
LEVELS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
# Of a zoo model: itself, with few or many runs, its whole series or field, and so on.
VARIANTS = ("zoo", "few", "many", "sample", "whole", "noisy", "dependent", "heavy")


@dataclass
class Truth:
    shares: np.ndarray  # (first | total, d, columns)
    se: np.ndarray
    variance: np.ndarray  # (columns,)
    x: np.ndarray | None = None  # further runs
    y: np.ndarray | None = None


@dataclass
class Case:
    name: str
    model: object
    inputs: object
    known: object  # gives a `Truth` for each output
    options: dict = field(default_factory=dict)
    quantiles: object = None  # gives the output's at `LEVELS`

    @cached_property
    def truths(self):
        return self.known()

    def run(self, **options):
        return pce_sa.analyze(self.model, self.inputs, progress=False, **self.options | options)


def names(variant, seeds):
    return [f"{variant}/{family}/{seed}" for seed in seeds for family in zoo.FAMILIES]


def case(name):
    kind, problem, seed = name.split("/")
    make = _of_zoo if kind in VARIANTS else globals()[f"_{kind.split('@')[0]}"]
    return make(name, kind, problem, int(seed))


def _cached(key, compute):
    path = CACHE / "truth" / f"{key.replace('/', '_')}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        own = path.with_suffix(f".{os.getpid()}.npz")  # two processes may want it at once
        np.savez(own, **vars(compute()))
        own.replace(path)
    with np.load(path) as stored:
        return Truth(**stored)


def _from_scores(model):
    """By tables, since some laws take microseconds a quantile."""
    grid = np.linspace(-7, 7, 5601)
    tables = model.from_unit(np.repeat(special.ndtr(grid)[:, None], len(model.laws), axis=1)).T
    return lambda z: np.column_stack([np.interp(own, grid, t) for own, t in zip(z.T, tables)])


def _brute_force(model, function, power, correlation=None):
    """Four scrambled replicates. Under a correlation, Kucherenko's indices."""
    width, found = len(model.laws), []
    root = np.linalg.cholesky(np.eye(width) if correlation is None else correlation)
    physical = _from_scores(model)

    def values(x):
        return function(x).reshape(len(x), -1)

    for k in range(4):
        unit = stats.qmc.Sobol(2 * width, rng=k).random(2**power // 4).clip(1e-11, 1 - 1e-11)
        za, zb = (w @ root.T for w in np.hsplit(special.ndtri(unit), 2))
        xa, xb = physical(za), physical(zb)
        a, b, own = values(xa), values(xb), []
        for i, one in enumerate(np.eye(width, dtype=bool)):
            if correlation is None:
                p, q = values(np.where(one, xa, xb)), values(np.where(one, xb, xa))
                whole = (a - b) ** 2 + (p - q) ** 2
                parts = 2 * (a - q) * (p - b), (a - q) ** 2 + (p - b) ** 2
            else:
                row = np.linalg.inv(correlation)[i]
                p = values(physical(zb + np.outer(za[:, i] - zb[:, i], correlation[i])))
                q = values(physical(za + np.outer((zb - za) @ row / row[i], one)))
                whole, centred = (a - b) ** 2, a - a.mean(axis=0)
                parts = centred * (p - b) + (whole - (a - p) ** 2) / 2, (a - q) ** 2
            own.append([part.sum(axis=0) / (whole.sum(axis=0) + 1e-300) for part in parts])
        found.append(np.swapaxes(own, 0, 1))
    se = np.std(found, axis=0, ddof=1) / 2
    return Truth(np.mean(found, axis=0), se, a.var(axis=0), xa, a)


def _quantiles(key, model):
    path = CACHE / "truth" / f"{key.replace('/', '_')}_quantiles.npy"
    if not path.exists():
        points, physical = stats.qmc.Sobol(len(model.laws), rng=0), _from_scores(model)
        parts = (special.ndtri(points.random(2**14).clip(1e-11, 1 - 1e-11)) for _ in range(16))
        np.save(path, np.quantile([model.function(physical(z)) for z in parts], LEVELS))
    return np.load(path)


def _of_zoo(name, kind, family, seed):
    model, rng = zoo.draw(family, seed), np.random.default_rng([seed, 1])
    width, correlation = len(model.laws), None
    if kind == "heavy":  # a third of the inputs get a long upper tail
        laws = [stats.lognorm(1.5 * law.std() / (law.median() or 4), 0, 1) for law in model.laws]
        wide = [law.support()[0] >= 0 and law.std() < 0.5 for law in model.laws]
        chosen = (rng.random(width) < 1 / 3) & wide
        model = replace(model, laws=[a if c else b for a, b, c in zip(laws, model.laws, chosen)])
    if kind == "dependent":
        loadings = rng.uniform(0.5, 0.9, width) * (rng.random(width) < 4 / width)
        correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    if kind == "whole" and model.whole:
        model = replace(model, function=model.whole)
    budget = {"few": model.budget // 2, "many": 2 * model.budget}.get(kind, model.budget)
    options = {"budget": budget, "vectorized": True}
    if kind == "sample":
        options = {"design": pce_sa.Sample(budget), "vectorized": True}
    if kind == "whole" and model.timed:
        options["time"] = np.arange(model.function(np.ones((1, width))).shape[1])
    key = name if kind in ("whole", "dependent", "heavy") else f"zoo/{family}/{seed}"
    power = 15 if seed >= 1000 else 14

    def truth():
        return _cached(key, lambda: _brute_force(model, model.function, power, correlation))

    if kind != "noisy":
        inputs = pce_sa.Inputs(model.inputs, correlation=correlation)
        quantiles = None if kind in ("whole", "dependent") else partial(_quantiles, key, model)
        return Case(name, model, inputs, lambda: {"y": truth()}, options, quantiles)
    share, clean = rng.choice([0.01, 0.05, 0.2]), truth()
    sd = np.sqrt(clean.variance[0] * share / (1 - share))

    def noisy(seed, **x):
        return model(**x) + sd * np.array([np.random.default_rng(k).normal() for k in seed])

    diluted = replace(clean, shares=clean.shares * (1 - share))
    inputs = model.inputs | {"seed": pce_sa.RandomSeed()}
    return Case(name, noisy, inputs, lambda: {"y": diluted}, options | {"budget": 2 * budget})


def _stored(problem, prefix):
    with np.load(REFERENCE / f"{problem}.npz") as stored:
        own = {k.removeprefix(prefix): stored[k] for k in stored if k.startswith(prefix)}
        x = stored.get("x")
    width, keys = len(own["first_order"]), ("first_order", "total_order")
    shares = np.nan_to_num([own[key] for key in keys]).reshape(2, width, -1)
    se = [own.get(f"{key}_se", np.full(own[key].shape, 0.0015)) for key in keys]
    y = own["y"].reshape(len(x), -1) if "y" in own else None
    return Truth(shares, np.nan_to_num(se).reshape(shares.shape), own["variance"].ravel(), x, y)


def _simulator(name, kind, problem, seed):
    study = importlib.import_module(f"problems.{problem}")
    options = {"budget": SIMULATORS[problem], "rng": seed, "time": getattr(study, "time", None)}

    def truths():
        with np.load(REFERENCE / f"{problem}.npz") as stored:
            outputs = [key[:-2] for key in stored if key.endswith(".y")]
        return {output: _stored(problem, f"{output}.") for output in outputs}

    return Case(name, study.outputs, study.inputs, truths, options)


def _runs(kind):
    return int(kind.partition("@")[2] or 100)


def _smooth(name, kind, problem, seed):
    from problems.functions import problem_of

    found = problem_of(problem)
    shares, variance = found.truth[..., None], found.sobol_runs(4096, 9)[1].var(keepdims=True)
    truth = Truth(shares, 0 * shares + found.slack / 2, variance)
    options = {"budget": _runs(kind), "rng": seed, "vectorized": True}
    return Case(name, found, found.inputs, lambda: {"y": truth}, options)


_rough = _smooth


def _product(name, kind, _, seed):
    model, inputs, shares = products.problem(seed)
    truth = Truth(shares[..., None], 0 * shares[..., None] + 1e-5, np.ones(1))
    return Case(
        name, model, inputs, lambda: {"y": truth}, {"budget": _runs(kind), "vectorized": True}
    )
