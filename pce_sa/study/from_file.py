"""`Study`: a study file, ready to check, run or fit."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.designs.adaptive import AdaptiveGrid
from pce_sa.designs.fixed import FixedDesign
from pce_sa.errors import InputError, StudyWarning, from_extra, warn
from pce_sa.files import study_parts as parts
from pce_sa.files.long_tables import by_run
from pce_sa.files.run_tables import in_declared_units, input_column, output_columns, with_names
from pce_sa.files.study_file import ModelSection, read_study_file
from pce_sa.files.study_questions import questions_of
from pce_sa.files.writing import PathLike
from pce_sa.front.comparison import Comparison
from pce_sa.front.result import Result, result_with_warning
from pce_sa.inference.measurements import as_readings
from pce_sa.inference.questions import Questions
from pce_sa.inputs.declaration import space_of
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.instants import as_time
from pce_sa.read_files import note_read
from pce_sa.report.statements import sentence, warn_of
from pce_sa.results.bounds import Bounds, as_limits
from pce_sa.results.derive import derived, merged
from pce_sa.runs.batch import Batch
from pce_sa.runs.features import taken
from pce_sa.runs.field import Field, as_field
from pce_sa.runs.given import split_causes
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.options import RunOptions
from pce_sa.runs.outcome import fault
from pce_sa.runs.outputs import shown
from pce_sa.runs.runner import Runner
from pce_sa.runs.series import Series, Trace
from pce_sa.runs.store.database import DATABASE
from pce_sa.runs.table import tabulate
from pce_sa.study.analyze import analyze, asked, compare, fit
from pce_sa.study.campaign import Campaign
from pce_sa.study.connections import check_connections
from pce_sa.study.jobs import cancel_jobs
from pce_sa.study.kept_runs import say_if_none_is_kept
from pce_sa.study.model_inputs import bound, unfed_notes, units_of
from pce_sa.study.plan import Plan
from pce_sa.tables.names import RUN_ID
from pce_sa.tables.table import Table

DASK_PATIENCE = 15  # seconds


def load_study(path: PathLike) -> Study:
    """Read and check a study file.

    It names code to run, so load only those that you trust.

    Parameters
    ----------
    path
        The TOML file. Paths in it are relative to it.

    Returns
    -------
    Study

    Examples
    --------
    >>> load_study("study.toml").inputs
    Inputs(load, span)
    """
    return Study(path)


class Study:
    """A study file, ready to check, run or fit. `load_study` makes one.

    Parameters
    ----------
    path
        The TOML file.

    Attributes
    ----------
    inputs, model, design, budget, time
        What the file says, as `analyze` takes it.
    path, store, result_path, report_path
        The file, its runs' folder, and where ``pce-sa run`` writes the result and the report.

    Examples
    --------
    >>> study.design, study.store.name
    (FullGrid(3), 'study.runs')
    """

    def __init__(self, path: PathLike):
        self._content, text = read_study_file(Path(path))
        self.path = Path(path).resolve()
        content, folder = self._content, self.path.parent
        with parts.under(path):
            self.inputs = parts.inputs_of(content, folder)
            self.design, self.budget = parts.design_of(content.design)
            self._tolerance = None if self.design else content.design.tolerance
            self.time = parts.time_of(content.time)
            self._slurm = parts.slurm_of(content.run)
            self._features = parts.features_of(content)
            self._bounds = {
                name: as_limits(output.bounds, f"outputs.{name}.bounds")
                for name, output in content.outputs.items()
                if output.bounds is not None
            }
            self.model, _ = bound(parts.model_of(content, folder), self.inputs)
            notes = parts.annotations_of(content, text)
            units = {**units_of(self.model, self.inputs), **notes.units}
            self._annotations = replace(notes, units=units)
            self._questions = questions_of(content, folder, self._features, units)
        self.store, self.result_path, self.report_path = (
            parts.beside(folder, given) if given else self.path.with_suffix(suffix)
            for given, suffix in (
                (content.run.store, ".runs"),
                (content.run.result, ".pcesa"),
                (content.run.report, ".html"),
            )
        )
        note_read(self.store / DATABASE)
        if len({self.path, self.store, self.result_path, self.report_path}) < 4:
            raise InputError(
                f"{path}: run.store, run.result and run.report need paths of their own."
            )

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def check(
        self, *, trial: bool = True, connections: bool = False, **options: Any
    ) -> dict[str, Any]:
        """Count the runs, and try and time the nominal point, where every input is at its median.

        Parameters
        ----------
        trial
            Whether to make that run. It is kept in the store.
        connections
            Also move each input alone, at about one run each.
        **options
            Those of `analyze`, which override the file's.

        Returns
        -------
        dict
            "inputs", "design" and "runs"; after a trial, the outputs under "nominal", "runs_left"
            and "estimated_seconds". With `connections`, the inputs that change no output by one bit
            are under "unconnected", and those that could not be moved alone under "untested".

        Examples
        --------
        >>> study.check()["runs"]
        16
        """
        space = space_of(self.inputs)
        questions = asked(self._questions, None, self.model, as_time(self.time))
        plan = Plan(space, self.design, self.budget, self._content.design.seed, questions=questions)
        findings: dict[str, Any] = {
            "inputs": self.inputs.names,
            "design": str(plan.design),
            "runs": plan.runs,
        }
        if self.model is None:
            return findings
        findings["notes"] = unfed_notes(self.model, self.inputs)
        nominal = Batch.at(space, space.physical(space.from_scores(np.zeros((1, len(space))))))
        with (
            self._options(options) as given,
            Runner(
                self.model, True, as_time(self.time), RunOptions.of(given), space.fields, warn_of
            ) as runner,
        ):
            say_if_none_is_kept([plan], runner)
            runner.check(
                Batch.at(
                    space,
                    space.physical(space.from_scores(np.outer([-1, 0, 1], np.ones(len(space))))),
                )
            )
            if isinstance(self.model, FMU):  # its limits hold for the tails too
                tails = sobol_scores(min(plan.runs, 1024), len(space), np.random.default_rng(0))
                self.model.check(Batch.at(space, space.at_scores(tails)).columns(), local=False)
            if trial:
                (outcome,) = runner.run(nominal)
                step, workers = runner.step_findings(), runner.workers
                findings["notes"] += [*map(sentence, step.caveats.values()), *step.notes]
            if connections and not (trial and outcome.failed):
                findings |= check_connections(runner, space, self._content.design.seed)
        if not trial:
            return findings
        if outcome.reason:
            raise InputError(
                f"The run at the nominal point failed: {outcome.reason}\n{outcome.log}".rstrip()
            )
        for name, (source, take) in self._features.items():  # such as a probe beside the mesh
            if isinstance(field := as_field((outcome.outputs or {}).get(source)), Field):
                with parts.under(f"outputs.{name}"):
                    take(field)
        plan.check(tabulate([outcome], as_time(self.time)))
        replayed = self.campaign()._look()
        done = replayed.counts()
        left = max(done["planned"] - done["done"] - done["failed"], 0)
        return findings | {
            "nominal": {
                shown(name): output.values[0]
                for name, output in tabulate([outcome], as_time(self.time)).outputs.items()
            },
            "sources": self.model._sources(nominal.point(0), self.store)
            if isinstance(self.model, Command)
            else {},
            "seconds_per_run": outcome.duration,
            "runs_left": left,
            "runs_repeated": replayed.outdated,
            "estimated_seconds": outcome.duration * -(-left // max(workers, 1)),
        }

    def run(self, **options: Any) -> Result:
        """Make the runs that the store lacks, and fit.

        Parameters
        ----------
        **options
            Those of `analyze`, which override the file's.

        Returns
        -------
        Result

        Examples
        --------
        >>> study.run().mean().round(3)
        6.0
        """
        limit_state, measurements = (options.pop(k, None) for k in ("limit_state", "measurements"))
        readings = as_readings(measurements, self._annotations.units, list(self._content.outputs))
        questions = self._questions.overridden(Questions.of(limit_state, readings))
        with self._options(options) as given:
            result = analyze(
                self._model(),
                self.inputs,
                self.design,
                **{"budget": self.budget, "tolerance": self._tolerance, **self._common(), **given},
                limit_state=questions,
            )
        return self._completed(result, questions)

    def compare(self, designs: Sequence[FixedDesign | AdaptiveGrid], **options: Any) -> Comparison:
        """Run the study on several designs, as `compare` does.

        Parameters
        ----------
        designs
            Two or more.
        **options
            Those of `analyze`, which override the file's.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> study.compare([FullGrid(3), FullGrid(4)]).runs
        {'FullGrid(3)': 16, 'FullGrid(4)': 25}
        """
        with self._options(options) as given:
            return compare(self._model(), self.inputs, designs, **{**self._common(), **given})

    def campaign(self) -> Campaign:
        """The study as a `Campaign`, for making the runs elsewhere.

        Returns
        -------
        Campaign

        Examples
        --------
        >>> study.campaign().status()["planned"]
        16
        """
        campaign = Campaign(
            self.inputs,
            self.design,
            store=self.store,
            budget=self.budget,
            tolerance=self._tolerance,
            limit_state=self._questions,
            **self._common(),
        )
        campaign._model = self.model
        campaign._version = self._content.model and self._content.model.version
        return campaign

    def status(self) -> dict[str, Any]:
        """How far the study is. It only looks, so it is safe beside a running study on any host.

        Returns
        -------
        dict
            The counts of `Campaign.status`, "running", "left", "seconds_left" (None until a run is
            timed), "failures" (how many runs had each reason), and under "result" what
            `provisional` gives.

        Examples
        --------
        >>> study.status()["left"]
        0
        """
        campaign, run = self.campaign(), self._content.run
        replayed = campaign._look()
        counts = replayed.counts()
        left = counts["planned"] - counts["done"] - counts["failed"]
        durations = [one.duration for one in replayed.outcomes.values() if one.duration]
        at_once = replayed.running or (run.slurm.jobs if run.slurm else run.workers)
        with warnings.catch_warnings():  # the result says the same
            warnings.simplefilter("ignore", UserWarning)
            result = campaign._provisional(replayed)
            result = result and self._completed(result)
        return counts | {
            "running": replayed.running,
            "left": left,
            "seconds_left": float(np.mean(durations)) * -(-left // at_once) if durations else None,
            "failures": dict(
                Counter(o.reason for o in replayed.outcomes.values() if o.reason).most_common()
            ),
            "result": result,
        }

    def cancel(self) -> int:
        """End the study's jobs, on Slurm or on any machine that shares the store.

        A process that is running the study stops too. Finished runs are kept, and a resume makes
        the cancelled ones again.

        Returns
        -------
        int
            How many jobs were queued or running.

        Examples
        --------
        >>> study.cancel()
        0
        """
        return cancel_jobs(self.store) if self.store.exists() else 0

    def provisional(self) -> Result | None:
        """The result from the runs made so far.

        Returns
        -------
        Result or None
            None if they are too few.

        Examples
        --------
        >>> study.provisional().runs
        16
        """
        campaign = self.campaign()
        result = campaign._provisional(campaign._look())
        return result and self._completed(result)

    def add(self, path: PathLike, *, replace: bool = False, **reading: Any) -> int:
        """Store runs that were made elsewhere, as `Campaign.add` does with this study's outputs.

        Parameters
        ----------
        path
            The table.
        replace
            Overwrite stored runs that differ.
        **reading
            The options of `read_table`.

        Returns
        -------
        int
            How many were new.

        Examples
        --------
        >>> study.run().table().to_csv("back.csv", columns=["load", "span", "y"], index=False)
        >>> study.add("back.csv")  # the store has them all
        0
        """
        outputs = list(parts.model_outputs(self._content))
        table = Table.read([path], [RUN_ID, *self.inputs.names, *outputs], **reading)
        table = in_declared_units(table, self._annotations.units, outputs)
        return self.campaign().add(table, outputs=outputs, replace=replace)

    def collect(self) -> Result:
        """The result of a complete campaign, with the file's derived outputs and its words.

        Returns
        -------
        Result

        Examples
        --------
        >>> study.collect().runs
        16
        """
        return self._completed(self.campaign().result())

    def fit(
        self,
        path: PathLike,
        outputs_path: PathLike | None = None,
        *,
        time: str | None = None,
        **reading: Any,
    ) -> Result:
        """Analyse a table of finished runs, with this study's inputs.

        Parameters
        ----------
        path, outputs_path
            As for `read_table`.
        time
            The column of steps, in a table with a row for each run and step.
        **reading
            The other options of `read_table`.

        Returns
        -------
        Result

        Examples
        --------
        >>> result.table().to_csv("runs.csv", columns=["load", "span", "y"], index=False)
        >>> study.fit("runs.csv").mean().round(3)
        6.0
        """
        space, wanted = space_of(self.inputs), list(parts.model_outputs(self._content))
        table = Table.read(
            [path, *filter(None, [outputs_path])], [*space.names, *wanted], **reading
        )
        table = with_names(table, parts.declared_names(self._content, self.path.parent), wanted)
        table = in_declared_units(table, self._annotations.units, wanted, time)
        rows = by_run(table, table.find_all(space.names), table.find_all(wanted), time)
        if (step := rows.possible_step) is not None and not space.seeds:
            warn(
                f"{path} has a row for each run and {step!r}, and each counts as a run. If "
                f"those are the steps of a series, give time={step!r} (--time).",
                StudyWarning,
            )
        x = np.zeros((len(rows.table.lines), len(space)))
        for i in (i for i, name in enumerate(space.names) if name not in space.fields):
            x[:, i] = input_column(rows.table, space, i)
        y = output_columns(rows, space.all_names, wanted and [*wanted, *space.fields])
        if lacking := [name for name in space.fields if name not in y]:
            raise InputError(
                f"{path} needs the columns {lacking[0]}[0], {lacking[0]}[1] and so on."
            )
        given = space.scalars(x) | {name: split_causes(y.pop(name))[0] for name in space.fields}
        for name in y:
            value = split_causes(y[name])[0]
            if isinstance(value, Series) and (
                problem := fault(
                    name, Trace(value.time, np.zeros(len(value.time))), as_time(self.time)
                )
            ):
                raise InputError(f"{path}: {problem}; shorten [time] in the study.")
        return self._completed(fit(self.inputs, given, y, **self._common()))

    def _model(self) -> Any:
        if self.model is None:
            raise InputError(
                f"{self.path} has no [model]. Add one; or use points and "
                "import, or fit, for runs made elsewhere."
            )
        return self.model

    def _common(self) -> dict[str, Any]:
        align = self._content.time.align if self._content.time else True
        return {
            "time": self.time,
            "rng": self._content.design.seed,
            "align": align,
            "failed_values": self._content.failed_values,
            "bounds": {k: v for k, v in self._bounds.items() if k not in self._features},
        }

    @contextlib.contextmanager
    def _options(self, overrides: dict[str, Any]) -> Iterator[dict[str, Any]]:
        model, run = self._content.model or ModelSection(), self._content.run
        options = {
            "store": self.store,
            "workers": run.workers,
            "retries": run.retries,
            "timeout": model.timeout,
            "vectorized": model.vectorized,
            "version": model.version,
        }
        if self._slurm and not overrides.keys() & {"workers", "executor"}:
            yield options | {"workers": 1, "executor": self._slurm} | overrides
        elif run.dask and not overrides.keys() & {"workers", "executor"}:
            with _dask_client(run.dask) as client:
                yield options | {"workers": 1, "executor": client} | overrides
        else:
            yield options | ({"workers": 1} if "executor" in overrides else {}) | overrides

    def _completed(self, result: Result, questions: Questions | None = None) -> Result:
        """With the derived outputs, and what the file says for the reader."""
        record = result._record
        for name, (source, _) in self._features.items():
            layout = result._of(source).layout
            if not layout.places and (len(layout.shape) != 1 or layout.time is None):
                raise InputError(
                    f"outputs.{name}: {source!r} is no series of numbers, nor a field."
                )

        features = partial(taken, self._features)
        for source in dict.fromkeys(source for source, _ in self._features.values()):
            only = replace(record, fits={source: record.fits[source]}, tables={})
            names = [name for name, (of, _) in self._features.items() if of == source]
            bounds = Bounds.of({name: self._bounds.get(name) for name in names})
            record = merged(
                record, result_with_warning(derived(only, features, True, bounds))._record
            )
        questions = replace(questions or self._questions, features={})
        return Result(replace(record, annotations=self._annotations, questions=questions))


def _dask_client(address: str) -> Any:
    distributed = from_extra("distributed", "dask", "run.dask")
    try:
        return distributed.Client(address, timeout=DASK_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"run.dask: no scheduler answers at {address!r} ({error}). "
            "Start it, or correct the address."
        ) from None
