"""Prediction intervals on tables of real simulator runs: fit some rows, and predict the others.

    python benchmarks/published_tables.py FILE.csv:INPUTS ...

INPUTS is the number of input columns, which come first. docs/benchmarks.md names the tables.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import check, finish

import pce_sa

ROWS, LEAST_OTHERS = (100, 200), 50


def within(table, inputs, rows):
    """For each output, the share of the other rows that lie within their intervals."""
    x, y = table.iloc[:, :inputs], table.iloc[:, inputs:]
    result = pce_sa.fit(None, x[:rows], {name: y[name][:rows].to_numpy() for name in y})
    return [
        y[name][rows:].between(*result.prediction_interval(x[rows:], name)).mean() for name in y
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+")
    parser.add_argument("--splits", type=int, default=1, help="random ones")
    parser.add_argument("--in-order", action="store_true", help="fit the first rows too")
    options, found = parser.parse_args(), []
    warnings.simplefilter("ignore")
    print("| table | rows | within | by split | by output | in order |")
    for path, _, inputs in (text.rpartition(":") for text in options.tables):
        table = pd.read_csv(path)
        for rows in (n for n in ROWS if n + LEAST_OTHERS <= len(table)):
            splits = (table.sample(frac=1, random_state=k) for k in range(options.splits))
            shares = np.array([within(split, int(inputs), rows) for split in splits])
            found.append(shares.mean())
            means = shares.mean(axis=1), shares.mean(axis=0)
            cells = [f"{found[-1]:.1%}", *(f"{m.min():.1%} to {m.max():.1%}" for m in means)]
            cells += (
                [f"{np.mean(within(table, int(inputs), rows)):.1%}"] if options.in_order else []
            )
            print(f"| {Path(path).stem} | {rows} |", *(f"{cell} |" for cell in cells), flush=True)
    check("rows within their intervals, lowest", min(found), at_least=0.92)
    check("highest", max(found), at_most=0.98)
    finish()


if __name__ == "__main__":
    main()
