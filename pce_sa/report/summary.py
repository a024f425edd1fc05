"""The answer in plain words, and the summary that `print(result)` shows."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report.statements import good_to
from pce_sa.report.text import (
    Table,
    decimals,
    fraction,
    in_words,
    most_variable,
    number,
    percent,
    ranking,
)
from pce_sa.report.verdict import notes_of
from pce_sa.runs.outputs import TIME_NAMES
from pce_sa.sensitivity.drivers import drivers

if TYPE_CHECKING:
    from pce_sa.record import Record
    from pce_sa.results.output import OutputResult
    from pce_sa.results.overview import Overview

DETAILED_LINES, LINES_AN_OUTPUT = 50, 10  # a screenful, and what each takes beside its inputs
ADVISED, MAX_SHAPED = 3, 6  # outputs, in a brief summary
TIERS = 3
MOSTLY_MISSED = 0.5  # of the variance: what is missed could then overturn any ranking
SMALL = 0.05  # of the variance
UNRESOLVED = 0.005  # of the variance, from which it is mentioned
WORTH_MEASURING = 0.02  # the least fall in the output's sd that is worth naming


def spread_sentence(record: Record, found: OutputResult) -> str:
    surrogate = found.surrogate
    column, where = most_variable(found.layout, surrogate.variance)
    sd, unit = (
        float(np.sqrt(surrogate.variance[column])),
        record.annotations.units.get(found.output, ""),
    )
    unit, digits = f" {unit}" * bool(unit), decimals(found.quality.half_width)
    return (
        f"{found.output} has mean "
        f"{number(surrogate.mean[column], sd, digits)}{unit} and sd "
        f"{number(sd, digits=digits)}{unit}{where}."
    )


def shows_drivers(found: OutputResult) -> bool:
    """False for a constant output, for a fit that misses most of the variance, and where every
    interval runs from 0 to 1."""
    if not found.surrogate.variance.any() or found.quality.error > MOSTLY_MISSED:
        return False
    return not (np.ptp(found.sobol().aggregated().total_order_interval, axis=0) == 1).all()


def finding(found: OutputResult) -> str:
    """The report's first sentence."""
    if not found.surrogate.variance.any():
        return f"{found.output} is the same in every run."
    if not shows_drivers(found):
        return f"These runs do not show what drives {found.output}."
    if not found.importance_shares.any():
        return f"No input is seen to move the mean of {found.output}."
    return f"{found.output} is driven by {_leaders(found, found.importance_shares)}."


def _drivers_sentence(found: OutputResult) -> str:
    """The same, to follow the output's mean and sd."""
    if not found.surrogate.variance.any():
        return ""
    if not shows_drivers(found):
        return " These runs do not show what drives it."
    if not (shares := found.importance_shares).any():
        return " No input is seen to move its mean."
    kind = "Shapley effects" if found.space.blocks else "total indices"
    return f" It is driven by {_leaders(found, shares)}, going by the {kind}."


def _rest_sentence(found: OutputResult) -> str:
    """What no single input holds."""
    joint, sobol = interaction_share(found), found.sobol().aggregated()
    sentence = f" Interactions hold {percent(joint)} of the variance." * bool(joint >= 0.05)
    if found.space.seeds:
        low, high = map(percent, sobol.noise_interval)
        sentence += f" Noise holds {percent(float(sobol.noise))} of the variance ({low} to {high})."
    return sentence


def settled_sentence(found: OutputResult) -> str:
    """What the intervals settle, however wide they are: who leads, who is tied, who is small."""
    sobol, names = found.sobol().aggregated(), found.space.names
    if not found.info.sound or len(names) < 2 or not found.importance_shares.any():
        return ""
    order, above = ranking(sobol.total_order), sobol.outranks
    small = [i for i in order if sobol.total_order_interval[1, i] < SMALL]
    large = [i for i in order if i not in small]
    # A tier ends where all inputs so far outrank all the rest.
    cuts = [k for k in range(1, len(order)) if above[np.ix_(order[:k], order[k:])].all()]
    tiers = [order[a:b] for a, b in itertools.pairwise([0, *cuts]) if set(order[a:b]) <= set(large)]
    if tiers := tiers[:TIERS]:
        words = [in_words([names[i] for i in tier]) + " (tied)" * (len(tier) > 1) for tier in tiers]
        parts = [", then ".join([f"{words[0]} lead{'s' * (len(tiers[0]) == 1)}", *words[1:]])]
    else:
        first = [names[i] for i in order if not above[:, i].any()]
        parts = [f"{in_words(first)} are tied for the lead"] * (len(first) < len(names))
    if small:
        each = "is" if len(small) == 1 else "are each"
        parts.append(f"{in_words([names[i] for i in small])} {each} below {SMALL:.0%}")
    if not parts:
        return "No input is certain to outrank another."
    return f"Certain at 95%, by the total indices: {'; '.join(parts)}."


def interaction_share(found: OutputResult) -> float:
    sobol = found.sobol().aggregated()
    return 0 if found.space.blocks else max(float(1 - sobol.noise - sobol.first_order.sum()), 0)


def _limits_in_words(found: OutputResult) -> str:
    """For a scalar, with shares from the surrogate: the runs may crowd some parts of the inputs."""
    parts, scalar = [], not found.layout.shape
    for name, end in zip(("floor", "cap"), found.surrogate.limits):
        if (found.values == end).any():
            parts.append("zero" if end == 0 else f"at its {name} of {end:g}")
            if scalar and not found.surrogate.is_polynomial:
                chance = found.shown_distribution().cdf(
                    end if name == "floor" else np.nextafter(end, -np.inf)
                )
                parts[-1] += f" in {chance if name == 'floor' else 1 - chance:.0%} of cases"
            elif scalar:
                parts[-1] += f" in {np.mean(found.values == end):.0%} of the runs"
    return f"is {'' if scalar else 'at times '}{' and '.join(parts)}" * bool(parts)


def form_sentence(found: OutputResult) -> str:
    """What was found in an output that is no plain polynomial, and what drives each aspect."""
    parts = list(filter(None, [found.surrogate.description, _limits_in_words(found)]))
    if not parts:
        return ""
    sentences = [f"{found.output} {'. It '.join(parts)}."]
    for aspect, shares in drivers(found.surrogate).items():
        if np.isfinite(shares).all():
            sentences.append(f"Its {aspect} is moved by {_leaders(found, shares.clip(0, 1))}.")
    return " ".join(sentences)


def unresolved_sentence(found: OutputResult) -> str:
    noise, weights = found.surrogate.noise, found.layout.weights
    if noise is None or noise.of_fields is None:
        return ""
    shares = noise.of_fields @ (noise.variance * weights) / (found.surrogate.variance @ weights)
    named = [f"{n} ({percent(s)})" for n, s in zip(found.space.fields, shares) if s >= UNRESOLVED]
    return (
        "The runs hold more of a random field's detail than the surrogate resolves. That share of "
        f"the variance is counted to {in_words(named)}."
    ) * bool(named)


def _leaders(found: OutputResult, shares: Array) -> str:
    order = ranking(shares)
    leaders = [i for i in order[:4] if shares[i] >= 0.15 * shares[order[0]]]
    return in_words([f"{found.space.names[i]} ({percent(shares[i])})" for i in leaders])


def measuring_sentence(found: OutputResult) -> str:
    gain = 1 - found.sd_if_halved
    best = [i for i in ranking(gain)[:3] if gain[i] >= WORTH_MEASURING]
    if not best:
        return ""
    first, *others = [(found.space.names[i], percent(gain[i])) for i in best]
    rest = "".join(f"; of {name}, by {cut}" for name, cut in others)
    return (
        f"Halving the spread of {first[0]} would cut the sd of {found.output} by {first[1]}{rest}."
    )


def details(lead: str, found: OutputResult, alone: Overview | None) -> list[str]:
    """After the `lead`: what to measure better and, if the output is `alone`, what to fix."""
    if not shows_drivers(found):
        return list(filter(None, [lead, unresolved_sentence(found)]))
    sentences = [
        lead + _rest_sentence(found),
        settled_sentence(found),
        form_sentence(found),
        unresolved_sentence(found),
        alone._fixable_sentence() if alone else "",
        measuring_sentence(found),
    ]
    return list(filter(None, sentences))


def index_tables(record: Record, found: OutputResult) -> list[Table]:
    if not found.surrogate.variance.any():
        return []
    sobol = found.sobol().aggregated()
    table = sobol._table()
    gain, digits = 1 - found.sd_if_halved, decimals(found.quality.half_width)
    places = min(digits, 3)
    if not np.isnan(gain).all():
        cells = [
            "-" if np.isnan(gain[i]) else f"{-round(gain[i], places) + 0.0:+.{places - 2}%}"
            for i in ranking(sobol.total_order)
        ]
        table = replace(
            table,
            header=[*table.header, "sd if halved"],
            rows=[[*row, cell] for row, cell in zip(table.rows, [*cells, "-"])],
        )
    tables = [found.shapley()._table(), table] if found.space.blocks else [table]
    if record.groups:
        rows = [
            [label, *(fraction(of(names), digits) for of in (sobol.closed, sobol.total))]
            for label, names in record.groups.items()
        ]
        tables.append(Table("Groups", ["group", "closed", "total"], rows))
    return [without_trust(table, found) for table in tables]


def without_trust(table: Table, found: OutputResult) -> Table:
    return replace(table, notes=[note for note in table.notes if note and note != found.info.trust])


def runs_sentence(record: Record) -> str:
    failed = f", {len(record.failed)} failed" * bool(record.failed)
    return f"{record.runs:,} runs from {record.design}{failed}"


def progress_text(results: Sequence[OutputResult], overview: Overview, provisional: bool) -> str:
    """The leading indices alone, for a study that is under way."""
    tables = [without_trust(found.leading()._table(), found) for found in results]
    tables = tables if len(results) <= ADVISED else [replace(overview._table(), notes=())]
    mark = "Provisional: " * provisional
    return "\n\n".join(replace(table, title=mark + table.title).text() for table in tables)


def worth_showing(record: Record, results: Sequence[OutputResult]) -> list[OutputResult]:
    """All but a table's column of times."""
    clocks = {
        n
        for own in record.tables.values()
        for label, n in own.items()
        if label.casefold() in TIME_NAMES
    }
    return [
        found for found in results if found.output not in clocks or found.surrogate.variance.any()
    ]


def _summary(
    record: Record,
    results: Sequence[OutputResult],
    overview: Overview,
    detail: bool | None,
    answers: Sequence[Table],
) -> list[Table]:
    """With `detail` None, each output has its own tables only if they are few."""
    title = ": ".join(filter(None, [record.annotations.title, runs_sentence(record)]))
    parts, several = [Table(title, [], [], notes_of(record)), *answers], len(results) > 1
    if several:
        parts.append(overview._table())
    rows = sum(len(found.space.names) + LINES_AN_OUTPUT for found in results)
    if not (detail or not several or (detail is None and rows <= DETAILED_LINES)):
        return [*parts, Table("", [], [], _in_brief(results))]
    for found in results:
        lead = spread_sentence(record, found) + _drivers_sentence(found)
        sentences = [*details(lead, found, None if several else overview), found.quality.advice]
        parts += [*index_tables(record, found), Table("", [], [], sentences)]
    return parts


def _in_brief(results: Sequence[OutputResult]) -> list[str]:
    doubtful = sorted(
        (f for f in results if not f.quality.trusted), key=lambda f: -f.quality.half_width
    )
    widest = max((f.quality.half_width for f in results if f.quality.trusted), default=None)
    sentences = (
        [f"The trusted indices are good to about {good_to(widest)}."] if widest is not None else []
    )
    sentences += [
        f"{found.output}: {found.quality.advice} {settled_sentence(found)}".strip()
        for found in doubtful[:ADVISED]
    ]
    if noisy := [
        f"{found.output} {percent(float(found.sobol().aggregated().noise))}"
        for found in results
        if found.space.seeds and found.surrogate.variance.any()
    ]:
        sentences.append(f"The share of noise is: {in_words(noisy, 20)}.")
    shaped = [
        f"{found.output} {found.surrogate.description}"
        for found in results
        if found.surrogate.description
    ]
    sentences += [
        f"{'; '.join(shaped[:MAX_SHAPED])}{'; and more' * (len(shaped) > MAX_SHAPED)}."
    ] * bool(shaped)
    return [
        *sentences,
        "For each output in full, print result.summary(detail=True), or add --detail.",
    ]


def summary_text(
    record: Record,
    results: Sequence[OutputResult],
    overview: Overview,
    detail: bool | None,
    answers: Sequence[Table],
) -> str:
    return "\n\n".join(part.text() for part in _summary(record, results, overview, detail, answers))


def summary_html(
    record: Record, results: Sequence[OutputResult], overview: Overview, answers: Sequence[Table]
) -> str:
    return "".join(part.html() for part in _summary(record, results, overview, None, answers))
