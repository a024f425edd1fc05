"""Which columns `pce-sa fit` takes for inputs, on tables whose names give no hint."""

import itertools
import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import varied_tables
from harness import check, each, say
from published_tables import TABLES
from scipy import stats

from pce_sa import InputError
from pce_sa.study.column_roles import TableOptions
from pce_sa.study.from_table import read_runs

FRESH = 20_000  # the first seed; the rule was tuned on lower ones
COUNT, VARIED_COUNT = 100, 800  # tables for each law and order, and for each varied layout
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
    """With the names of its inputs, and that of its main output."""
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
    inputs = [name for name, (role, _) in zip(names, columns) if isinstance(role, int)]
    return frame, inputs, named


def outcome(path, inputs, outputs):
    """Right, if the columns that vary and are taken for inputs are exactly the `inputs`."""
    try:
        runs = read_runs([path], TableOptions(outputs=outputs))
    except InputError:
        return "asked"
    taken = {name for name, values in runs.x.items() if len(set(values)) > 1}
    return "right" if taken == set(inputs) else "wrong"


def both_outcomes(frame, inputs, named, float_format=None):
    """With no option, and with one output named."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "runs.csv"), index=False, float_format=float_format)
        return [outcome(path, inputs, outputs) for outputs in ([], [named])]


def outcomes(order, law, seed):
    rng = np.random.default_rng([seed, law, order])
    return both_outcomes(*table(LAWS[law], ORDERS[order], rng), "%.6g")


def varied_outcomes(layout, seed):
    rng = np.random.default_rng([seed, layout])
    frame, inputs, outputs = varied_tables.table(varied_tables.LAYOUTS[layout], rng)
    return both_outcomes(frame, inputs, outputs[0])


def made_up():
    layouts = varied_tables.LAYOUTS
    plain = itertools.product(range(len(ORDERS)), range(len(LAWS)), range(FRESH, FRESH + COUNT))
    varied = itertools.product(range(len(layouts)), range(FRESH, FRESH + VARIED_COUNT))
    sets = {
        "plain": (ORDERS, np.array(each(outcomes, plain))),
        "varied": (layouts, np.array(each(varied_outcomes, varied))),
    }
    rows = []
    for label, (orders, every) in sets.items():
        by_order = np.split(every, len(orders))
        for order, words in [*zip(orders, by_order), ("**all**", every)]:
            shares = [f"{np.mean(words[:, k] == word):.1%}" for k in (0, 1) for word in OUTCOMES]
            rows.append([label, order, f"{len(words):,}", *shares])
        wrong, right = np.mean(every == "wrong", axis=0), np.mean(by_order[0][:, 0] == "right")
        check(f"the share of {label} tables that is wrong", wrong.max(), at_most=0.005)
        check(f"the share of {label} tables with inputs first that is right", right, at_least=0.75)
    header = "set", "order of the columns", "tables", *OUTCOMES, "with one `--outputs`: right"
    harness.table([*header, *OUTCOMES[1:]], rows)


def published(folder):
    labels = {word: [] for word in OUTCOMES}
    for label, (file, inputs, _) in TABLES.items():
        columns = list(pd.read_csv(folder / file, nrows=0))
        labels[outcome(folder / file, columns[:inputs], [])].append(label)
    said = "; ".join(f"{word} for {', '.join(some)}" for word, some in labels.items() if some)
    say(f"On the published tables, which were in view too, the outcome with no option is: {said}.")
    check("the number that is wrong", len(labels["wrong"]), at_most=0)
