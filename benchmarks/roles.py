"""Which columns `pce-sa fit` takes for inputs, on made-up tables whose names give no hint."""

import itertools
import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from harness import check, each, say
from published_tables import TABLES
from scipy import stats

from pce_sa import InputError
from pce_sa.study.column_roles import TableOptions
from pce_sa.study.from_table import read_runs

FRESH, TUNED, COUNT = 2000, 0, 40  # first seeds, and the tables for each law and order
OUTCOMES = ("right", "asked", "wrong")
LAWS = ("uniform", "normal", "mixed", "correlated", "factorial")
ORDERS = ("inputs first", "a derived column among the inputs", "an output first", "shuffled")


def draw(law, rng):
    runs, width = rng.choice([40, 80, 200, 500]), rng.integers(2, 9)
    if law == "factorial":
        levels = [np.linspace(1, 2, k) for k in rng.integers(3, 6, min(max(width, 3), 4))]
        return np.array(list(itertools.product(*levels)))
    z = rng.normal(size=(runs, width))
    if law == "correlated":
        for j in rng.choice(np.arange(1, width), -(-width // 3), replace=False):
            rho = rng.uniform(0.4, 0.9)
            z[:, j] = rho * z[:, rng.integers(j)] + np.sqrt(1 - rho**2) * rng.normal(size=runs)
    forms = np.array([1 + stats.norm.cdf(z), 1.5 + 0.2 * z, 1.5 * np.exp(0.3 * z)])
    kinds = {"uniform": [0], "normal": [1]}.get(law, [0, 1, 2])
    return forms[rng.choice(kinds, width), :, np.arange(width)].T


def output(x, rng):
    """A sum, a product, a threshold or a wave, and the inputs in it. One in five is noisy."""
    own = rng.permutation(x.shape[1])[: rng.integers(2, x.shape[1] + 1)]
    weights = rng.choice([-1, 1], len(own)) * rng.uniform(0.3, 1, len(own))
    u = (x[:, own] - x[:, own].mean(axis=0)) / x[:, own].std(axis=0)
    y = [
        u @ weights + 0.3 * u[:, 0] * u[:, 1],
        np.prod(abs(x[:, own]) ** (2 * weights), axis=1),
        np.maximum(u @ weights, -0.3),
        np.sin(1.5 * u[:, 0]) + u[:, 1:] ** 2 @ weights[1:] / 2,
    ][rng.integers(4)]
    noise = (rng.random() < 0.2) * rng.uniform(0.1, 0.5) * y.std()
    return set(own), y + noise * rng.normal(size=len(y))


def table(law, order, rng):
    """With the inputs that each output has, and the name of its main output."""
    x = draw(law, rng)
    columns = list(enumerate(x.T))
    last = output(x, rng)
    others = [output(x, rng) for _ in range(rng.integers(3))]
    if order == ORDERS[1]:
        columns.insert(rng.integers(1, len(columns) + 1), ({0, 1}, x[:, 0] * x[:, 1]))
    columns = [last, *columns, *others] if order == ORDERS[2] else [*columns, *others, last]
    if order == ORDERS[3]:
        columns = [columns[k] for k in rng.permutation(len(columns))]
    names = [f"c{k}" for k in range(len(columns))]
    frame = pd.DataFrame({name: own for name, (_, own) in zip(names, columns)})
    named = next(name for name, column in zip(names, columns) if column is last)
    inputs = {own: name for name, (own, _) in zip(names, columns) if isinstance(own, int)}
    uses = {
        n: {inputs[j] for j in own} for n, (own, _) in zip(names, columns) if isinstance(own, set)
    }
    return frame, uses, named


def outcome(path, uses, outputs):
    """Wrong, if an output is taken for an input, or an input that a fitted output has is not."""
    try:
        runs = read_runs([path], TableOptions(outputs=outputs))
    except InputError:
        return "asked"
    needed = set().union(*(uses.get(name, ()) for name in runs.y))
    return "right" if needed <= set(runs.x) and not uses.keys() & runs.x else "wrong"


def outcomes(order, law, seed):
    """With no option, and with one output named."""
    frame, uses, named = table(LAWS[law], ORDERS[order], np.random.default_rng([seed, law, order]))
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "runs.csv"), index=False, float_format="%.6g")
        return [outcome(path, uses, outputs) for outputs in ([], [named])]


def made_up():
    every = range(len(ORDERS)), range(len(LAWS))
    fresh, tuned = (
        np.reshape(
            each(outcomes, itertools.product(*every, range(first, first + COUNT))),
            (len(ORDERS), -1, 2),
        )
        for first in (FRESH, TUNED)
    )
    rows = []
    for order, own, seen in zip(ORDERS, fresh, tuned):
        cells = [f"{np.mean(own[:, k] == word):.1%}" for k in (0, 1) for word in OUTCOMES]
        for k in 0, 1:
            cells[3 * k + 2] += f" ({np.mean(seen[:, k] == 'wrong'):.1%})"
        rows.append([order, *cells])
    harness.table(
        ["order of the columns", *OUTCOMES, "with one `--outputs`: right", *OUTCOMES[1:]], rows
    )
    check("the share that is wrong", np.mean(fresh == "wrong"), at_most=0.03)


def published(folder):
    found = {word: [] for word in OUTCOMES}
    for label, (file, inputs, _) in TABLES.items():
        columns = list(pd.read_csv(folder / file, nrows=0))
        uses = {name: set(columns[:inputs]) for name in columns[inputs:]}
        found[outcome(folder / file, uses, [])].append(label)
    said = "; ".join(f"{word} for {', '.join(own)}" for word, own in found.items() if own)
    say(f"On the published tables, which were in view too, the outcome with no option is: {said}.")
    check("the number that is wrong", len(found["wrong"]), at_most=0)
