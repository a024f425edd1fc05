"""The one-page HTML report."""

from __future__ import annotations

import base64
import io
import platform
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.figure import Figure

from pce_sa.errors import AccuracyWarning, InputError
from pce_sa.inputs.describe import describe_inputs
from pce_sa.report import share_plots, style, summary
from pce_sa.report.text import Table, instant_label, percent, ranking
from pce_sa.version import __version__

if TYPE_CHECKING:
    from pce_sa.results.output import OutputResult
    from pce_sa.results.record import Record

MAX_FAILED_SHOWN = 50
MAX_DETAILED_OUTPUTS = 12


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    items: list[Table | Picture] = field(default_factory=list)


def page(record: Record, results: Sequence[OutputResult]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pce_sa.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        outputs = [
            {
                "name": found.output,
                "description": record.annotations.descriptions.get(found.output, ""),
                "answer": [*summary.answer(record, found), *_risk_sentences(record, found)],
                "quality": found.quality,
                "sections": _sections(record, found, detailed=k < MAX_DETAILED_OUTPUTS),
            }
            for k, found in enumerate(summary.worth_showing(record, results))
        ]
    return environment.get_template("page.html").render(
        title=record.annotations.title or "Sensitivity analysis",
        runs=summary.runs_sentence(record),
        notes=record.notes,
        outputs=outputs,
        failed=record.failed[:MAX_FAILED_SHOWN],
        failed_count=len(record.failed),
        reproduce=[_inputs_table(record), _provenance_table(record)],
        source=record.annotations.source,
    )


def _sections(record: Record, found: OutputResult, detailed: bool) -> list[Section]:
    if not found.surrogate.variance.any():
        return []
    sobol, info, independent = found.sobol(), found.info, not found.space.blocks
    time_unit = record.annotations.units.get("time")

    def picture(caption: str, draw: Callable[[Any], Any], rows: int = 0) -> Picture:
        return _picture(
            caption,
            draw,
            style.height_for(min(rows, share_plots.MAX_BARS)) if rows else 3.9,
            time_unit,
        )

    def table(shown: Any) -> Table:
        return summary.without_trust(shown._table(), found)

    count, dimensions = len(info.names), len(info.layout.shape)
    indices = Section(
        "What matters",
        [_READING_SOBOL if independent else _READING_SHAPLEY],
        list(summary.index_tables(record, found)),
    )
    if not detailed:
        return [indices]
    indices.items.insert(
        0,
        picture(
            "Ranked shares of variance, with 95% intervals",
            found.leading().aggregated().plot,
            count + 1,
        ),
    )
    sections = [indices]
    if dimensions == 1:
        stacked = (
            (lambda ax: sobol.plot(ax, kind="stacked")) if independent else found.shapley().plot
        )
        pictures = [
            picture("Shares at each instant, stacked", stacked),
            picture("Total indices at each instant", sobol.plot),
        ]
        sections.append(
            Section(
                "Over time" if info.layout.time is not None else "Along the output",
                [],
                list(pictures),
            )
        )
    elif dimensions == 2:
        totals = sobol.aggregated().total_order
        leaders = [info.names[i] for i in ranking(totals)[:4] if totals[i] >= 0.01]
        maps = [
            picture(f"Total index of {name}", partial(sobol.plot, name=name)) for name in leaders
        ]
        sections.append(Section("Over the field", [], list(maps)))
    if independent and count > 1:
        joint = summary.interaction_share(found)
        sections.append(
            Section("Interactions", [f"Interactions hold {percent(joint)} of the variance."])
        )
        if joint > 1e-3:
            sections[-1].items.append(
                picture("Second-order indices", lambda ax: sobol.plot(ax, kind="interactions"))
            )
    distribution, threshold = found.distribution(), record.annotations.thresholds.get(found.output)
    spread = picture(
        "Distribution of the output", lambda ax: distribution.plot(ax, threshold=threshold)
    )
    sections.append(
        Section(
            "Distribution and risk", _risk_sentences(record, found), [spread, table(distribution)]
        )
    )
    if (
        threshold is not None
        and (event := found.exceedance_sobol(threshold))._source.variance.any()
    ):
        pooled = event.aggregated()
        sections[-1].items += [
            picture("What drives exceeding the threshold", pooled.plot, count + 1),
            pooled._table(),
        ]
    if independent:
        screening = Section("Linear importance and Morris screening")
        for method, rows in (
            (found.importance, 0 if dimensions == 1 else count + 1),
            (found.morris, 0),
        ):
            try:
                shown = method()
                screening.items += [picture(table(shown).title, shown.plot, rows), table(shown)]
            except InputError as error:
                screening.paragraphs.append(str(error))
        sections.append(screening)
    quality = found.quality
    how = f"The surrogate has {quality.terms:,} terms, fitted by {quality.method}."
    if quality.method == "projection":
        how += (
            " It passes through or near its nodes, so its error is judged "
            "mainly from how fast its coefficients decay."
        )
    sections.append(
        Section(
            "Validation",
            [how, quality.advice],
            [picture("Surrogate against model", quality.plot)],
        )
    )
    return sections


_READING_SOBOL = (
    "The first-order index is the share of variance that would go, on average, if the input were "
    "known exactly. The total index adds its interactions: it is the share that would remain, on "
    "average, if all the other inputs were known."
)
_READING_SHAPLEY = (
    "Some inputs depend on each other. Shapley effects split the variance fairly among them, and "
    "sum to 1."
)


def _risk_sentences(record: Record, found: OutputResult) -> list[str]:
    threshold = record.annotations.thresholds.get(found.output)
    if threshold is None or not found.surrogate.variance.any():
        return []
    distribution, layout = found.distribution(), found.layout
    column = int(distribution.cdf(threshold).argmin())
    at_worst = distribution._column(column)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        chance = float(at_worst.exceedance(threshold))
    low, high = map(percent, at_worst.exceedance_interval(threshold))
    unit = record.annotations.units.get(found.output, "")
    where = (
        f" It is highest at {instant_label(layout, column)}, and this is its value there."
        if layout.shape and chance
        else ""
    )
    limit = f"{threshold:g} {unit}".strip()
    return [
        " ".join(
            [
                f"The probability that {found.output} exceeds {limit} is "
                f"{percent(chance)} ({low} to {high}).{where}",
                *(str(w.message) for w in caught),
            ]
        )
    ]


def _picture(
    caption: str, draw: Callable[[Any], Any], height: float, time_unit: str | None
) -> Picture:
    figure = Figure(figsize=(5.0, height), layout="constrained")
    ax = draw(figure.subplots())
    if time_unit and ax.get_xlabel() == "time":
        ax.set_xlabel(style.label(f"time ({time_unit})"))
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return Picture(
        caption, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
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
        ["design", summary.runs_sentence(record)],
        ["seed (rng)", str(record.seed)],
        ["page made with", f"pce_sa {__version__}, Python {platform.python_version()}, {versions}"],
    ]
    return Table("Set-up", ["item", "value"], rows)
