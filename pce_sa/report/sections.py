"""What the report shows of one output. Items come in pairs, which fill a row."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import LONG, share
from pce_sa.errors import AccuracyWarning, InputError
from pce_sa.inputs.sampling import probe_scores
from pce_sa.report import share_plots, summary
from pce_sa.report.pictures import Canvas, Picture, picture
from pce_sa.report.plain import plain
from pce_sa.report.text import (
    Table,
    decimals,
    fraction,
    instant_label,
    most_variable,
    percent,
    ranking,
)
from pce_sa.sensitivity.prediction import prediction_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pce_sa.record import Record
    from pce_sa.results.effects import Effect
    from pce_sa.results.output import OutputResult
    from pce_sa.results.reliability import Reliability
    from pce_sa.results.shapley import ShapleyEffects
    from pce_sa.results.sobol import SobolIndices

NOTABLE = 0.01  # of the variance, for an input's curve or an interaction to be shown
CURVES, PAIRS, MAPS = 3, 6, 3
MOST_BARS = 12
MAP_COLOURS = 200  # fewer show as bands
EVENT_COLUMNS = 1000  # of a series, up to which what drives exceedance is worked out


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    items: list[Table | Picture] = field(default_factory=list)
    look: str = ""  # "small" for three items to a row


def sections(record: Record, found: OutputResult, risk: list[str], pictures: bool) -> list[Section]:
    """`risk` are the output's `risk_sentences`."""
    if not found.surrogate.variance.any():
        return []
    reading = _READING_SHAPLEY if found.space.blocks else _READING_SOBOL
    first = Section("What matters", [reading], list(summary.index_tables(record, found)))
    if not pictures:
        return [first]
    more = [*_along(found), *_fields(found), *_effects(found), *_risk(record, found, risk)]
    more += _screening(found)
    return [first, *more, _validation(found)]


def bars(caption: str, indices: SobolIndices | ShapleyEffects, most: int = MOST_BARS) -> Picture:
    pooled = indices.aggregated()
    pooled = replace(pooled, _info=replace(pooled._info, most_bars=most))
    return picture(caption, pooled.plot, max(1.3, 0.26 * min(len(pooled.names), most)), 3.9)


def _along(found: OutputResult) -> Iterator[Section]:
    sobol, layout = found.sobol(), found.layout
    if layout.places:
        yield from _on_the_mesh(found)
    elif layout.is_series:
        stacked = (
            found.shapley().plot if found.space.blocks else partial(sobol.plot, kind="stacked")
        )
        pictures = [
            picture("Shares at each instant, stacked", stacked),
            picture("Total indices at each instant", sobol.plot),
        ]
        yield Section(
            "Over time" if layout.time is not None else "Along the output", [], [*pictures]
        )
    elif len(layout.shape) == 2:
        names = [found.space.names[i] for i in _leaders(found, 4)]
        maps = [picture(f"Total index of {name}", partial(sobol.plot, name=name)) for name in names]
        yield Section("Over the field", [], [*maps])


def _on_the_mesh(found: OutputResult) -> Iterator[Section]:
    places, names = found.layout.places, [found.space.names[i] for i in _leaders(found, MAPS)]
    assert places
    draw = partial(found.plot, kind=None, name=None, time=None)
    items: list[Table | Picture] = [
        picture("The mean", partial(draw, kind="mean"), colours=MAP_COLOURS),
        picture("The standard deviation", partial(draw, kind="sd"), colours=MAP_COLOURS),
        picture("Which input leads where", draw),
        *(picture(f"The share of {n}", partial(draw, name=n), colours=MAP_COLOURS) for n in names),
    ]
    measure = ("length", "area", "volume")[places.mesh.dimension - 1]
    reading = (
        f"In the aggregated indices, each {places.on} weighs by the {measure} that it stands for."
    )
    if places.mesh.dimension == 3:
        reading += " The maps show only the side that faces the reader."
    yield Section("On the mesh", [reading], items)
    if found.layout.time is not None:
        lines = picture("Total indices at each instant", partial(found.sobol().plot, kind="lines"))
        yield Section("Over time", ["Each instant is aggregated over the mesh."], [lines])


def _fields(found: OutputResult) -> Iterator[Section]:
    for name in (found.space.names[i] for i in _leaders(found, len(found.space.names))):
        if name in found.space.fields:
            own = found.field_sensitivity(name)
            where = picture(f"Where {name} matters", own.plot, colours=MAP_COLOURS)
            modes = picture(f"The modes of {name}", partial(own.plot, kind="modes"))
            yield Section(f"Within {name}", [own._sentence()], [where, modes])


def _leaders(found: OutputResult, most: int) -> list[int]:
    return [
        i for i in ranking(found.importance_shares)[:most] if found.importance_shares[i] >= NOTABLE
    ]


def _effects(found: OutputResult) -> Iterator[Section]:
    space, joint = found.space, summary.interaction_share(found)
    names = [space.names[i] for i in _leaders(found, len(space)) if i not in space.dependent]
    names = [name for name in names if name not in space.fields]
    if effects := [found.effect((name,), 25) for name in names[:CURVES]]:
        shown = np.concatenate([effect._shown()[0] for effect in effects])
        reach = shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.05 * np.ptp(shown)

        def draw(ax: Axes, effect: Effect) -> None:
            effect.plot(ax).set_title(effect._shown()[2].strip(), loc="left", fontsize="medium")
            ax.set_ylim(reach if reach[0] < reach[1] else None)

        canvas = Canvas(1.7, 2.5)
        curves = [canvas.picture(e._shown()[1], partial(draw, effect=e)) for e in effects]
        reading = f"The mean of {found.output} given each leading input, on one scale."
        yield Section("Main effects", [reading], [*curves], look="small")
    if not space.blocks and len(space.names) > 1:
        section = Section("Interactions", [f"Interactions hold {percent(joint)} of the variance."])
        if joint >= NOTABLE and len(found.fit.error) <= LONG:
            sobol = found.sobol().aggregated()
            pairs = np.triu(sobol.second_order)
            largest = zip(*np.unravel_index(ranking(pairs.ravel())[:PAIRS], pairs.shape))
            rows = [
                [
                    f"{space.names[i]} and {space.names[j]}",
                    fraction(pairs[i, j], decimals(found.quality.half_width)),
                ]
                for i, j in largest
                if i < j and pairs[i, j] >= pairs.max() / 10
            ]
            if np.sum(pairs >= NOTABLE) > PAIRS / 2:  # fewer fit in a sentence
                heat_map = partial(sobol.plot, kind="interactions")
                section.items.append(picture("Second-order indices", heat_map, 2.6, 3.4))
                section.items.append(Table("The largest pairs", ["inputs", "second order"], rows))
            else:
                section.paragraphs[0] += (
                    " The largest pairs are " + "; ".join(map(": ".join, rows[:3])) + "."
                )
        yield section


def _risk(record: Record, found: OutputResult, sentences: list[str]) -> Iterator[Section]:
    distribution, threshold = (
        found.shown_distribution(),
        record.annotations.thresholds.get(found.output),
    )
    kind = "density" if found.layout.places else None  # its sd is mapped already
    draw = partial(distribution.plot, kind=kind, threshold=threshold)
    spread = picture("Distribution of the output", draw)
    section = Section("Distribution and risk", sentences, [spread])
    section.items.append(summary.without_trust(distribution._table(), found))
    if threshold is not None and len(found.fit.error) <= EVENT_COLUMNS:
        event = found.exceedance_sobol(threshold)
        if event._source.variance.any():
            section.items += [bars("What drives exceeding the threshold", event), event._table()]
    yield section


def _screening(found: OutputResult) -> Iterator[Section]:
    if found.space.blocks or len(found.fit.error) > LONG:
        return
    for title, reading, method in (
        ("Linear importance", _READING_IMPORTANCE, found.importance),
        ("Morris screening", _READING_MORRIS, found.morris),
    ):
        try:
            own = method()
        except InputError:  # it has no meaning for these inputs
            continue
        table = summary.without_trust(own._table(), found)
        height = max(2.2, 0.16 * min(len(table.rows), found.info.most_bars))
        yield Section(title, [reading], [picture(table.title, own.plot, height), table])


def _validation(found: OutputResult) -> Section:
    quality, surrogate = found.quality, found.surrogate
    how = f"The surrogate is a polynomial of {quality.terms:,} terms, fitted to the runs."
    if not surrogate.is_polynomial:
        how = f"{found.output} {surrogate.description}; that predicts runs best."
    if found.fit.held_out is not None:
        how += (
            " To test it, runs were left out in turn and predicted from the others. The nearer "
            "the points lie to the line, the better."
        )
        if found.fit.beats_projection:
            how += " Other points are harder than a grid's, which the stated error allows for."
    elif quality.method == "projection":
        how += (
            " It passes through or near the runs, so its error is judged mainly from how fast "
            "its higher terms die away."
        )
    paragraphs = [how, plain(quality.advice), *_predictions(found)]
    section = Section("Validation", paragraphs, [picture("Surrogate against model", quality.plot)])
    if found.layout.is_series and found.x is not None:
        runs = partial(share_plots.runs, info=found.info, values=found.values)
        section.items.append(picture("The runs themselves", runs))
    return section


def _predictions(found: OutputResult) -> Iterator[str]:
    """How wide the prediction intervals are, and the limits that they keep to."""
    space, columns = found.space, len(found.fit.error)
    if found.info.sound and columns <= LONG:
        column, where = most_variable(found.layout, found.surrogate.variance)
        x = space.at_scores(probe_scores(len(space), columns, 512))
        reach = np.ptp(prediction_bounds(found.fit, x, 0.95)[..., column], axis=0) / 2
        unit = f" {found.info.units.get(found.output, '')}".rstrip()
        usual, wide = (f"±{size:.2g}{unit}" for size in np.quantile(reach, [0.5, 0.95]))
        rarely = f", and beyond {wide} at one point in twenty" * (wide != usual)
        where += "," * bool(where)
        yield f"A 95% prediction interval{where} is typically {usual}{rarely}."
    ends = zip(("below", "above"), found.surrogate.limits)
    if limits := [f"{side} {end:g}" for side, end in ends if np.isfinite(end)]:
        yield f"No prediction lies {' or '.join(limits)}."


_READING_SOBOL = (
    "The first-order index is the share of variance that would go, on average, if the input were "
    "known exactly. The total index adds its interactions: it is the share that would remain, on "
    "average, if all the other inputs were known. The last column is how the output's standard "
    "deviation (sd) would change if that input's spread were halved."
)
_READING_IMPORTANCE = (
    "An input's importance is its share of the variance if the output is taken as a straight line "
    "in every input. Its slope is the change in the output for one unit of the input."
)
_READING_MORRIS = (
    "Each input is moved across its range, from many starting points. mu is the mean change in the "
    "output, mu* its mean size, and sigma how much it differs between starting points. Inputs to "
    "the right matter; those high up act non-linearly or together with others."
)
_READING_SHAPLEY = (
    "Some inputs depend on each other. Shapley effects split the variance fairly among them, and "
    "sum to 1."
)


def _limit(record: Record, output: str) -> str:
    notes = record.annotations
    return f"{notes.thresholds[output]:g} {notes.units.get(output, '')}".strip()


def crossing_sentence(record: Record, found: OutputResult, crossing: Reliability | None) -> str:
    """Of a series or field, the risk that matters first."""
    if crossing is None:
        return ""
    low, high = map(percent, crossing.interval)
    is_series = found.layout.is_series and found.layout.time is not None
    text = (
        f"The probability that {found.output} exceeds {_limit(record, found.output)} "
        f"{'at some time' if is_series else 'anywhere'} is {percent(crossing.probability)} ({low} "
        f"to {high})."
    )
    return text if crossing.trusted else f"{text} {plain(crossing.advice)}"


def risk_sentences(record: Record, found: OutputResult, crossing: str) -> list[str]:
    threshold = record.annotations.thresholds.get(found.output)
    if threshold is None or not found.surrogate.variance.any():
        return []
    distribution, layout = found.shown_distribution(), found.layout
    if len(found.fit.error) <= EVENT_COLUMNS:
        column = int(distribution.cdf(threshold).argmin())
    else:
        column = int(np.nanargmax(share(distribution.mean - threshold, distribution.std)))
    at_worst = distribution._column(column)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        chance = float(at_worst.exceedance(threshold))
    low, high = map(percent, at_worst.exceedance_interval(threshold))
    chances = f"{percent(chance)} ({low} to {high})"
    text = (
        f"The probability that {found.output} exceeds {_limit(record, found.output)} is {chances}."
    )
    if crossing:
        worst = instant_label(layout, column)
        text = f"{crossing} At {worst}, where it is likeliest, it is {chances}."
        text = text if chance else crossing
    return [" ".join([text, *(plain(str(w.message)) for w in caught)])]
