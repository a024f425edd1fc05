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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    options, found = parser.parse_args(), []
    warnings.simplefilter("ignore")
    print("| table | rows | outputs | within | lowest | highest | trusted |")
    for path, _, inputs in (text.rpartition(":") for text in options.tables):
        table = pd.read_csv(path).sample(frac=1, random_state=options.seed)
        x, y = table.iloc[:, : int(inputs)], table.iloc[:, int(inputs) :]
        for rows in (n for n in ROWS if n + LEAST_OTHERS <= len(table)):
            result = pce_sa.fit(None, x[:rows], {name: y[name][:rows].to_numpy() for name in y})
            ends = {name: result.prediction_interval(x[rows:], name) for name in y}
            within = [y[name][rows:].between(*ends[name]).mean() for name in y]
            found.append(np.mean(within))
            shares = (f"{share:.1%} |" for share in (found[-1], min(within), max(within)))
            trusted = sum(result.quality(name).trusted for name in y)
            print(
                f"| {Path(path).stem} | {rows} | {len(within)} |",
                *shares,
                f"{trusted} |",
                flush=True,
            )
    check("rows within their intervals, lowest", min(found), at_least=0.92)
    check("highest", max(found), at_most=0.98)
    finish()


if __name__ == "__main__":
    main()
