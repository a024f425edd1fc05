"""The first screen of the report: the finding in a sentence and a picture."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from pce_sa.report import summary
from pce_sa.report.pictures import Picture, picture
from pce_sa.report.plain import plain
from pce_sa.report.sections import Section, bars, risk_sentences, sections
from pce_sa.report.text import in_words, ranking
from pce_sa.report.verdict import reason

if TYPE_CHECKING:
    from pce_sa.record import Record
    from pce_sa.results.output import OutputResult
    from pce_sa.results.overview import Overview

SHOWN = 0.005  # of the variance, from which an input is listed for an output
LEADERS, NAMED_OUTPUTS = 3, 3
DRAWN_INPUTS, DRAWN_OUTPUTS = 8, 12  # so that a first picture fits a phone's screen


@dataclass
class Part:
    """An output, a failure, measurements, or all outputs at once."""

    name: str
    finding: str
    verdict: str
    picture: Picture | None = None
    answer: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    meanings: dict[str, str] = field(default_factory=dict)  # of the names that it shows
    reason: str = ""  # for the verdict
    shares: list[tuple[str, float]] = field(default_factory=list)  # of its inputs, ranked
    leaders: tuple[str, ...] = ()  # the first of those, and any that may be as large


def of_output(
    record: Record,
    found: OutputResult,
    verdict: str,
    alone: Overview | None,
    pictures: bool,
    crossing: str,
) -> Part:
    risk, shares = risk_sentences(record, found, crossing), found.importance_shares
    listed = [(found.space.names[i], shares[i]) for i in ranking(shares) if shares[i] >= SHOWN]
    drawn = None
    if pictures and found.surrogate.variance.any():
        drawn = bars("Ranked shares of variance, with 95% intervals", found.leading(), DRAWN_INPUTS)
    sentences = summary.details(summary.spread_sentence(record, found), found, alone)
    return Part(
        found.output,
        summary.finding(found),
        verdict,
        drawn,
        [*sentences, *risk, plain(found.quality.advice)],
        sections(record, found, risk, pictures),
        _meanings(record, [found.output, *(name for name, _ in listed[:DRAWN_INPUTS])]),
        plain(reason(found.fit)),
        listed * summary.shows_drivers(found),
        _tied_for_the_lead(found),
    )


def _tied_for_the_lead(found: OutputResult) -> tuple[str, ...]:
    pooled = found.leading().aggregated()
    low, high = getattr(pooled, "interval" if found.space.blocks else "total_order_interval")
    first = ranking(found.importance_shares)[0]
    return tuple(name for name, most in zip(pooled.names, high) if most >= low[first])


def of_outputs(record: Record, parts: Sequence[Part], overview: Overview) -> Part:
    verdicts, count = set(overview.verdicts), len(parts)
    verdict = verdicts.pop() if len(verdicts) == 1 else "partly trusted"
    doubtful = [part.name for part in parts if part.verdict != "trusted"]
    trust = f"{'Both' if count == 2 else f'All {count}'} outputs are trusted."
    if doubtful:
        trust = (
            f"{count - len(doubtful) or 'None'} of the {count} outputs "
            f"{'is' if count - len(doubtful) < 2 else 'are'} trusted throughout. "
            f"{doubtful[0]} is not. {next(p.reason for p in parts if p.name == doubtful[0])}"
        )
        trust += " The table gives the reason for each of the others." * (len(doubtful) > 1)
    draw = partial(overview._heat_map, most=DRAWN_INPUTS, rows=DRAWN_OUTPUTS)
    height = max(1.0, 0.24 * min(count, DRAWN_OUTPUTS))
    leading = [overview.names[i] for i in overview._order()[:DRAWN_INPUTS]]
    return Part(
        "Overview",
        _leaders(parts),
        verdict,
        picture("The share of each leading input in each output", draw, height, 3.0),
        [trust, overview._fixable_sentence()],
        meanings=_meanings(record, leading),
    )


def _leaders(parts: Sequence[Part]) -> str:
    led = defaultdict(list)
    sound = [part for part in parts if part.shares and part.verdict != "not trusted"]
    for part in sound or [part for part in parts if part.shares]:
        led[part.leaders if len(part.leaders) <= LEADERS else ()].append(part.name)
    if not led:
        return "These runs do not show what drives any output."
    groups = sorted(led.items(), key=lambda group: -len(group[1]))
    who = [in_words(names) or "no single input" for names, _ in groups]
    who[0] = who[0] if groups[0][0] else who[0].capitalize()
    s = "s" * (len(groups[0][0]) < 2)
    who[0] += f" matter{s} most" if sound else f" seem{s} to matter most"
    if len(groups[0][1]) == len(parts):
        return f"{who[0]} for {'both' if len(parts) == 2 else 'all'} outputs."
    which = [in_words(own) for _, own in groups]
    if len(groups[0][1]) > NAMED_OUTPUTS:
        which = [str(len(own)) for _, own in groups]
        which[0] += f" of the {len(parts)} outputs"
    clauses = [f"{inputs} for {outputs}" for inputs, outputs in zip(who[:LEADERS], which)]
    rest = sum(len(own) for _, own in groups[LEADERS:])
    clauses += [f"other inputs for the remaining {rest}"] * bool(rest)
    return "; ".join(clauses) + "."


def _meanings(record: Record, names: Sequence[str]) -> dict[str, str]:
    known = record.annotations.descriptions
    return {name: known[name] for name in names if known.get(name)}
