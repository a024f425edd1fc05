"""Tables with a row for each run and step, as tables with a row a run."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.runs.series import Series
from pce_sa.tables.header import name_key
from pce_sa.tables.joining import OF_THE_FILE, run_names
from pce_sa.tables.names import is_replicate, is_step, may_be_time, may_name_runs
from pce_sa.tables.numbers import kind
from pce_sa.tables.table import Table

LEAST_RUNS, LEAST_STEPS = 5, 5  # for rows to be grouped with no other sign
SLIPS = 0.1  # of the runs
REPEATED_STEPS = 0.4  # of the rows; a solver repeats some at its events

_VARIABLES = re.compile(r"(variable|quantity|output|outcome|metric|measure|reporter)(_name)?")


@dataclass(frozen=True)
class RunRows:
    table: Table  # with a row a run; a series has its last value there
    series: Mapping[Any, list[Any]] = field(default_factory=dict)  # by column, a value a run
    step: Any = None  # the column of their steps
    possible_step: Any = None  # a column that may hold steps or be an input, and was left as it is


def by_run(
    table: Table, inputs: Collection[Any] = (), others: Collection[Any] = (), step: Any = None
) -> RunRows:
    """`inputs` are known to be such, and `others` to be no step. `step` is that, if it is known."""
    finder = _Finder(table, inputs, others)
    found = finder.layout(None if step is None else table.require(step))
    if found is None:
        return RunRows(table)
    step, runs, sure = found
    if not sure:
        return RunRows(table, possible_step=step)
    times = table.instants(step)
    known = np.flatnonzero(times == times)
    order = known[np.lexsort((times[known], runs[known]))]
    rows = np.split(order, np.searchsorted(runs[order], np.arange(1, runs.max() + 1)))
    taken, series = {}, {}
    for name in table.names:
        codes = finder.codes(name)
        filled = np.flatnonzero(codes >= 0)
        taken[name] = np.full(len(rows), -1)
        taken[name][runs[filled]] = filled
        if name == step or not (odd := finder.changes(name, runs)).any():
            continue
        if name in inputs or (name not in others and finder.is_per_run(name, runs)):
            raise table.fault(
                name,
                int(odd.argmax()),
                "differs from the other rows of its run; correct it, or name the column as an "
                "output if it is one",
            )
        if table.is_numeric(name) and not _labels(table, name):
            series[name] = _series(times, table.numbers(name), rows)
            taken[name] = np.array([own[-1] if len(own) else -1 for own in rows])
        else:
            del taken[name]
    taken[step] = np.full(len(rows), -1)  # empty, and so neither an input nor an output
    return RunRows(table.taken(taken), series, step)


def _series(times: Array, values: Array, rows: Sequence[Array]) -> list[Any]:
    """A step at which no run has a value is one where the column is not recorded."""
    recorded = np.isin(times, times[~np.isnan(values)])
    rows = [own[recorded[own]] for own in rows]
    return [Series(times[own], values[own]) if len(own) else np.nan for own in rows]


def _labels(table: Table, name: Any) -> bool:
    return may_name_runs(name) or numbers_replicates(table, name)


def numbers_replicates(table: Table, name: Any) -> bool:
    """Mesa calls them iterations, which elsewhere are a solver's steps or one of its settings."""
    names = map(name_key, table.names)
    return is_replicate(name) or (name == "iteration" and any(map(is_step, names)))


class _Finder:
    def __init__(self, table: Table, inputs: Collection[Any], others: Collection[Any]):
        self._table, self._inputs, self._rows = table, inputs, len(table.lines)
        self._names = [n for n in table.names if not table.column(n).whole][:200]
        self._open = [n for n in self._names if n not in inputs and n not in others]
        self.codes = cache(self._codes)

    def layout(self, step: Any) -> tuple[Any, Array, bool] | None:
        """The column of steps, each row's run, and whether that is beyond doubt."""
        named = [n for n in self._open if may_be_time(n) and self._count(n) > 1]
        steps = (
            sorted(named, key=lambda n: (is_step(n), self._counts(n))) if step is None else [step]
        )
        for key in self._keys(steps):
            runs = self._runs(key, steps)
            per_run = [n for n in self._names if n != key and self.is_per_run(n, runs)]
            if not any(self._count(n) > 1 and not _labels(self._table, n) for n in per_run):
                continue
            for name in (n for n in steps if n not in per_run):
                if not self._is_unique(name, runs):
                    raise InputError(
                        f"{self._table.columns[0].path} has several rows for one {key!r} and "
                        f"{name!r}, as for several places or variables. Keep one row for each, "
                        "with a column for each output."
                    )
                return name, runs, True
            moving = [
                n for n in self._open if n not in (key, *per_run) and not _labels(self._table, n)
            ]
            for name in moving:
                if _VARIABLES.fullmatch(name_key(name)) and self._is_shared(name, runs):
                    raise InputError(
                        f"{self._table.columns[0].path} has a row for each {key!r} and {name!r}. "
                        "Give each of those a column of its own, as pandas' pivot does."
                    )
            for name in filter(self._table.is_numeric, moving[:-1]):
                if self._is_shared(name, runs) or self._rises(name, runs):
                    return name, runs, False
        if step is None and any(self._names_each_row(name) for name in self._open):
            return None
        unnamed = [
            n for n in self._open if LEAST_STEPS <= self._count(n) <= self._rows / LEAST_RUNS
        ]
        for name in steps or [
            n for n in unnamed if self._counts(n) and not _labels(self._table, n)
        ]:
            if (found := self._runs_by_values(name, steps or [name])) is None:
                continue
            # In a factorial, a time or a step size may be a factor, and t is often a thickness.
            scattered = self._are_scattered(found) and self._count(name) >= LEAST_STEPS
            stated = step is not None or bool(self._inputs)
            if steps and (stated or scattered or (is_step(name) and self._counts(name))):
                return name, found, True
            if scattered or (steps and (name != "t" or self._count(name) > 2 * LEAST_STEPS)):
                return name, found, False
        if step is not None:
            raise InputError(
                f"{self._table.columns[0].path} has no runs with several values of {step!r}; give "
                "it a column with the runs' names, or leave --time out."
            )
        return None

    def _codes(self, name: Any) -> Array:
        """A whole number for each value, and -1 for a gap."""
        import pandas as pd

        codes, values = pd.factorize(np.asarray(self._table.column(name).cells))
        gaps = [
            k for k, value in enumerate(values) if isinstance(value, str) and kind(value) == "-"
        ]
        if values.dtype == object and self._table.is_numeric(name):  # 1.0 is 1
            try:
                return pd.factorize(np.asarray(self._table.numbers(name)))[0]
            except InputError:
                pass
        return np.where(np.isin(codes, gaps), -1, codes)

    def _count(self, name: Any) -> int:
        return int(self.codes(name).max()) + 1

    def _counts(self, name: Any) -> bool:
        """Whether it holds whole numbers, one after the other."""
        if not self._table.is_numeric(name):
            return False
        values = np.unique(self._table.numbers(name))
        return values[0] in (0, 1) and bool((np.diff(values[values == values]) == 1).all())

    def _keys(self, steps: Sequence[Any]) -> list[Any]:
        """Columns whose values repeat, that are named like runs or stand first."""
        first = [n for n in self._open[:1] if not self._table.is_numeric(n) or self._counts(n)]
        first = [n for n in first if self._count(n) > 2 * LEAST_RUNS]  # else more likely a factor
        keys = [n for n in self._open if may_name_runs(n) or n in first]
        keys = [
            n for n in keys if n not in steps and LEAST_RUNS <= self._count(n) <= self._rows / 1.5
        ]
        return sorted(keys, key=self._count, reverse=True)

    def _runs(self, key: Any, steps: Sequence[Any]) -> Array:
        """Replicates are runs of their own."""
        names = np.unique(run_names(self._table.column(key)), return_inverse=True)[1]
        repeats = [n for n in self._open if numbers_replicates(self._table, n)]
        if steps and self._is_unique(steps[0], names):
            repeats = []
        return _groups(names, *map(self.codes, repeats))

    def _runs_by_values(self, step: Any, steps: Sequence[Any]) -> Array | None:
        """With no names, a run is known by its inputs: the fewest leading columns that will do."""
        runs = _groups(np.zeros(self._rows, int), *map(self.codes, self._inputs))
        for name in [*self._inputs, *(n for n in self._names if n not in steps)]:
            if self._count(name) == self._rows and (may_name_runs(name) or self._counts(name)):
                continue
            runs = _groups(runs, self.codes(name))
            if runs.max() + 1 > self._rows / 1.5:
                return None
            if runs.max() + 1 >= LEAST_RUNS and self._is_shared(step, runs):
                return runs
        return None

    def _names_each_row(self, name: Any) -> bool:
        return (
            may_name_runs(name)
            and name_key(name) not in OF_THE_FILE
            and self._count(name) == self._rows
        )

    def _are_scattered(self, runs: Array) -> bool:
        """Whether most runs have a value of their own of some column, as in a sample."""
        levels = (self._count(n) for n in self._names if self.is_per_run(n, runs))
        return max(levels) > max(runs.max() / 2, 2 * LEAST_RUNS)

    def _rises(self, name: Any, runs: Array) -> bool:
        order = np.argsort(runs, kind="stable")
        steps = np.diff(self._table.numbers(name)[order])[np.diff(runs[order]) == 0]
        return bool((steps >= 0).all() and (steps > 0).sum() > self._rows / 2)

    def changes(self, name: Any, runs: Array) -> Array:
        """The rows that differ from the last of their run; a gap does not."""
        codes, last = self.codes(name), np.zeros(self._rows, int)
        last[runs[codes >= 0]] = codes[codes >= 0]
        return (last[runs] != codes) & (codes >= 0)

    def is_per_run(self, name: Any, runs: Array) -> bool:
        """Whether each run has one value, but for a slip. A series that seldom moves is none."""
        moving = np.isin(runs, runs[self.changes(name, runs)])
        return not moving.any() or (
            moving.mean() < SLIPS and len(set(self.codes(name)[~moving])) > 1
        )

    def _is_unique(self, name: Any, runs: Array) -> bool:
        return _groups(runs, self.codes(name)).max() + 1 > (1 - REPEATED_STEPS) * self._rows

    def _is_shared(self, name: Any, runs: Array) -> bool:
        """Whether each run has each value once, and most runs have the same values."""
        codes = self.codes(name)
        once = _groups(runs, codes).max() + 1 == self._rows
        sizes = np.bincount(codes + 1)[codes + 1]
        return once and self._count(name) > 1 and np.median(sizes) > max((runs.max() + 1) / 2, 2)


def _groups(*codes: Array) -> Array:
    """A number for each combination, in the order in which they first come."""
    import pandas as pd

    found = pd.factorize(codes[0])[0]
    for own in codes[1:]:
        found = pd.factorize(found * (own.max() + 2) + own + 1)[0]
    return found
