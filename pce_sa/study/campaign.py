"""`Campaign`: export a design's points, run them by any means, and bring the results back."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Seed
from pce_sa.designs.adaptive import AdaptiveGrid
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.designs.fixed import FixedDesign
from pce_sa.designs.points import Points
from pce_sa.designs.recognition import TOLERANCE, nearest_rows
from pce_sa.errors import InputError
from pce_sa.files.authorship import Kind, note_as_ours
from pce_sa.files.long_tables import by_run
from pce_sa.files.run_tables import input_column, output_columns
from pce_sa.files.spreadsheets import csv_bytes, csv_text
from pce_sa.files.writing import CommandTarget, PathLike, refuse_unless_ours, write
from pce_sa.front.result import Result
from pce_sa.inputs.declaration import as_inputs, space_of
from pce_sa.inputs.points import field_headers
from pce_sa.inputs.sampling import seed_of
from pce_sa.instants import as_time
from pce_sa.runs.batch import with_field_values
from pce_sa.runs.given import outputs_by_run
from pce_sa.runs.outcome import Outcome, time_fault
from pce_sa.runs.outputs import Outputs, shown
from pce_sa.runs.runner import fingerprint_of
from pce_sa.runs.series import Trace
from pce_sa.runs.store.database import Store
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.study.analyze import asked, result_of, setting_of
from pce_sa.study.plan import Plan
from pce_sa.study.replay import Replay, replay
from pce_sa.study.spending import Runs
from pce_sa.tables.names import RUN_ID
from pce_sa.tables.table import Table
from pce_sa.text import decode
from pce_sa.trust.statements import Caveat, Doubt

if TYPE_CHECKING:
    from pandas import DataFrame


class Campaign:
    """A study whose runs are made elsewhere. All its state is in `store`, so it can be made anew.

    A fixed design hands out all its points at once; a budget or an adaptive grid does so batch by
    batch.

    Parameters
    ----------
    inputs, design, budget, time, rng, align, failed_values, tolerance, bounds
        As for `analyze`.
    store
        The folder of its runs, which `analyze` can share.
    limit_state, measurements
        As for `analyze`.

    Examples
    --------
    >>> campaign = Campaign(inputs, FullGrid(3), store="elsewhere.runs")
    >>> while len(points := campaign.points()):
    ...     added = campaign.add(points.assign(y=points["load"] * points["span"]))
    >>> campaign.result().mean().round(3)
    6.0
    """

    def __init__(
        self,
        inputs: Any,
        design: FixedDesign | AdaptiveGrid | None = None,
        *,
        store: str | os.PathLike[str],
        budget: int | None = None,
        time: Any = None,
        rng: Seed = None,
        align: bool = True,
        failed_values: Sequence[float] = (),
        tolerance: float | None = None,
        bounds: Any = None,
        limit_state: Any = None,
        measurements: Any = None,
    ):
        self._model: Any = None  # a study file's, with its version
        self._version: object = None
        self._inputs, self._time, self._folder = as_inputs(inputs), as_time(time), store
        self._space = space_of(self._inputs)
        questions = asked(limit_state, measurements, None, self._time)
        how = seed_of(rng), failed_values, tolerance, align, bounds, questions
        self._plan = Plan(self._space, design, budget, *how)

    def points(self, path: PathLike | None = None, *, failed: bool = False) -> DataFrame:
        """The runs to make now.

        Parameters
        ----------
        path
            A CSV file to write them to as well.
        failed
            List the failed runs again.

        Returns
        -------
        pandas.DataFrame
            A row a run, with its ``run_id``; empty when the campaign is complete. A random field
            has the columns ``name[0]``, ``name[1]`` and so on.

        Examples
        --------
        >>> list(Campaign(inputs, FullGrid(3), store="new.runs").points())
        ['run_id', 'load', 'span']
        """
        import pandas as pd

        with Store(self._folder) as store:
            replayed = replay(self._plan, store, self._model, self._time)
            again = [key for key, outcome in replayed.outcomes.items() if failed and outcome.reason]
            points = {key: replayed.points[key] for key in (*replayed.waiting, *again)}
            store.plan(points.values())
        rows, fields = [], self._space.fields
        for key, point in points.items():
            values = with_field_values(point, fields).values()
            rows.append(
                [
                    key,
                    *(
                        v
                        for value in values
                        for v in (value.tolist() if np.ndim(value) else [value])
                    ),
                ]
            )
        header = [RUN_ID, *self._input_headers()]
        if path is not None:
            _write_points(path, header, rows, replayed.points)
        return pd.DataFrame(rows, columns=header)

    def _input_headers(self) -> list[str]:
        fields = self._space.fields
        each = (field_headers(n, fields[n]) if n in fields else [n] for n in self._space.all_names)
        return [header for headers in each for header in headers]

    def status(self) -> dict[str, int]:
        """Count the runs.

        Returns
        -------
        dict
            Those "planned" in all, "done", "failed", and "waiting" in the present batch.

        Examples
        --------
        >>> Campaign(inputs, FullGrid(3), store="new.runs").status()["waiting"]
        16
        """
        return self._look().counts()

    def add(
        self, table: Any, y: Any = None, *, outputs: Sequence[str] = (), replace: bool = False
    ) -> int:
        """Store finished runs, in any order and in parts. Nothing is stored if any row is at fault.

        Parameters
        ----------
        table
            A file or DataFrame with the column ``run_id``, the inputs' values, or both. An empty
            output is a failed run.
        y
            The outputs, as for `fit`, if they are not in the table.
        outputs
            The table's columns of outputs; by default, all its other numeric ones.
        replace
            Overwrite stored runs that differ.

        Returns
        -------
        int
            How many were new.

        Examples
        --------
        >>> campaign = Campaign(inputs, FullGrid(3), store="parts.runs")
        >>> some = campaign.points()[:5]
        >>> campaign.add(some, some["load"] * some["span"])
        5
        """
        if isinstance(table, str | os.PathLike):
            table = Table.read([table], [RUN_ID, *self._space.names, *outputs])
        elif not isinstance(table, Table):
            if not hasattr(table, "keys"):
                raise InputError(
                    "table must be a file or a DataFrame like that of "
                    f"points(); got {type(table).__name__}."
                )
            table = Table.of_frame(table)
        with Store(self._folder) as store:
            replayed = replay(self._plan, store, self._model, self._time)
        if y is None:
            runs = by_run(table, table.find_all(self._space.names), table.find_all(outputs))
            table, y = runs.table, output_columns(runs, self._input_headers(), outputs)
        keys = self._identify(table, replayed.points)
        rows = outputs_by_run(y, len(keys), self._time)
        values = {name for given in rows for name in given}
        known = next(
            (
                outcome.outputs
                for outcome in replayed.outcomes.values()
                if outcome.outputs and not outcome.failed
            ),
            None,
        )
        if known and {shown(name): name for name in known}.keys() == values:  # a table's columns
            stored = {shown(name): name for name in known}
            rows = [{stored[name]: value for name, value in given.items()} for given in rows]
        elif known and set(known) != values:
            raise InputError(
                f"The table has the outputs {sorted(values)}, but the stored "
                f"runs have {sorted(known)}; name them alike."
            )
        accepted: dict[str, Outcome] = {}
        for row, key in enumerate(keys):
            given = rows[row]
            if problem := time_fault(given, self._time):
                raise InputError(
                    f"{problem.split(';')[0]}. Head a series' columns name@time, as in v@0.1."
                )
            outcome, earlier = (
                Outcome(given).judge(self._time),
                accepted.get(key) or replayed.outcomes.get(key),
            )
            if earlier and not earlier.reason:
                if outcome.reason or _agree(earlier.outputs, given):
                    continue
                if not replace or key in accepted:
                    raise InputError(
                        f"Row {table.lines[row]}: run {key} already has other outputs. Remove the "
                        "row, or pass replace=True (--replace) to overwrite stored runs."
                    )
            accepted[key] = outcome
        with Store(self._folder) as store, store.together():
            for key, outcome in accepted.items():
                store.put(replayed.points[key], outcome)
        return len(accepted)

    def result(self) -> Result:
        """The result, once no run is waiting.

        Returns
        -------
        Result

        Examples
        --------
        >>> _ = analyze(model, inputs, FullGrid(3), store="shared.runs")
        >>> Campaign(inputs, FullGrid(3), store="shared.runs").result().runs
        16
        """
        replayed = self._look()
        if replayed.complete is None:
            raise InputError(
                f"{len(replayed.waiting)} runs are not back yet. Get them with points(), "
                "and add() them, empty if they failed."
            )
        return self._result(replayed, replayed.complete)

    def _result(self, replayed: Replay, runs: Runs, caveat: Caveat | None = None) -> Result:
        setting = setting_of(self._plan, self._model, (), replayed.step)
        if caveat:
            setting = dataclasses.replace(setting, caveat=caveat, tolerance=None, fits={})
        return result_of(self._inputs, runs, setting, self._time)

    def _provisional(self, replayed: Replay) -> Result | None:
        """From the runs so far, if they are enough for a fit."""
        if replayed.complete:
            return self._result(replayed, replayed.complete)
        if replayed.counts()["done"] < MIN_RUNS:
            return None
        x = KnownPoints(self._space, ((key, replayed.points[key]) for key in replayed.outcomes)).x
        runs = Points(x), self._plan.tabulate(list(replayed.outcomes.values()), self._time)
        return self._result(
            replayed, runs, Doubt.PROVISIONAL(made=len(x), planned=replayed.planned)
        )

    def _look(self) -> Replay:
        with Store(self._folder, look=True) as store:
            if self._model is not None:  # another model's runs are no progress of this one
                store.bind(fingerprint_of(self._model, self._version), keep_runs=False)
            return replay(self._plan, store, self._model, self._time)

    def _identify(self, table: Table, points: Mapping[str, dict[str, Any]]) -> list[str]:
        space, keys = self._space, list(points)
        planned = KnownPoints(space, points.items()).x
        spread = np.maximum(planned.std(axis=0), 1e-300)
        id_column = table.require(RUN_ID) if space.fields else table.find(RUN_ID)
        given = [
            i
            for i, name in enumerate(space.names)
            if name not in space.fields and (id_column is None or table.find(name) is not None)
        ]
        x = {i: input_column(table, space, i) for i in given}
        if id_column is None and space.seeds:
            by_seed = {point[space.seeds[0]]: key for key, point in points.items()}
            seeds = table.numbers(table.require(space.seeds[0]), required=True)
            if unknown := [row for row, seed in enumerate(seeds) if seed not in by_seed]:
                raise table.fault(
                    table.find(space.seeds[0]), unknown[0], "is no seed of this study"
                )
            return [by_seed[seed] for seed in seeds]
        if id_column is None:
            rows = nearest_rows(np.column_stack(list(x.values())) / spread, planned / spread)
            if (rows < 0).any():
                raise InputError(
                    f"Row {table.lines[rows.argmin()]} matches no point of "
                    f"this design. Keep the {RUN_ID} "
                    "column, or more digits; for runs at points of your own, use fit."
                )
            return [keys[row] for row in rows]
        positions = {key: row for row, key in enumerate(keys)}
        ids = [text.lower() for text in table.texts(id_column)]
        if len(x) == len(space):  # other digits, as from another scipy, give a point another id
            rows = nearest_rows(np.column_stack(list(x.values())) / spread, planned / spread)
            ids = [
                keys[row] if key not in positions and row >= 0 and len(key) == len(keys[0]) else key
                for key, row in zip(ids, rows)
            ]
        for row, key in enumerate(ids):
            if key not in positions:
                raise table.fault(
                    id_column,
                    row,
                    "is no run of this study; have its inputs, design or seed changed since?",
                )
        for i, column in x.items():
            expected = planned[[positions[key] for key in ids], i]
            # A sheet may show fewer digits than the run was given; a slipped row is far worse.
            wrong = abs(column - expected) > np.maximum(
                10 * TOLERANCE * spread[i], 1e-5 * abs(expected)
            )
            if wrong.any():
                row = int(wrong.argmax())
                raise table.fault(
                    table.find(space.names[i]),
                    row,
                    f"is not the value of run {ids[row]}, "
                    f"{expected[row]:.8g}; was one column sorted alone?",
                )
        return ids


def _write_points(
    target: PathLike, header: list[str], rows: list[list[Any]], known_ids: Container[str]
) -> None:
    """Users fill their results into this very file, so Python programs too replace only ours."""
    path = Path(target).expanduser()
    if path.is_file():
        first, *others = decode(path.read_bytes()).removesuffix("\n").split("\n")
        is_bare = all(
            line.partition(",")[0] in known_ids and line.count(",") == len(header) - 1
            for line in others
        )
        if is_bare and first == csv_text(header, []).rstrip():  # as written on another machine
            note_as_ours(path, Kind.TABLE_OR_PLOT)
        if not isinstance(target, CommandTarget):
            refuse_unless_ours(path, Kind.TABLE_OR_PLOT)
    write(target, Kind.TABLE_OR_PLOT, csv_bytes(header, rows))


def _agree(stored: Outputs | None, given: Outputs) -> bool:
    """But for a spreadsheet's rounding."""
    for name, value in given.items():
        old, new = (
            np.asarray(v.values if isinstance(v, Trace) else v)
            for v in ((stored or {})[name], value)
        )
        if old.shape != new.shape or not np.allclose(old, new, rtol=1e-5, atol=0):
            return False
    return True
