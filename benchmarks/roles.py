"""Which columns `pce-sa fit` takes for inputs, on made-up tables whose names give no hint.

    python benchmarks/roles.py [--first SEED] [--tables COUNT]

The rule was tuned on seeds below 1000, and changed once after a look at seeds from 1000.
"""

import argparse
import itertools
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from harness import check, finish
from scipy import stats

from pce_sa import InputError
from pce_sa.study.column_roles import TableOptions
from pce_sa.study.from_table import read_runs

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2000)
    parser.add_argument("--tables", type=int, default=40, help="for each law and order")
    options, total = parser.parse_args(), Counter()
    print("| order | right | asked | wrong | with one `--outputs`: right | asked | wrong |")
    with tempfile.TemporaryDirectory() as folder:
        for order in ORDERS:
            counts, path = [Counter(), Counter()], Path(folder) / "runs.csv"
            for law, k in itertools.product(LAWS, range(options.tables)):
                seed = [options.first + k, LAWS.index(law), ORDERS.index(order)]
                frame, uses, named = table(law, order, np.random.default_rng(seed))
                frame.to_csv(path, index=False, float_format="%.6g")
                for count, outputs in zip(counts, ([], [named])):
                    count[outcome(path, uses, outputs)] += 1
            shares = [c[key] / c.total() for c in counts for key in ("right", "asked", "wrong")]
            print(f"| {order} |", *(f"{share:.1%} |" for share in shares), flush=True)
            total += counts[0] + counts[1]
    check("tables with a wrong role and no question", total["wrong"] / total.total(), at_most=0.03)
    finish()


if __name__ == "__main__":
    main()
