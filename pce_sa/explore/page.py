"""One visit to the page: its panels, and what each move sets off."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any, Self

import numpy as np
from bokeh.core.templates import get_env
from bokeh.models import Column, Select, Spacer

from pce_sa.arrays import Array
from pce_sa.explore import widgets
from pce_sa.explore.pictures import Picture, picture_of
from pce_sa.explore.point import PointPanel
from pce_sa.explore.ranges import RangePanel
from pce_sa.explore.runs import RunPanel
from pce_sa.explore.scales import Scale
from pce_sa.inference.observation import Observation
from pce_sa.record import Record
from pce_sa.report import summary
from pce_sa.report.plain import plain
from pce_sa.report.text import number
from pce_sa.results.analysis import Analysis
from pce_sa.results.output import OutputResult

PAUSE = 5  # milliseconds, in which moves that have queued up become one
QUIET = 300  # milliseconds without a move, after which a first answer is refined


@dataclass(frozen=True, eq=False)
class Content:
    """What every visit shows. It is worked out once, before the page is served."""

    record: Record
    outputs: list[OutputResult]
    scales: dict[int, Scale]
    starts: dict[str, Array]
    answers: list[tuple[str, bool]]  # to the study's questions, and whether each is trusted
    observations: Sequence[Observation]

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        record, (reliability, calibration) = analysis.record, analysis.answers()
        space, answers, seen = record.space, [], list[Observation]()
        starts = {"Medians": space.at_scores(np.zeros((1, len(space))))[0]}
        if reliability:
            answers.append((f"{reliability._sentence()} {reliability.advice}", reliability.trusted))
            if reliability._design is not None:
                starts["Likeliest failure"] = reliability._design[0]
        if calibration:
            words = [*calibration._sentences()[:1], calibration.advice]
            answers.append(
                (" ".join([*words, "The ranges below are the prior."]), calibration.trusted)
            )
            starts["Fit to the measurements"] = _central(calibration._draws.x)
            seen += calibration._draws.posterior.observations
        scales = {
            i: Scale.of(space.laws[i], [point[i] for point in starts.values()])
            for i, name in enumerate(space.names)
            if name not in space.fields
        }
        answers = [(plain(text), trusted) for text, trusted in answers]
        return cls(record, analysis.shown, scales, starts, answers, seen)

    def limit_of(self, shown: OutputResult, column: int) -> tuple[str, float]:
        """The study's own, or else one that a tenth of the cases pass."""
        for limit in self.record.questions.single_limit_states:
            if limit.output in (shown.output, None):
                return (
                    ("below", limit.below or 0.0) if limit.above is None else ("above", limit.above)
                )
        if (threshold := self.record.annotations.thresholds.get(shown.output)) is None:
            runs = shown.values[:, column]
            threshold = float(number(np.nanquantile(runs, 0.9), float(np.nanstd(runs)), 2))
        return "above", threshold


def _central(draws: Array) -> Array:
    """A draw near the middle. The medians themselves may lie off a curved posterior."""
    scaled = (draws - np.median(draws, axis=0)) / (draws.std(axis=0) + 1e-300)
    return draws[(scaled**2).sum(axis=1).argmin()]


class Page:
    def __init__(self, content: Content, document: Any):
        self._content, self._document, first = content, document, content.outputs[0]
        self._waiting: dict[Callable[[], None], None] = {}
        self._moves = 0
        self._pictures: dict[int, Picture] = {}
        notes, scales = content.record.annotations, content.scales
        self._point = PointPanel(
            content.outputs, scales, content.starts, notes.descriptions, self._on(self._predict)
        )
        self._ranges = RangePanel(first, scales, self._on(lambda: self._ranges.restart()))
        self._runs = RunPanel(first) if first.x is not None and scales else None
        names = [(str(k), widgets.inert(output.output)) for k, output in enumerate(content.outputs)]
        self._output = Select(title="Output", options=names, value="0", visible=len(names) > 1)
        self._output.on_change("value", lambda attr, old, new: self._on(self._choose)())
        self._shown = Column(sizing_mode="stretch_width")
        roots = {  # a change of text lays its whole root out anew, so plots have their own
            "output": [self._output],
            "sliders": self._point.controls,
            "readout": [self._point.readout],
            "picture": [self._shown],
            "others": [self._point.others],
            "ranges": self._ranges.controls,
            "spread": [self._ranges.spread],
            "histogram": [self._ranges.figure],
            "narrowed": self._ranges.parts,
            "scatter": self._runs.controls if self._runs else [],
            "brushed": self._runs.parts if self._runs else [],
        }
        self._waiting[self._choose] = None
        self._work()
        for name, parts in roots.items():
            document.add_root(Column(*parts or [Spacer()], name=name, sizing_mode="stretch_width"))
        source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
        document.template, document.title = get_env().from_string(source), "pce_sa"
        document.template_variables.update(
            heading=notes.title or "Sensitivity analysis",
            runs=plain(summary.runs_sentence(content.record)),
            answers=content.answers,
            has_runs=bool(self._runs),
        )

    def _on(self, task: Callable[[], None]) -> Callable[[], None]:
        """Gives a function that has the `task` done soon, and once however often it is called."""

        def ask() -> None:
            if not self._waiting:
                self._document.add_timeout_callback(self._work, PAUSE)
            self._waiting[task] = None

        return ask

    def _work(self) -> None:
        tasks, self._waiting, self._moves = list(self._waiting), {}, self._moves + 1
        with self._together():
            for task in tasks:
                task()
        self._document.add_timeout_callback(partial(self._refine, self._moves), QUIET)

    def _refine(self, moves: int) -> None:
        """In steps, until there is another move."""
        if moves == self._moves and not self._waiting and self._ranges.has_work:
            with self._together():
                self._ranges.refine()
            self._document.add_timeout_callback(partial(self._refine, moves), PAUSE)

    @contextlib.contextmanager
    def _together(self) -> Iterator[None]:
        self._document.hold("combine")
        try:
            yield
        finally:
            self._document.unhold()

    def _choose(self) -> None:
        k = int(self._output.value)
        self._chosen = shown = self._content.outputs[k]
        if k not in self._pictures:
            self._pictures[k] = picture_of(shown, self._on(self._follow))
            for seen in self._content.observations:
                if seen.output == shown.output:
                    self._pictures[k].show_measured(seen)
        self._picture = picture = self._pictures[k]
        self._shown.children = picture.parts
        self._ranges.choose(shown, picture, self._content.limit_of(shown, picture.column))
        if self._runs:
            self._runs.choose(shown, picture.column)
        self._predict()
        self._ranges.restart()

    def _follow(self) -> None:
        """Another instant or place."""
        if self._runs:
            self._runs.follow(self._picture.column)
        self._predict()
        self._ranges.restart()

    def _predict(self) -> None:
        self._point.show(self._chosen, self._picture)
