"""From finished runs to a result: choose how to fit, and say what deserves a look."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import ModelError, StudyWarning, listing, warn
from pce_sa.exploration import Design, Explored, model_batch
from pce_sa.files.record import Record
from pce_sa.inputs.declaration import Inputs, groups_of, space_of
from pce_sa.inputs.space import Space
from pce_sa.report.remedy import remedy_for
from pce_sa.runs.outcome import FailedRun
from pce_sa.surrogate.diagnostics import failure_cluster, outliers, unsound_variance
from pce_sa.surrogate.direct import fit_direct
from pce_sa.surrogate.fit import Fit, Layout, margins_for
from pce_sa.surrogate.grid_fit import held_to_grid
from pce_sa.surrogate.quality import judge
from pce_sa.surrogate.regression import MAX_FITTED_RUNS, MIN_RUNS, fit_regression

# A surrogate this close to all its runs has no run far off it.
SUSPICIOUS_ERROR = 1e-3
DIRECT_NODES = 1000  # of a grid under a copula, beyond which regression gains little


def fit_explored(
    inputs: Inputs,
    explored: Explored,
    design: Design | None,
    time: Array | None,
    seed: int,
    model: str = "",
    notes: Sequence[str] = (),
    doubts: Sequence[str] = (),
) -> Record:
    space, table = space_of(inputs), explored.table
    good, findings, doubts = table.succeeded, [], list(doubts)
    points = model_batch(space, explored.x[~good])
    failed = tuple(
        FailedRun(row, point, *table.failures[row]) for row, point in zip(table.failures, points)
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
        if cluster := failure_cluster(space, explored.x, ~good):
            doubts.append(cluster)
    fits = {}
    for name, shaped in table.values.items():
        values = table.flat(name)
        fit = _fit_output(space, explored, values, Layout.of(shaped.shape[1:], time), seed)
        if space.blocks and not fit.direct:
            # Users will see Kucherenko's indices, not those of the hidden variables.
            fit.margins[:, :, space.dependent] = margins_for(np.array(0.5), fit.error).clip(max=1)
        if far := _far_runs(space, explored, values, fit):
            findings.append(
                f"Output {name!r} lies far off the surrogate in run {listing(far, 8)} (see "
                "result.table()). Check for a solver that failed silently, and make it return NaN."
            )
        remedy = remedy_for(space, design, explored.grid, table.runs, fit)
        if doubts:
            remedy = "Mend that, or declare the inputs as the usable runs cover them."
        if unsound := unsound_variance(space, values[good] if failed else values):
            remedy = ""
        fits[name] = replace(
            fit, doubts=(*doubts, *fit.doubts, *filter(None, [unsound])), remedy=remedy
        )
    for finding in findings:
        warn(finding, StudyWarning)
    return Record(
        space,
        fits,
        explored.x,
        {name: table.flat(name) for name in table.values},
        failed,
        design=str(design or "a table"),
        seed=seed,
        palette=space.names,
        model=model,
        notes=(*notes, *findings),
        groups=groups_of(inputs),
    )


def _fit_output(space: Space, explored: Explored, values: Array, layout: Layout, seed: int) -> Fit:
    good, direct = explored.table.succeeded, space.in_direct_form()
    projected = explored.projected(space, values, layout) if explored.grid and good.all() else None
    if projected and (direct is space or len(values) < 10 or judge(projected).error < 1e-12):
        return projected
    if direct is space:
        fit = fit_regression(space, explored.x[good], values[good], layout, seed)
    else:
        most = DIRECT_NODES if explored.grid else MAX_FITTED_RUNS
        fit = fit_direct(direct, explored.x[good], values[good], layout, seed, most)
    held_out = np.full(values.shape, np.nan)
    held_out[good] = fit.held_out
    fit = replace(fit, held_out=held_out)
    if not explored.grid:
        return fit
    # Nodes vouch only for other nodes. What lies between them is judged as on the whole grid.
    if projected is None:
        filled, own = values.copy(), replace(direct, variables=fit.function.variables)
        filled[~good] = fit.function(own.standardise(explored.x[~good]))
        projected = explored.projected(space, filled, layout)
    return held_to_grid(space, fit, projected)


def _far_runs(space: Space, explored: Explored, values: Array, fit: Fit) -> list[int]:
    too_coarse = explored.grid and explored.grid.indices.max() < 2
    if too_coarse or judge(fit).error < SUSPICIOUS_ERROR:
        return []
    good = explored.table.succeeded
    far = outliers(space.in_direct_form(), explored.x[good], values[good])
    return np.flatnonzero(good)[far].tolist()
