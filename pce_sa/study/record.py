"""From finished runs to the record of a study: fit each output, and say what deserves a look."""

from collections.abc import Sequence
from dataclasses import replace

from pce_sa.arrays import Array
from pce_sa.designs.refinement import remedy_for
from pce_sa.errors import ModelError, StudyWarning, listing, warn
from pce_sa.inputs.declaration import Inputs, groups_of, space_of
from pce_sa.results.record import Record
from pce_sa.runs.outcome import FailedRun
from pce_sa.study.plan import Design, Runs, model_batch
from pce_sa.surrogate.diagnostics import failure_cluster, far_runs, unsound_variance
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.regression.fit import MIN_RUNS
from pce_sa.surrogate.selection import fit_output


def record_of(
    inputs: Inputs,
    runs: Runs,
    design: Design | None,
    time: Array | None,
    seed: int,
    model: str = "",
    notes: Sequence[str] = (),
    caveats: Sequence[str] = (),
) -> Record:
    space, (points, table) = space_of(inputs), runs
    good, findings, caveats = table.succeeded, [], list(caveats)
    batch = model_batch(space, points.x[~good])
    failed = tuple(
        FailedRun(row, point, *table.failures[row]) for row, point in zip(table.failures, batch)
    )
    if failed:
        if good.sum() < MIN_RUNS:
            raise ModelError(
                f"Only {good.sum()} of {table.runs} runs succeeded, and a fit needs {MIN_RUNS}. "
                f"The first to fail was {failed[0]}\n{failed[0].log}".rstrip()
            )
        findings.append(
            f"{len(failed)} of {table.runs} runs failed; the rest were fitted by regression. "
            f"The first was {failed[0]}"
        )
        if cluster := failure_cluster(space, points.x, ~good):
            caveats.append(cluster)
    fits = {}
    for name, shaped in table.values.items():
        values = table.flat(name)
        fit = fit_output(space, points, values, Layout.of(shaped.shape[1:], time), seed)
        if far := far_runs(space, points, values, fit):
            findings.append(
                f"Output {name!r} lies far off the surrogate in run {listing(far, 8)} (see "
                "result.table()). Check for a solver that failed silently, and make it return NaN."
            )
        remedy = remedy_for(space, design, points.grid, table.runs, fit.unresolved)
        if caveats:
            remedy = "Mend that, or declare the inputs as the usable runs cover them."
        if unsound := unsound_variance(space, values[good] if failed else values):
            remedy = ""
        fits[name] = replace(
            fit, caveats=(*caveats, *fit.caveats, *filter(None, [unsound])), remedy=remedy
        )
    for finding in findings:
        warn(finding, StudyWarning)
    return Record(
        space,
        fits,
        points.x,
        {name: table.flat(name) for name in table.values},
        failed,
        design=str(design or "a table"),
        seed=seed,
        palette=space.names,
        model=model,
        notes=(*notes, *findings),
        groups=groups_of(inputs),
    )
