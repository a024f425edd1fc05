"""Distributions and correlations, estimated from the runs of someone who has only a table."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array, dense_ranks
from pce_sa.errors import InputError, listing
from pce_sa.inputs.choice import MAX_LABELS, Choice
from pce_sa.inputs.declaration import Inputs, space_of, with_records
from pce_sa.inputs.describe import describe_inputs
from pce_sa.inputs.families import likeliest_that_fits
from pce_sa.inputs.laws import DiscreteLaw, Law, ScipyLaw, TabulatedLaw
from pce_sa.inputs.points import as_numbers, columns_of
from pce_sa.inputs.random_seed import RandomSeed
from pce_sa.inputs.records import records_of
from pce_sa.tables.units import usual_unit

LEAST_RUNS = 10
MAX_LEVELS = 25  # of a column that is taken as discrete
CHANCE = 0.01  # of finding any correlation among independent inputs
EVEN = 0.011  # Cramér and von Mises' W^2, that about one random sample in 1000 stays below
COLLINEAR = 1e-6  # of a column's variance, that the others leave unexplained


def named_columns(x: Any, outputs: Sequence[Any]) -> dict[str, Array]:
    """Each of floats or of labels. `x` may hold the `outputs` too."""
    if hasattr(x, "keys"):
        own = [key for key in x.keys() if isinstance(key, int) or key not in outputs]  # noqa: SIM118
        x = {f"x{key}" if isinstance(key, int) else str(key): x[key] for key in own}
        names = list(x)
    else:
        names = [f"x{i}" for i in range(np.shape(x)[1] if np.ndim(x) > 1 else 1)]
    if not names:
        raise InputError("Estimating the inputs needs a column of x.")
    return {
        name: column if _holds_labels(column) else as_numbers(name, column)
        for name, column in zip(names, columns_of(names, x))
    }


def _holds_labels(column: Array) -> bool:
    cells = column.tolist()
    return all(isinstance(cell, str | bool) for cell in cells) and not usual_unit(
        map(str, cells[:50])
    )


def inputs_of_runs(columns: Mapping[str, Array], seed: str | None = None) -> tuple[Inputs, str]:
    """The inputs, and a note on what was assumed."""
    if len(next(iter(columns.values()))) < LEAST_RUNS:
        raise InputError(
            f"Estimating the inputs needs {LEAST_RUNS} runs; or give their distributions."
        )
    codes = dense_ranks(columns.values())
    rows = np.sort(np.unique(codes, axis=1, return_index=True)[1])
    if len(rows) >= LEAST_RUNS and codes.max() + 1 > len(rows) / 2:
        # Among scattered points, a repeat says nothing more of the inputs.
        columns = {name: column[rows] for name, column in columns.items()}
    declared = {name: _distribution(name, column) for name, column in columns.items()}
    numeric = {n: columns[n].astype(float) for n, d in declared.items() if isinstance(d, Law)}
    correlations = _correlations(numeric)
    inputs = Inputs(declared | ({seed: RandomSeed()} if seed else {}), correlation=correlations)
    described, dependence = describe_inputs(space_of(inputs))
    note = (
        "The inputs' distributions were estimated from the runs, and the intervals allow for that: "
        + "; ".join(f"{name} {text}" for name, text in described.items())
        + ". "
        + (" ".join(dependence) or "No correlation was found.")
    )
    even = {name for name, column in columns.items() if _is_even(column, declared[name])}
    # Levels may be equally frequent by chance, but not beside columns that are all even.
    known = {n for n in even if isinstance(declared[n], ScipyLaw) or len(even) == len(columns)}
    records = records_of(columns, declared).without(known.difference(*correlations))
    return with_records(inputs, [records]), note


def _is_even(column: Array, law: Any) -> bool:
    """Whether it follows its law more closely than random draws do, as a design's column does."""
    if isinstance(law, ScipyLaw):
        u, middles = special.ndtr(law.to_score(np.sort(column))), np.arange(len(column)) + 0.5
        return bool(np.sum((u - middles / len(u)) ** 2) + 1 / (12 * len(u)) < EVEN)
    counts = np.unique(column, return_counts=True)[1]
    return not isinstance(law, TabulatedLaw) and bool(np.ptp(counts) <= 1)


def _distribution(name: str, column: Array) -> Any:
    if column.dtype.kind != "f":
        labels, counts = np.unique(column, return_counts=True)
        if len(labels) > min(MAX_LABELS, len(column) / 2):
            raise InputError(f"Column {name!r} holds text that hardly repeats; leave it out of x.")
        return Choice(labels.tolist(), counts.tolist()) if len(labels) > 1 else labels.tolist()[0]
    levels, counts = np.unique(column, return_counts=True)
    if len(levels) == 1:
        return float(levels[0])
    if len(levels) <= min(MAX_LEVELS, len(column) / 3):
        return DiscreteLaw(levels, counts)
    return _continuous(np.sort(column))


def _continuous(values: Array) -> Law:
    """The likeliest of the usual families that fit, or else the smoothed sample itself."""
    low, high = _limits(values)
    families = [
        ScipyLaw("uniform", (), low, high - low),
        ScipyLaw("norm", (), values.mean(), values.std(ddof=1)),
    ]
    if values[0] > 0 and values[-1] > 1.5 * values[0]:
        logs = np.log(values)
        families.append(ScipyLaw("lognorm", [logs.std(ddof=1)], 0, np.exp(logs.mean())))
        families.append(ScipyLaw("loguniform", np.exp(_limits(logs)).tolist()))
    if law := likeliest_that_fits(families, values):
        return law
    low = max(low, values[0] / 2) if values[0] > 0 else low  # a model may divide by it
    levels = np.linspace(0, 1, int(np.sqrt(len(values))) + 2)
    knots = np.array([low, *np.quantile(values, levels[1:-1]), high])
    knots += 1e-9 * (high - low) * (levels - 0.5)  # ties would leave it flat
    scores = np.linspace(-7.5, 7.5, 601)
    return TabulatedLaw(
        scores, np.interp(special.ndtr(scores), levels, knots), (knots[0], knots[-1])
    )


def _limits(values: Array) -> tuple[float, float]:
    """A round number where one lies just beyond the runs, else a mean gap beyond them."""
    gap, ends = np.ptp(values) / (len(values) - 1), []
    step = 10.0 ** np.ceil(np.log10(10 * gap))
    for edge in -values[0], values[-1]:
        rounded = np.ceil(edge / step - 1e-9) * step
        ends.append(float(max(rounded, edge) if rounded - edge < 4 * gap else edge + gap))
    return -ends[0] + 0.0, ends[1]


def _correlations(columns: dict[str, Array]) -> dict[tuple[str, str], float]:
    """Of normal scores; those that chance could give are left at 0, if the rest can stand alone."""
    names, table = list(columns), np.array(list(columns.values()))
    if len(names) < 2:
        return {}
    count = table.shape[1]
    scores = special.ndtri((stats.rankdata(table, axis=1) - 0.5) / count)
    for each in (table, scores) if count > len(names) + 1 else ():
        sizes, directions = np.linalg.eigh(np.corrcoef(each))
        if sizes[0] < COLLINEAR:
            tied = [name for name, part in zip(names, directions[:, 0]) if abs(part) > 0.01]
            raise InputError(
                f"In these runs {listing(tied)} determine each other. Leave one out of the inputs."
            )
    matrix = np.corrcoef(scores)
    bound = special.ndtri(1 - CHANCE / len(names) / (len(names) - 1)) / np.sqrt(count - 3)
    clear = np.where(abs(matrix) > np.tanh(bound), matrix, 0)
    if np.linalg.eigvalsh(clear)[0] < np.linalg.eigvalsh(matrix)[0] / 2:
        clear = 0.999 * matrix
    pairs = itertools.combinations(range(len(names)), 2)
    return {(names[i], names[j]): float(clear[i, j]) for i, j in pairs if clear[i, j]}
