"""Sliders that set the inputs, and the outputs there."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from bokeh.models import Button, Row

from pce_sa.arrays import Array
from pce_sa.explore import widgets
from pce_sa.explore.pictures import Picture
from pce_sa.explore.scales import Scale
from pce_sa.explore.widgets import LISTED
from pce_sa.inputs.points import breaks_dependence
from pce_sa.report.plain import plain
from pce_sa.report.statements import sentence
from pce_sa.report.text import in_words, instant_label, most_variable, number
from pce_sa.results.output import OutputResult
from pce_sa.sensitivity.prediction import prediction_bounds

LEVEL = 0.95


class PointPanel:
    """`starts` are points to which a button takes the sliders. They begin at the first."""

    def __init__(
        self,
        outputs: Sequence[OutputResult],
        scales: Mapping[int, Scale],
        starts: Mapping[str, Array],
        descriptions: Mapping[str, str],
        on_move: Callable[[], None],
    ):
        self._outputs, self._scales, self._space = outputs, scales, outputs[0].space
        self._start = next(iter(starts.values()))
        self._sliders: dict[int, Any] = {}
        for i, scale in scales.items():
            title = widgets.with_unit(outputs[0].info, name := self._space.names[i])
            title += f", {descriptions[name]}" if descriptions.get(name) else ""
            self._sliders[i] = widgets.slider(title, scale.texts, scale.nearest(self._start[i]))
            self._sliders[i].on_change("value", lambda attr, old, new: on_move())
        buttons = [Button(label=label) for label in starts]
        for button, point in zip(buttons, starts.values()):
            button.on_click(lambda _, point=point: self._go_to(point))
        self.controls = [*self._sliders.values(), Row(*buttons, styles={"flex-wrap": "wrap"})]
        self.readout, self.others = widgets.text("readout"), widgets.text("others")

    def _go_to(self, point: Array) -> None:
        for i, slider in self._sliders.items():
            slider.value = self._scales[i].nearest(point[i])

    def show(self, chosen: OutputResult, picture: Picture) -> None:
        x = self._start[None].copy()
        for i, slider in self._sliders.items():
            x[0, i] = self._scales[i].values[round(slider.value)]
        values, bounds = _predicted(chosen, x)
        picture.show(values, bounds)
        name, value, interval = _cells(chosen, picture.column, values, bounds)
        cautions = [plain(sentence(caveat)) for caveat in chosen.fit.caveats]
        cautions = ["The interval does not allow for this:", *cautions] * bool(cautions)
        if breaks_dependence(self._space, x)[0]:
            cautions.append(
                "The dependent inputs hardly ever combine like this, so no run shows it."
            )
        self.readout.text = (
            f"<p>{name} is <b class='value'>{value}</b></p><p class='note'>The model itself should "
            f"give <span class='interval'>{interval}</span>, at {LEVEL:.0%}.</p>"
            + f"<p class='doubtful'>{escape(' '.join(cautions))}</p>"
            * bool(cautions)
        )
        self.others.text = self._others(chosen, x)

    def _others(self, chosen: OutputResult, x: Array) -> str:
        others, rows = [output for output in self._outputs if output is not chosen], ""
        for output in others[: LISTED - 1]:
            column = most_variable(output.layout, output.surrogate.variance)[0]
            name, value, interval = _cells(output, column, *_predicted(output, x))
            interval = "not trusted" if output.fit.caveats else interval
            rows += f"<tr><td>{name}</td><td>{value}</td><td>{interval}</td></tr>"
        notes = [f"{len(others) - LISTED + 1} more can be chosen above."] * (len(others) >= LISTED)
        if fields := list(self._space.fields):
            notes.append(f"The random field {in_words(fields)} is held at its median.")
        head = f"<tr><th>other outputs</th><th>value</th><th>{LEVEL:.0%} interval</th></tr>"
        table = f"<table>{head}{rows}</table>" * bool(rows)
        return table + "".join(f"<p class='note'>{escape(note)}</p>" for note in notes)


def _predicted(output: OutputResult, x: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):  # as at a combination that dependent inputs cannot have
        return output.surrogate(x)[0], prediction_bounds(output.fit, x, LEVEL)[:, 0]


def subject(output: OutputResult, column: int) -> str:
    """One value of an output, in words."""
    return output.output + (
        f" at {instant_label(output.layout, column)}" if output.layout.shape else ""
    )


def _cells(output: OutputResult, column: int, values: Array, bounds: Array) -> list[str]:
    """As HTML: what it is, its value and its interval."""
    sd, unit = np.sqrt(output.surrogate.variance[column]), output.info.units.get(output.output, "")
    value, low, high = (number(v, sd) for v in (values[column], *bounds[:, column]))
    texts = (
        subject(output, column),
        f"{value} {unit}".strip(),
        low if low == high else f"{low} to {high}",
    )
    return [escape(text) for text in texts]
