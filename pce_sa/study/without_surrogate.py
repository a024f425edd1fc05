"""Methods that need no surrogate: they work on raw runs, or on the model itself."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pce_sa.arrays import Array, Seed
from pce_sa.diagnostics.unconnected import in_words, unconnected
from pce_sa.errors import InputError, ModelError, StudyWarning, listing, positive_number, warn
from pce_sa.inputs.declaration import groups_of, space_of
from pce_sa.inputs.points import as_numbers, columns_of, match_name
from pce_sa.inputs.sampling import seed_of
from pce_sa.inputs.space import Space
from pce_sa.instants import as_time
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.statements import warn_of
from pce_sa.results.analysis import choose_output
from pce_sa.results.importance import RegressionImportance
from pce_sa.results.morris import MorrisEffects
from pce_sa.results.sobol import MonteCarloIndices
from pce_sa.runs.batch import Batch
from pce_sa.runs.given import table_of
from pce_sa.runs.options import RunOptions
from pce_sa.runs.outputs import COLUMN, shown
from pce_sa.runs.runner import Runner
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import Output, RunTable
from pce_sa.sensitivity.linear import linear_fit_of_runs
from pce_sa.sensitivity.monte_carlo import MonteCarlo, check_options
from pce_sa.sensitivity.morris import Sampler, group_members, trajectories_for
from pce_sa.study.model_inputs import bound, unfed_notes
from pce_sa.surrogate.layout import Layout


def regression_importance(
    x: Any, y: Any, std: Any = None, *, time: Any = None
) -> RegressionImportance:
    """Importance and linear approximation error of raw runs, by least squares.

    Parameters
    ----------
    x
        The inputs of each run: (n, d), or a table with named columns.
    y
        The outputs: (n, ...), or a DataFrame or dict of scalar outputs, which are fitted side by
        side.
    std
        The inputs' nominal standard deviations, in order or by name. By default, their spread in
        `x`.
    time
        The instants, if `y` is a series.

    Returns
    -------
    RegressionImportance

    Examples
    --------
    >>> x = Sample(20).points(inputs)
    >>> regression_importance(x, 3 * x[:, 0] + x[:, 1], std=[1, 1]).importance.round(2)
    array([0.9, 0.1])
    """
    if hasattr(x, "keys"):
        names = [str(name) if not isinstance(name, int) else f"x{name}" for name in x.keys()]  # noqa: SIM118
    else:
        names = [f"x{i}" for i in range(np.shape(x)[1] if np.ndim(x) > 1 else 1)]
        if isinstance(std, Mapping) and len(std) == len(names):
            names = list(std)
    points = np.column_stack(list(map(as_numbers, names, columns_of(names, x))))
    instants = as_time(time)
    table = table_of(y, len(points), instants)
    _mention_failures(table)
    whole = _whole(table)
    outputs = list(whole.values())
    labels = tuple(whole) if len(whole) > 1 else ()
    if labels and any(output.values.ndim > 1 for output in outputs):
        raise InputError(
            "Only scalar outputs are fitted side by side; pass each series on its own."
        )
    if not outputs:
        raise InputError("Every run in y is empty, NaN or infinite.")
    flat = np.hstack([output.flat for output in outputs])
    layout = (
        Layout((len(labels),))
        if labels
        else Layout.of(outputs[0].values.shape[1:], outputs[0].time, outputs[0].coordinates)
    )
    good = ~np.isnan(flat).any(axis=1)
    info = OutputInfo(tuple(names), ", ".join(whole), layout, f"From {good.sum()} runs.")
    fit = linear_fit_of_runs(names, points[good], flat[good], _nominal(std, names), layout)
    return RegressionImportance.of(info, fit, labels)


def morris(
    model: Callable[..., Any],
    inputs: Any,
    *,
    trajectories: Any = 10,
    levels: int = 4,
    sampler: Sampler | None = None,
    output: str | None = None,
    time: Any = None,
    rng: Seed = None,
    groups: Any = None,
    **options: Any,
) -> MorrisEffects:
    """Screen the model itself in r (d + 1) runs, when there are too many inputs for a surrogate.

    Parameters
    ----------
    model, inputs, time, rng
        As for `analyze`.
    trajectories, levels, sampler, groups
        As for `Result.morris`.
    output
        Which output to describe; by default the first. `MorrisEffects.outputs` has them all.
    **options
        The other options of `analyze`, such as `store` and `workers`.

    Returns
    -------
    MorrisEffects

    Examples
    --------
    >>> morris(lambda load, span: 3 * load + span, inputs).mu_star.round(1)
    array([6., 2.])
    """
    (model, inputs), instants = bound(model, inputs), as_time(time)
    unfed_notes(model, inputs)
    space, declared = _deterministic(inputs), groups_of(inputs)
    members = group_members(space, groups, declared)
    paths = trajectories_for(space, trajectories, levels, sampler, seed_of(rng), members)
    if declared and groups is None:
        warn(
            "Each input is screened on its own, though there are groups. groups=True moves a "
            "group's inputs together, in r (groups + 1) runs; groups=False says that you mean "
            "this.",
            StudyWarning,
        )
    with Runner(
        model, space.named, instants, RunOptions.of(options), space.fields, warn_of
    ) as runner:
        table = runner.tabulate(runner.run(_batch(runner, space, paths.x)))
    _mention_failures(table)
    about = f"From {table.runs} runs of the model."
    if idle := unconnected(paths.x, [output.flat for output in table.outputs.values()]):
        about += " " + in_words(space.names[space.owners[i]] for i in idle)
    effects: dict[str, MorrisEffects] = {}
    for name, runs in _by_any_name(table).items():
        layout = Layout.of(runs.values.shape[1:], runs.time, runs.coordinates)
        info = OutputInfo(space.names, name, layout, about)
        effects[name] = MorrisEffects.of(info, paths, runs.flat, outputs=effects)
    if output is not None and output not in effects:
        warn(
            f"The model has no output {output!r}; see .outputs for {listing(effects)}.",
            StudyWarning,
        )
    return effects.get(output or "", next(iter(effects.values())))


def monte_carlo_sobol(
    model: Callable[..., Any],
    inputs: Any,
    *,
    samples: int = 4096,
    method: str = "martinez",
    output: str | None = None,
    time: Any = None,
    rng: Seed = None,
    **options: Any,
) -> MonteCarloIndices:
    """Sobol' indices of a cheap model by sampling, in ``samples * (d + 2)`` runs.

    Asking the result about a group of inputs runs the model again.

    Parameters
    ----------
    model, inputs, time, rng
        As for `analyze`.
    samples, method, output
        As for `Result.monte_carlo_sobol`.
    **options
        The other options of `analyze`, such as `vectorized`.

    Returns
    -------
    MonteCarloIndices

    Examples
    --------
    >>> monte_carlo_sobol(model, inputs, vectorized=True).total_order.round(1)
    array([0.7, 0.3])
    """
    model, inputs = bound(model, inputs)
    unfed_notes(model, inputs)
    space, instants, run_options = _deterministic(inputs), as_time(time), RunOptions.of(options)
    space.require_independent("Pick-freeze sampling")
    samples, described = check_options(method, samples), []

    def function(scores: Array) -> Array:
        nonlocal instants  # later calls keep those that the first runs brought
        with Runner(model, space.named, instants, run_options, space.fields, warn_of) as runner:
            batch = _batch(runner, space, space.at_scores(scores))
            table = runner.tabulate(runner.run(batch))
        outputs = _by_any_name(table)
        runs = outputs[name := choose_output(list(outputs if output else _whole(table)), output)]
        if runs.reasons:
            raise ModelError(
                f"{len(runs.reasons)} runs failed ({next(iter(runs.reasons.values()))}), and "
                "sampling needs them all. Use analyze(), which fits around failed runs."
            )
        instants, layout = runs.time, Layout.of(runs.values.shape[1:], runs.time, runs.coordinates)
        described.append(OutputInfo(space.names, name, layout, "From the model itself."))
        return runs.flat

    source = MonteCarlo(space, function, lambda: described[0].layout, method, samples, seed_of(rng))
    return MonteCarloIndices.sampled(described[0], source)


def _deterministic(inputs: Any) -> Space:
    if (space := space_of(inputs)).seeds:
        raise InputError(
            "Differences between single runs of a stochastic model are mostly noise. Use "
            f"analyze(), or fix {listing(space.seeds)} at a number."
        )
    return space


def _batch(runner: Runner, space: Space, x: Array) -> Batch:
    return Batch.at(
        space, KnownPoints(space, runner.store.points() if runner.store else ()).snapped(x)
    )


def _whole(table: RunTable) -> dict[str, Output]:
    """The outputs as the model returned them, with the columns of a table in one array."""
    groups: dict[str, list[Output]] = {}
    for key, output in table.outputs.items():
        groups.setdefault(key.partition(COLUMN)[0], []).append(output)
    return {
        name: table.outputs.get(name)
        or Output(
            np.stack([column.values for column in columns], axis=-1),
            columns[0].time,
            {row: why for column in columns for row, why in column.reasons.items()},
        )
        for name, columns in groups.items()
    }


def _by_any_name(table: RunTable) -> dict[str, Output]:
    columns = {shown(key): output for key, output in table.outputs.items() if COLUMN in key}
    whole = _whole(table)
    return whole | {name: output for name, output in columns.items() if name not in whole}


def _mention_failures(table: RunTable) -> None:
    if table.failures:
        row, reason = next(iter(table.failures.items()))
        warn(
            f"{len(table.failures)} of {table.runs} runs failed and are "
            f"left out. The first was run {row}: {reason}",
            StudyWarning,
        )


def _nominal(std: Any, names: list[str]) -> Array | None:
    if std is None:
        return None
    given = (
        [std[match_name(name, list(std.keys()))] for name in names]
        if hasattr(std, "keys")
        else np.ravel(std).tolist()
    )
    if len(given) != len(names):
        raise InputError(f"std needs one value for each of {listing(names)}; got {len(given)}.")
    return np.array(
        [positive_number(f"The std of {name!r}", value) for name, value in zip(names, given)]
    )
