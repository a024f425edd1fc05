"""`Reliability`: how likely a failure is."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.design_point import design_scores
from pce_sa.inference.event import EventShares
from pce_sa.inference.limits import failing_runs, label_of
from pce_sa.inference.probability import RAREST, Probability
from pce_sa.record import Record
from pce_sa.report import question_plots
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, number, ranking
from pce_sa.report.verdict import advice
from pce_sa.results.answers import sampling
from pce_sa.results.base import MethodResult
from pce_sa.results.sobol import SobolIndices
from pce_sa.sensitivity.sobol import share_bounds
from pce_sa.surrogate.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame, Series

SHOWN_INPUTS = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reliability(MethodResult):
    """The probability of a failure. `Result.reliability` makes one.

    Attributes
    ----------
    probability
        The estimate.
    interval
        Its low and high end at 95%, for the surrogate's error and the sampling.
    index
        The reliability index: minus the normal quantile of the probability.
    trusted
        Whether both ends lie within a factor of 1.4, and nothing else speaks against it.
    advice
        Why, and what to try, in words.

    Examples
    --------
    >>> round(failure.probability, 2), failure.trusted
    (0.04, True)
    """

    probability: float
    interval: Array
    index: float
    trusted: bool
    advice: str
    _answer: Probability
    _seed: int

    @classmethod
    def of(cls, record: Record, answer: Probability) -> Self:
        event, verdict = label_of(answer.logic), answer.verdict
        trust = advice(verdict), record.palette, verdict.trusted, verdict.trusted
        info = OutputInfo(record.space.names, event, Layout(()), *trust)
        return cls(
            _info=replace(info, units=record.annotations.units),
            probability=answer.value,
            interval=np.array(answer.interval),
            index=float(-special.ndtri(answer.value)),
            trusted=verdict.trusted,
            advice=info.trust,
            _answer=answer,
            _seed=record.seed,
        )

    @cached_property
    def _design(self) -> Array | None:
        """As a physical point (1, columns)."""
        with sampling():
            w = design_scores(sample) if (sample := self._answer.sample) else None
        return None if w is None else self._answer.experiment.space.at_scores(w[None])

    @cached_property
    def _scores(self) -> Array:
        """Of each input at the design point, under its own distribution."""
        space = self._answer.experiment.space
        if self._design is None:
            return np.full(len(space.names), np.nan)
        z = np.concatenate([law.to_score(x) for law, x in zip(space.laws, self._design.T)])
        lengths = np.sqrt(space.by_input(z**2))
        return np.where(np.isin(space.names, list(space.fields)), lengths, z[: len(lengths)])

    @property
    def design_point(self) -> Series:
        """The likeliest failing point, by input; NaN if the surrogate fails nowhere.

        It is the one nearest to the medians in normal scores.

        Examples
        --------
        >>> round(float(model(**failure.design_point)), 1)
        10.0
        """
        import pandas as pd

        space = self._answer.experiment.space
        return pd.Series(
            np.nan if self._design is None else space.table(self._design)[0], self.names
        )

    def sobol(self) -> SobolIndices:
        """Sobol' indices of the event: which inputs drive the failure.

        The rarer it is, the smaller are all first-order indices, since it takes several inputs at
        once. Rank by the total ones.

        Returns
        -------
        SobolIndices

        Examples
        --------
        >>> failure.names[failure.sobol().total_order.argmax()]
        'load'
        """
        return self._sobol

    @cached_property
    def _sobol(self) -> SobolIndices:
        with sampling():
            event = EventShares.of_failure(self._answer, self._seed)
        failure = self._answer.verdict
        verdict = event.verdict(Layout(()), failure.caveats, failure.remedies)
        info = replace(self._info, trust=advice(verdict), sound=self._answer.is_sound)
        info = replace(info, trusted=verdict.trusted, aggregated_trusted=verdict.trusted)
        return SobolIndices.of(info, event, share_bounds(event, event.margins))

    def _sentence(self) -> str:
        (low, high), event = self.interval, self._info.output
        if low == high:
            return f"The probability of {event} is {low:g}."
        if high <= RAREST:
            return f"The probability of {event} is below {RAREST:g}."
        index = f", a reliability index of {self.index:.2f}" if np.isfinite(self.index) else ""
        chances = f"{_chance(self.probability)} ({_chance(low)} to {_chance(high)})"
        return f"The probability of {event} is {chances}{index}."

    def _point_table(self) -> Table:
        space, point, rows = self._answer.experiment.space, self.design_point, []
        for i in ranking(abs(self._scores))[: SHOWN_INPUTS * (self._design is not None)]:
            name, unit = self.names[i], self._info.units.get(self.names[i], "")
            if name in space.fields:
                rows.append([name, "a field", f"{self._scores[i]:.2f}"])
            elif space.labels(i):
                rows.append([name, str(point[name]), "-"])
            else:
                value = number(
                    point[name], float(np.ptp(space.laws[i].from_score(np.arange(2.0)))), 3
                )
                rows.append([name, f"{value} {unit}".strip(), f"{self._scores[i]:+.2f}"])
        return Table("The likeliest failing point", ["input", "value", "normal score"], rows)

    def _table(self) -> Table:
        table = self._point_table()
        title = f"{self._sentence()}" + " The likeliest failing point is:" * bool(table.rows)
        return replace(table, title=title, notes=[self.advice])

    def _data(self) -> dict[str, Any]:
        names = "probability", "interval", "index", "trusted", "advice"
        fields = {name: getattr(self, name) for name in names}
        return {"event": self._info.output, **fields, "design_point": self.design_point.to_dict()}

    def to_frame(self) -> DataFrame:
        """The probability and its verdict as a table.

        Returns
        -------
        pandas.DataFrame
            One row.

        Examples
        --------
        >>> list(failure.to_frame())
        ['probability', 'low', 'high', 'index', 'trusted', 'advice']
        """
        import pandas as pd

        row = dict(zip(("probability", "low", "high"), (self.probability, *self.interval)))
        row |= {name: getattr(self, name) for name in ("index", "trusted", "advice")}
        return pd.DataFrame(row, pd.Index([self._info.output], name="event"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the failures, the likeliest of them and the runs, in the two inputs furthest out.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = failure.plot()
        """
        answer, rng = self._answer, np.random.default_rng(self._seed)
        experiment = answer.experiment
        shown = [
            i for i in ranking(abs(self._scores)) if self.names[i] not in experiment.space.fields
        ]
        points = answer.failing_points(rng), failing_runs(experiment, answer.logic), self._design
        return question_plots.failures(ax, self._info, experiment, shown[:2], *points)


def _chance(value: float) -> str:
    return f"{value:.3g}" if not 0 < value < 0.01 else f"{value:.2e}".replace("e-0", "e-")
