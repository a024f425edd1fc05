"""The runs of a study, finished or under way, as a question needs them."""

from collections.abc import Mapping
from functools import partial

from pce_sa.designs.budget import MIN_RUNS
from pce_sa.designs.points import Points
from pce_sa.errors import InputError
from pce_sa.inference.experiment import Experiment
from pce_sa.record import Record
from pce_sa.results.assembly import output_names, tables_of
from pce_sa.results.derive import derived_table, outputs_of
from pce_sa.results.fitting import Setting, output_of
from pce_sa.runs.features import taken
from pce_sa.runs.outputs import shown
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit


def experiment_of(record: Record) -> Experiment:
    original, x = (
        (record.space, record.x) if record.x is not None else record.before or (None, None)
    )
    if original is None or x is None:
        raise InputError(
            "This result of what_if was saved without its runs; load the study's own result, and "
            "use what_if again."
        )
    about = record.tables, record.undefined, record.fits, record.align
    is_aimed = bool(record.origin and len(record.origin[0].aimed_rows))
    return Experiment(record.space, original, x, outputs_of(record), *about, is_aimed)


def experiment_of_runs(
    setting: Setting, points: Points, table: RunTable, fits: Mapping[str, Fit] | None = None
) -> Experiment:
    names, space = output_names(list(table.outputs)), setting.space
    outputs = {name: output_of(setting, table, key) for key, name in names.items()}
    tables, undefined = tables_of(table, names), dict(table.undefined)
    for name in setting.questions.named & setting.questions.features.keys():
        source, take = setting.questions.features[name]
        if source in outputs:
            function = partial(taken, {name: (source, take)})
            more = derived_table({source: outputs[source]}, {}, table.failures, function, True)
            outputs |= {key: output_of(setting, more, key) for key in more.outputs}
            undefined |= more.undefined
    about = {shown(key): why for key, why in undefined.items()}
    named = {names[key]: fit for key, fit in (fits or {}).items()}
    outputs = {name: output.as_observed(space, points) for name, output in outputs.items()}
    how = named, setting.align, bool(len(points.aimed_rows))
    return Experiment(space, space, points.x, outputs, tables, about, *how)


def usable_experiment(setting: Setting, points: Points, table: RunTable) -> Experiment | None:
    """None while too few runs have given what is asked about."""
    if not table.outputs:
        return None
    experiment = experiment_of_runs(setting, points, table)
    try:
        names = setting.questions.outputs(experiment)
    except InputError:
        if not table.failures and not table.undefined:
            raise
        return None
    return experiment if experiment.succeeded(names).sum() >= 2 * MIN_RUNS else None
