"""The one-page HTML report."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING

import jinja2

from pce_sa.arrays import LONG
from pce_sa.inputs.describe import describe_inputs
from pce_sa.parallel import run_all
from pce_sa.report import opening, summary
from pce_sa.report.plain import plain
from pce_sa.report.questions import question_parts
from pce_sa.report.sections import crossing_sentence
from pce_sa.report.text import Table
from pce_sa.report.verdict import notes_of
from pce_sa.surrogate.verdict import MAX_HALF_WIDTH
from pce_sa.version import __version__

if TYPE_CHECKING:
    from pce_sa.record import Record
    from pce_sa.results.calibration import Calibration
    from pce_sa.results.output import OutputResult
    from pce_sa.results.overview import Overview
    from pce_sa.results.reliability import Reliability

MAX_FAILED_SHOWN = 50
MAX_DRAWN_OUTPUTS = 20


def page(
    record: Record,
    results: Sequence[OutputResult],
    overview: Overview,
    reliability: Reliability | None,
    calibration: Calibration | None,
    crossings: Mapping[str, Reliability],
) -> str:
    """`crossings` are those of each series' or field's threshold, anywhere."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pce_sa.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plain"] = plain
    alone, about = overview if len(results) == 1 else None, record.without_outputs()
    tasks = [
        partial(
            opening.of_output,
            about,
            found,
            verdict,
            alone,
            k < MAX_DRAWN_OUTPUTS,
            crossing_sentence(record, found, crossings.get(found.output)),
        )
        for k, (found, verdict) in enumerate(zip(results, overview.verdicts))
    ]
    outputs = run_all(tasks, all(len(found.fit.error) <= LONG for found in results))
    return environment.get_template("page.html").render(
        title=record.annotations.title or "Sensitivity analysis",
        runs=plain(summary.runs_sentence(record)),
        notes=notes_of(record),
        kind=overview.kind,
        half_width=MAX_HALF_WIDTH,
        overview=None if alone else opening.of_outputs(record, outputs, overview),
        questions=question_parts(reliability, calibration),
        outputs=outputs,
        failed=record.failed[:MAX_FAILED_SHOWN],
        failed_count=len(record.failed),
        reproduce=[_inputs_table(record), _provenance_table(record)],
        source=record.annotations.source,
    )


def _inputs_table(record: Record) -> Table:
    notes = record.annotations
    described, dependence = describe_inputs(record.space)
    rows = [
        [name, text, notes.units.get(name, ""), notes.descriptions.get(name, "")]
        for name, text in described.items()
    ]
    used = [k for k in range(4) if any(row[k] for row in rows)]
    header = [("input", "distribution", "unit", "description")[k] for k in used]
    return Table("Inputs", header, [[row[k] for k in used] for row in rows], dependence)


def _provenance_table(record: Record) -> Table:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy"))
    rows = [
        ["model", record.model or "not recorded"],
        ["design", plain(summary.runs_sentence(record))],
        ["random seed", str(record.seed)],
        ["page made with", f"pce_sa {__version__}, Python {platform.python_version()}, {versions}"],
    ]
    return Table("Set-up", ["item", "value"], rows)
