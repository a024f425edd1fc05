"""The entry points: `analyze`, `fit`, `compare` and `load`."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pce_sa.arrays import Seed
from pce_sa.designs.adaptive import AdaptiveGrid
from pce_sa.designs.budget import default_budget
from pce_sa.designs.fixed import FixedDesign
from pce_sa.errors import InputError, listing
from pce_sa.files.saved import load_record
from pce_sa.front.comparison import Comparison
from pce_sa.front.result import Result, result_with_warning
from pce_sa.inference.measurements import as_readings
from pce_sa.inference.questions import Questions
from pce_sa.inputs.declaration import Inputs, as_inputs, groups_of, space_of
from pce_sa.inputs.points import as_points
from pce_sa.inputs.sampling import seed_of
from pce_sa.instants import Time, as_time
from pce_sa.record import Annotations
from pce_sa.report.statements import warn_of
from pce_sa.results.assembly import record_of
from pce_sa.results.bounds import Bounds
from pce_sa.results.findings import inferred_time_notes
from pce_sa.results.fitting import SENT_VALUES, Setting, origin_of
from pce_sa.runs.earlier import EarlierRuns
from pce_sa.runs.failed_values import as_failed_values, without_failed_values
from pce_sa.runs.given import output_names, table_of
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.options import RunOptions
from pce_sa.runs.outputs import DEFAULT_OUTPUT
from pce_sa.runs.progress import working
from pce_sa.runs.runner import Runner
from pce_sa.runs.step_trial import StepFindings
from pce_sa.study.existing_runs import estimated_inputs, inputs_among, with_a_row_a_run
from pce_sa.study.kept_runs import say_if_none_is_kept
from pce_sa.study.model_inputs import bound, signal_notes, unfed_notes, units_of
from pce_sa.study.plan import Plan
from pce_sa.study.spending import Runs
from pce_sa.surrogate.tuning import RESOLVED
from pce_sa.surrogate.verdict import judge


def analyze(
    model: Callable[..., Any],
    inputs: Any,
    design: FixedDesign | AdaptiveGrid | None = None,
    *,
    budget: int | None = None,
    time: Any = None,
    vectorized: bool = False,
    store: str | os.PathLike[str] | None = None,
    workers: int = 1,
    executor: Any = None,
    rng: Seed = None,
    progress: bool | None = None,
    timeout: float | None = None,
    retries: int = 0,
    rerun_failed: bool = False,
    version: str | None = None,
    keep_runs: bool = False,
    align: bool = True,
    failed_values: Sequence[float] = (),
    tolerance: float | None = None,
    bounds: Any = None,
    limit_state: Any = None,
    measurements: Any = None,
    reuse: Result | None = None,
) -> Result:
    """Run the model, fit a polynomial surrogate, and return what can be read from it.

    Parameters
    ----------
    model
        Called as `model(**point)` for named inputs and `model(x)` for a bare joint; or a
        `Command` or `FMU`. It returns a number, an array, a `Series`, or a dict of those.
    inputs
        A dict of name to distribution or fixed value, a chaospy joint, or an `Inputs`.
    design, budget
        Where to run, or only how many runs at most. With neither, the budget is 20 runs an
        input, from 50 to 200, or 3 an input if that is more.
    time
        The instants of series outputs, rising: numbers, dates or durations. It may be left out
        when the runs bring their own.
    vectorized
        The model takes many runs at once, and returns them on the first axis.
    store
        A folder in which finished runs are kept, and found again.
    workers, executor
        A number of local workers, or a `concurrent.futures` executor, a Dask client or a `Slurm`.
        Above four, their number has a say in which points a budget takes.
    rng
        A seed or numpy Generator. The default is a fixed seed.
    progress
        Show a progress bar. By default, on a terminal only.
    timeout, retries, rerun_failed
        Seconds after which a run fails; further attempts at a failing run; and whether to try
        the store's failed runs again.
    version, keep_runs
        Your own label for what the model depends on, which ties stored runs to it; and consent
        to reuse stored runs although the model has changed.
    align
        Try aligning a series in time before it is fitted. False keeps to plain polynomials.
    failed_values
        Output values that mean failure, such as [-1].
    tolerance
        End a budget once the result is trusted, with no interval wider than this on either side.
        With a limit state it is a share of the probability, and with measurements of the
        posterior's sd.
    bounds
        What an output can physically be, as (low, high) with None for an open end; or a dict of
        those by output. Predictions, effects, quantiles and their intervals keep to them.
    limit_state, measurements
        A `LimitState` or `Measurements`, or a list of them. A budget's later runs go where that
        failure is decided or that posterior lies; see `Result.reliability` and `Result.calibrate`.
        The runs that the store has already count towards the budget.
    reuse
        A result that `analyze` gave for this model. The runs that it shares with this design are
        not made again, even with no `store`.

    Returns
    -------
    Result

    Examples
    --------
    >>> result = analyze(model, inputs, budget=20, bounds=(0, None))
    >>> result.sobol().total_order.round(3)
    array([0.7  , 0.325])
    """
    options = RunOptions(
        vectorized=vectorized,
        store=store,
        workers=workers,
        executor=executor,
        progress=progress,
        timeout=timeout,
        retries=retries,
        rerun_failed=rerun_failed,
        version=version,
        keep_runs=keep_runs,
        failed_values=failed_values,
    )
    (model, inputs), instants, notes = bound(model, inputs), as_time(time), []
    if design is None and budget is None:
        budget = default_budget(space_of(inputs).width)
        notes.append(
            f"No design or budget was given, so the default budget of {budget} runs applies."
        )
        if progress is not False:
            print(notes[0], file=sys.stderr)
    units = units_of(model, inputs)
    readings = as_readings(measurements, units, _known_outputs(model))
    questions = asked(limit_state, readings, model, instants)
    how = seed_of(rng), failed_values, tolerance, align, bounds, questions
    plan = Plan(space_of(inputs), design, budget, *how)
    notes += unfed_notes(model, inputs)
    (made,), step, held = _run_plans(model, [plan], instants, options, _runs_behind(reuse))
    with working("Fitting", None if progress else progress):
        setting = setting_of(plan, model, notes, step)
        result = result_of(inputs, made, setting, instants, units=units, held=held)
    return _with_hint(result) if isinstance(model, FMU) else result


def fit(
    inputs: Any,
    x: Any,
    y: Any,
    *,
    time: Any = None,
    rng: Seed = None,
    align: bool = True,
    failed_values: Sequence[float] = (),
    bounds: Any = None,
) -> Result:
    """Analyse runs that already exist.

    Rows that form a full or sparse grid are fitted as that grid. They may be in any order, lack a
    few nodes, and have further runs off it. All others are fitted by regression.
    A table with a row for each run and step is a set of series.

    Parameters
    ----------
    inputs
        As for `analyze`. With None, their distributions and correlations are estimated from `x`.
    x
        The inputs of each run: (n, d), or a DataFrame, dict or xarray Dataset matched by name.
    y
        The outputs, paired with `x` by position: (n, ...), a list of series or a DataArray, a dict
        or Dataset of those, or a DataFrame. A NaN marks a failed run. The columns of a DataFrame
        are outputs, unless there is one for each instant of `time`, or over ten that are all headed
        by numbers.
    time, rng, align, failed_values, bounds
        As for `analyze`.

    Returns
    -------
    Result

    Examples
    --------
    >>> x = Sample(20).points(inputs)
    >>> fit(inputs, x, x[:, 0] * x[:, 1]).sobol().first_order.round(3)
    array([0.675, 0.3  ])
    """
    instants, limits = as_time(time), Bounds.of(bounds)
    notes: list[str] = []
    inputs = None if inputs is None else as_inputs(inputs)
    x, y = with_a_row_a_run(x, y, inputs.names if inputs else [])
    if inputs is None:
        inputs, x, notes = estimated_inputs(*inputs_among(x, y, output_names(y, instants)))
    space = space_of(inputs)
    x = as_points(space, x)
    if not len(x):
        raise InputError("x holds no runs.")
    table = without_failed_values(table_of(y, len(x), instants), as_failed_values(failed_values))
    points, design = origin_of(space, x)
    if faults := limits.faults(table):
        raise InputError(faults[0])
    setting = Setting(space, design, seed_of(rng), bool(align), limits, notes=notes)
    return result_of(inputs, (points, table), setting, instants)


def compare(
    model: Callable[..., Any],
    inputs: Any,
    designs: Iterable[FixedDesign | AdaptiveGrid] | Mapping[str, FixedDesign | AdaptiveGrid],
    *,
    budget: int | None = None,
    time: Any = None,
    rng: Seed = None,
    align: bool = True,
    bounds: Any = None,
    **options: Any,
) -> Comparison:
    """Analyse on several designs, and run the points that they share once.

    Parameters
    ----------
    model, inputs, time, rng, align, bounds
        As for `analyze`.
    designs
        Two or more, in a list or in a dict by label.
    budget
        The most runs that each design may take.
    **options
        The other options of `analyze`, such as `store` and `workers`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> compare(model, inputs, [FullGrid(3), FullGrid(4)]).runs
    {'FullGrid(3)': 16, 'FullGrid(4)': 25}
    """
    if not isinstance(designs, Mapping):
        designs = (
            {str(design): design for design in designs} if isinstance(designs, Iterable) else {}
        )
    if len(designs) < 2 or None in designs.values():
        raise InputError(
            "compare needs two or more different designs, such as [FullGrid(4), SparseGrid(4)]."
        )
    (model, inputs), instants, seed = bound(model, inputs), as_time(time), seed_of(rng)
    how = RunOptions.of(options)
    plans = [
        Plan(space_of(inputs), d, budget, seed, how.failed_values, None, align, bounds)
        for d in designs.values()
    ]
    notes = unfed_notes(model, inputs)
    made, step, held = _run_plans(model, plans, instants, how)
    settings = (setting_of(plan, model, notes, step) for plan in plans)
    results = {
        label: result_of(inputs, runs, setting, instants, f"{label}: ", held=held)
        for label, setting, runs in zip(designs, settings, made)
    }
    return Comparison(results, len({row.tobytes() for points, _ in made for row in points.x}))


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or ``pce-sa run`` wrote. It needs no model.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Result

    Examples
    --------
    >>> result.save("beam.pcesa")
    >>> load("beam.pcesa").runs
    16
    """
    return result_with_warning(load_record(path))


def asked(limit_state: Any, measurements: Any, model: Any, time: Time | None) -> Questions:
    """With all that can be checked before a run. A function names its outputs only once it runs."""
    questions = Questions.of(limit_state, measurements)
    questions.check(_known_outputs(model), time)
    return questions


def _known_outputs(model: Any) -> Sequence[str]:
    """Before any run."""
    if isinstance(model, Command) and not model._reading.has_function:
        return [name or DEFAULT_OUTPUT for name in model._reading.readers]
    return model.outputs if isinstance(model, FMU) else []


def result_of(
    inputs: Inputs,
    runs: Runs,
    setting: Setting,
    time: Time | None,
    prefix: str = "",
    units: Mapping[str, str] | None = None,
    held: Callable[[], EarlierRuns] | None = None,
) -> Result:
    notes = [*setting.notes, *(() if time else inferred_time_notes(runs[1]))]
    setting = replace(setting, groups=groups_of(inputs), notes=notes)
    record = replace(record_of(setting, *runs), annotations=Annotations(units=units or {}))
    # A second copy of large outputs is worth its memory only if more runs are likely.
    is_small = all(values.size < SENT_VALUES for values in record.values.values())
    if held and (is_small or not all(judge(each).trusted for each in record.fits.values())):
        record = replace(record, outcomes=held())
    return result_with_warning(record, prefix)


def setting_of(plan: Plan, model: Any, notes: Sequence[str], step: StepFindings) -> Setting:
    """`model` is None for runs made elsewhere."""
    label = getattr(model, "__qualname__", None) or repr(model)[:200]
    return replace(
        plan.setting,
        model="run elsewhere" if model is None else label,
        is_external=isinstance(model, Command | FMU),
        notes=[*notes, *signal_notes(model), *plan.notes, *step.notes],
        run_faults={output: [caveat] for output, caveat in step.caveats.items()},
    )


def _with_hint(result: Result) -> Result:
    """Scattered runs cannot show a parameter that was folded in, which is common in an FMU."""
    if (record := result._record).space.blocks:  # Shapley effects would be slow to find
        return result
    overview = result.overview()
    largest = dict(zip(overview.names, np.nan_to_num(overview.shares).max(axis=0)))
    if not (idle := [name for name in overview.fixable if largest[name] < RESOLVED]):
        return result
    note = (
        f"No effect of {listing(idle)} is seen. It may be unconnected, as a parameter that was "
        "folded in when the FMU was compiled is. One more run for each shows whether it changes "
        "any output by one bit (`pce-sa check --connections`)."
    )
    return Result(replace(record, notes=(*record.notes, note)))


def _runs_behind(result: Any) -> EarlierRuns | None:
    if result is None:
        return None
    if not isinstance(result, Result):
        raise InputError(f"reuse must be a result of analyze; got {result!r:.60}.")
    if result._record.outcomes is None:
        raise InputError(
            "The result given as reuse= does not hold its runs as the model gave them: it was "
            "loaded or fitted, or its outputs are large. Give its study's store= instead."
        )
    return result._record.outcomes


def _run_plans(
    model: Any,
    plans: list[Plan],
    time: Time | None,
    options: RunOptions,
    earlier: EarlierRuns | None = None,
) -> tuple[list[Runs], StepFindings, Callable[[], EarlierRuns] | None]:
    """Also gives what `reuse=` needs, unless that is large and no advice will ask for it."""
    space = plans[0].space
    with Runner(model, space.named, time, options, space.fields, warn_of, earlier) as runner:
        say_if_none_is_kept(plans, runner)
        runner.progress.expect(sum(plan.runs for plan in plans))
        made = [plan.run(runner, time, runner.store) for plan in plans]
        sizes = [output.values.size for _, table in made for output in table.outputs.values()]
        only_here = not runner.store and any(points.grid for points, _ in made)
        held = cache(runner.made) if only_here or max(sizes, default=0) < SENT_VALUES else None
        return made, runner.step_findings(), held
