"""Tables of real simulator runs: fit some rows, and predict the others."""

import numpy as np
import pandas as pd
import peers
from harness import check, each, figures, table
from scipy import stats

import pce_sa

#: The file, its number of input columns, which come first, and its number of random splits.
TABLES = {
    "plate impacts": ("flyer_al5083.csv", 11, 3),
    "passive heart": ("heart_passive.csv", 9, 3),
    "truss": ("truss_cantilever.csv", 6, 3),
    "climate": ("climate_genie.csv", 33, 1),
    "four-chamber heart": ("heart_four_chamber.csv", 45, 1),
}
ROWS, LEAST_OTHERS = (100, 200), 50
IN_ORDER = -1


def _split(folder, label, split):
    file, inputs, _ = TABLES[label]
    runs = pd.read_csv(folder / file)
    runs = runs if split == IN_ORDER else runs.sample(frac=1, random_state=split)
    return runs.iloc[:, :inputs], runs.iloc[:, inputs:]


def of_ours(folder, label, rows, split):
    """For each output, the share of other rows within their intervals, and the squared error."""
    x, y = _split(folder, label, split)
    result = pce_sa.fit(None, x[:rows], {name: y[name][:rows].to_numpy() for name in y})
    x, y = x[rows:], y[rows:]
    within = [y[name].between(*result.prediction_interval(x, name)).mean() for name in y]
    return within, [np.mean((result.predict(x, n) - y[n]) ** 2) / y[n].var() for n in y]


def of_process(folder, label, rows, split, column):
    x, y = (own.to_numpy(float) for own in _split(folder, label, split))
    predict = peers.gaussian_processes(x[:rows], y[:rows, column], (x > 0).all(axis=0))[1]
    return np.mean((predict(x[rows:]) - y[rows:, column]) ** 2) / y[rows:, column].var(ddof=1)


def predictions(folder):
    sizes = {label: _split(folder, label, IN_ORDER)[1].shape for label in TABLES}
    cells = [(label, n) for label in TABLES for n in ROWS if n + LEAST_OTHERS <= sizes[label][0]]
    cases = [(folder, *cell, k) for cell in cells for k in range(TABLES[cell[0]][2])]
    in_order = [(folder, *cell, IN_ORDER) for cell in cells if TABLES[cell[0]][2] > 1]
    ours = dict(zip(every := cases[::-1] + in_order, each(of_ours, every)))
    columns = [(*case, k) for case in cases for k in range(sizes[case[1]][1])]
    theirs = dict(zip(columns, each(of_process, columns, ours=False)))
    rows, shares, gains = [], [], {}
    for label, n in cells:
        within, error = np.swapaxes([ours[c] for c in cases if c[1:3] == (label, n)], 0, 1)
        peer = np.reshape([theirs[c] for c in columns if c[1:3] == (label, n)], error.shape)
        gains.setdefault(label, []).append(gain := stats.gmean(peer / error, axis=None))
        shares.append(within.mean())
        first, by_output = ours.get((folder, label, n, IN_ORDER)), within.mean(axis=0)
        rows.append([label, TABLES[label][1], sizes[label][1], n, f"{shares[-1]:.1%}"])
        rows[-1] += [f"{by_output.min():.0%} to {by_output.max():.0%}"]
        rows[-1] += [f"{np.mean(first[0]):.1%}" if first else ""]
        rows[-1] += [f"{stats.gmean(error, axis=None):.2g}", f"{gain:.1f}"]
    figures["tables"] = f"{stats.gmean([stats.gmean(own) for own in gains.values()]):.1f}"
    rows.append(["**all**", *[""] * 7, figures["tables"]])
    header = "table", "inputs", "outputs", "rows fitted", "within", "by output", "in order"
    table([*header, "squared error", "the Gaussian process's over ours"], rows)
    check("the lowest share within", min(shares), at_least=0.92)
    check("the highest share within", max(shares), at_most=0.98)
