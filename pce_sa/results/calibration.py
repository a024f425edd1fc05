"""`Calibration`: what measurements tell of the inputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.inference import gain
from pce_sa.inference.draws import Draws
from pce_sa.inference.prediction import Prediction, under_posterior
from pce_sa.inputs.points import field_headers
from pce_sa.inputs.sampling import probe_scores
from pce_sa.record import Record
from pce_sa.report import question_plots
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, in_words, number, percent, ranking
from pce_sa.report.verdict import advice
from pce_sa.results.answers import sampling
from pce_sa.results.base import MethodResult
from pce_sa.runs.progress import working
from pce_sa.surrogate.layout import Layout
from pce_sa.trust.statements import Doubt, Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from pce_sa.front.result import Result

KINDS = ("inputs", "pairs", "fit")
PINNED, UNCHANGED = 0.5, 0.85  # of an input's prior sd, that is left at most, and at least
UNMOVED = 0.4  # prior sd
SHOWN_PAIRS = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(MethodResult):
    """The posterior of the inputs, given measurements. `Result.calibrate` makes one.

    Attributes
    ----------
    trusted
        Whether the model `matches`, `error` is at most 0.4, and nothing else speaks against it.
    advice
        Why, and what to try, in words.
    matches
        Whether the model can match the measurements at all.
    error
        How far the surrogate and the sampling may move any input's 5%, 50% or 95% point, in
        posterior standard deviations.
    sd
        The estimate of each standard deviation that was not given, by output.

    Examples
    --------
    >>> posterior.trusted, posterior.matches
    (True, True)
    """

    trusted: bool
    advice: str
    matches: bool
    error: float
    sd: dict[str, float]
    _draws: Draws
    _record: Record
    _result_of: Callable[[Record], Result]

    @classmethod
    def of(cls, record: Record, draws: Draws, result_of: Callable[[Record], Result]) -> Self:
        measured = in_words(
            [*dict.fromkeys(seen.output for seen in draws.posterior.observations)], 3
        )
        verdict = draws.verdict
        trust = advice(verdict), record.palette, verdict.trusted, verdict.trusted
        info = OutputInfo(record.space.names, measured, Layout(()), *trust)
        return cls(
            _info=replace(info, units=record.annotations.units),
            trusted=verdict.trusted,
            advice=info.trust,
            matches=draws.match.holds,
            error=draws.error,
            sd=draws.sds(),
            _draws=draws,
            _record=record,
            _result_of=result_of,
        )

    @property
    def draws(self) -> DataFrame:
        """A DataFrame with a row a draw and a column an input.

        A random field has ``name[0]``, ``name[1]`` and so on.

        Examples
        --------
        >>> posterior.draws.shape
        (4000, 2)
        """
        import pandas as pd

        space, found = self._record.space, dict[str, Array]()
        for name, own in space.columns(self._draws.x).items():
            headers = field_headers(name, space.fields[name]) if name in space.fields else [name]
            found |= zip(headers, own.reshape(len(own), -1).T)
        return pd.DataFrame(found)

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """Of the prior and of the posterior."""
        space = self._record.space
        return space.at_scores(probe_scores(len(space), most=4096)), self._draws.x

    @cached_property
    def _change(self) -> tuple[Array, Array]:
        return gain.spreads_and_shifts(self._record.space, *self._points)

    @property
    def spread(self) -> Array:
        """Each input's posterior sd over its prior sd, in normal scores, (d,).

        Examples
        --------
        >>> bool(posterior.spread[0] < 0.5)
        True
        """
        return self._change[0].copy()

    @property
    def pinned(self) -> list[str]:
        """The inputs whose spread the data at least halve; none, if the model does not match.

        Examples
        --------
        >>> posterior.pinned
        ['load']
        """
        order = ranking(-self.spread)
        return [self.names[i] for i in order if self.spread[i] <= PINNED and self.matches]

    @property
    def unchanged(self) -> list[str]:
        """The inputs that the data leave as they were, on their own.

        Examples
        --------
        >>> posterior.unchanged
        ['span']
        """
        same = (self._change[0] >= UNCHANGED) & (self._change[1] <= UNMOVED)
        return [name for name, own in zip(self.names, same) if own and self.matches]

    @cached_property
    def trade_offs(self) -> dict[tuple[str, str], float]:
        """Pairs of inputs that can make up for each other, with their correlation.

        The strongest comes first.

        Examples
        --------
        >>> list(posterior.trade_offs)
        []
        """
        return gain.trade_offs(self._record.space, *self._points) if self.matches else {}

    @cached_property
    def _predictions(self) -> dict[str, Prediction | None]:
        return {}

    def _prediction(self, name: str) -> Prediction | None:
        if name not in self._predictions:
            with sampling():
                self._predictions[name] = Prediction.of(self._draws, name)
        return self._predictions[name]

    @cached_property
    def result(self) -> Result:
        """The study under the posterior: predictions, indices and risk, with no new run.

        Its leading inputs are those to measure next.

        Examples
        --------
        >>> posterior.result.mean().round()
        array([2., 5., 8.])
        """
        record = self._record
        record.space.refuse_fields("A result under the posterior", "use predict() on the draws")
        if not np.ptp(self._draws.x, axis=0).any():
            raise InputError("The measurements leave no input uncertain; use predict() on a draw.")
        known = {name: own for name in record.fits if (own := self._prediction(name))}
        with working("Fitting under the posterior"), sampling():
            space, fits = under_posterior(self._draws, known, record.seed)
        caveats = () if self.trusted else (Doubt.UNTRUSTED_POSTERIOR(),)
        remedies = (Step.AIM_AT_POSTERIOR() if self.trusted else Step.SEE_CALIBRATION(),)
        fits = {
            n: replace(f, caveats=(*caveats, *f.caveats), remedies=f.remedies or remedies)
            for n, f in fits.items()
        }
        lacking = {name: "too few runs gave it" for name in record.fits if name not in fits}
        note = f"Under the posterior, given the measurements of {self._info.output}."
        changed = replace(
            record.under(space, fits, note),
            questions=replace(record.questions, readings=()),
            undefined={**record.undefined, **lacking},
            tables={
                t: own for t, own in record.tables.items() if not lacking.keys() & own.values()
            },
        )
        return self._result_of(changed)

    def _sentences(self) -> list[str]:
        if not self.matches:
            return []
        left = [f"{n} (to {percent(self.spread[self.names.index(n)])})" for n in self.pinned]
        pairs = [f"{a} with {b} ({r:+.2f})" for (a, b), r in self.trade_offs.items()]
        traded = {name for pair in self.trade_offs for name in pair}
        same = [name for name in self.unchanged if name not in traded]
        units = self._info.units
        sds = [f"{sd:.2g} {units.get(n, '')}".strip() + f" for {n}" for n, sd in self.sd.items()]
        found = [
            f"The data narrow the spread of {in_words(left)}." if left else "",
            "The data pin down no input on its own." * (not left),
            f"They leave {in_words(same)} as before." * bool(same),
            f"These trade off: {in_words(pairs, SHOWN_PAIRS)}." * bool(pairs),
            f"The measurements' sd is about {in_words(sds)}." * bool(sds),
        ]
        return list(filter(None, found))

    def _table(self) -> Table:
        space, rows = self._record.space, []
        prior, posterior = (
            np.quantile(x, [0.05, 0.5, 0.95], 0, method="nearest") for x in self._points
        )
        for i in ranking(-self.spread):
            name, unit = self.names[i], self._info.units.get(self.names[i], "")
            if name in space.fields:
                cells = ["a field", "-", "-"]
            elif labels := space.labels(i):
                counts = np.bincount(self._draws.x[:, i].astype(int))
                cells = ["-", f"{labels[counts.argmax()]} ({counts.max() / counts.sum():.0%})", "-"]
            else:
                old, new = (
                    [number(v, np.ptp(q[:, i]), 3) for v in q[:, i]] for q in (prior, posterior)
                )
                cells = [f"{old[0]} to {old[2]}", new[1], f"{new[0]} to {new[2]}"]
            rows.append([name + f" ({unit})" * bool(unit), *cells, percent(self.spread[i])])
        header = ["input", "prior, 5% to 95%", "median", "5% to 95%", "spread left"]
        count = self._draws.match.count
        title = f"Posterior, given {count:,} measurement{'s' * (count > 1)} of {self._info.output}"
        return Table(title, header, rows, [" ".join(self._sentences()), self.advice])

    def to_frame(self) -> DataFrame:
        """The posterior as a table.

        Returns
        -------
        pandas.DataFrame
            A row an input: its mean, sd and quantiles, and its `spread`.

        Examples
        --------
        >>> list(posterior.to_frame())
        ['mean', 'sd', '5%', '50%', '95%', 'spread']
        """
        import pandas as pd

        space, x = self._record.space, self._draws.x[:, : len(self.names)]
        is_number = [
            not space.labels(i) and n not in space.fields for i, n in enumerate(self.names)
        ]
        table = np.array([x.mean(axis=0), x.std(axis=0), *np.quantile(x, [0.05, 0.5, 0.95], 0)])
        columns = dict(zip(("mean", "sd", "5%", "50%", "95%"), np.where(is_number, table, np.nan)))
        return pd.DataFrame(columns | {"spread": self.spread}, pd.Index(self.names, name="input"))

    def _data(self) -> dict[str, Any]:
        names = "trusted", "advice", "matches", "error", "sd", "pinned", "unchanged"
        pairs = [{"inputs": pair, "correlation": r} for pair, r in self.trade_offs.items()]
        found = {name: getattr(self, name) for name in names}
        return found | {"trade_offs": pairs, "inputs": self.to_frame().to_dict("index")}

    def plot(self, ax: Axes | None = None, *, kind: str = "inputs") -> Axes:
        """Plot the posterior.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        kind
            "inputs" for prior against posterior, "pairs" for the inputs two by two, or "fit" for
            the model's 95% band beside the measurements.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = posterior.plot(kind="fit")
        """
        if kind not in KINDS:
            raise InputError(f"kind must be one of {listing(KINDS)}; got {kind!r}.")
        if kind == "fit":
            return question_plots.fit(ax, self._info, self._bands())
        space = self._record.space
        paired = [self.names.index(name) for pair in self.trade_offs for name in pair]
        order = dict.fromkeys([*paired * (kind == "pairs"), *ranking(-self.spread)])
        shown = [i for i in order if self.names[i] not in space.fields] or [0]
        if kind == "pairs" and len(shown) > 1:
            return question_plots.pairs(ax, self._info, space, shown, self._draws.x)
        return question_plots.marginals(ax, self._info, space, shown, *self._points)

    def _bands(self) -> list[question_plots.Band]:
        posterior, found = self._draws.posterior, []
        x = posterior.experiment.as_original(self._draws.x[:1000])
        at_each = posterior.parts(self._draws.predicted(x))
        for own, values in zip(posterior.observations, at_each):
            layout, sd = self._record.fits[own.output].layout, self.sd.get(own.output, own.sd)
            if own.time is not None and (whole := self._prediction(own.output)):
                values = whole.drawn(x, np.random.default_rng(0))
            info = replace(self._info, output=own.output, layout=layout)
            ends = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
            found.append(question_plots.Band(info, ends, own.time, own.values, sd + 0 * own.values))
        return found
