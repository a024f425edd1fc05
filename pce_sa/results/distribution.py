"""The output's distribution, as users get it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, warn
from pce_sa.report import share_plots, style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, instant_label, most_variable, number, position_columns
from pce_sa.results.base import MethodResult
from pce_sa.results.mesh_plots import moment_map
from pce_sa.sensitivity.distribution import OutputSample, density
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.variance.decomposition import REPLICATES, T_95

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

BOUNDING_LEVELS = (0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.997)
WIDENINGS = 6
FEW_HITS = 10
SHOWN_COLUMNS = 600
FAR_OUTSIDE = 0.1  # of the runs' widest range
POOR_FIT = 0.1  # root mean square error over sd
LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
KINDS = ("density", "cdf", "fan", "map")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OutputDistribution(MethodResult):
    """The output's distribution, from samples of the surrogate. `Result.distribution` makes one.

    What its methods return has the argument's shape, followed by the output's.

    Attributes
    ----------
    mean, std
        In the output's shape.
    samples
        How many were drawn.

    Examples
    --------
    >>> result.distribution().quantile([0.05, 0.95]).round(1)
    array([3. , 9.9])
    """

    mean: Array
    std: Array
    samples: int
    _sample: OutputSample
    _rmse: Array  # of the surrogate, per column
    _observed: Array  # (2, columns) the lowest and highest value among the runs

    def quantile(self, q: Any) -> Array:
        """The value that the output stays below with a given probability.

        It warns when that lies far outside all runs, and the surrogate is too poor to vouch for it.

        Parameters
        ----------
        q
            A probability, or an array of them.

        Returns
        -------
        numpy.ndarray
            The values.

        Examples
        --------
        >>> series.distribution().quantile(0.5).round(1)
        array([2., 5., 8.])
        """
        found = self._quantile(q)
        if caveat := self._band_caveat(found):
            warn(caveat)
        return found

    @property
    def _is_poor(self) -> Array:
        return self._rmse > POOR_FIT * np.ravel(self.std)

    def _band_caveat(self, quantiles: Array) -> str:
        table, (low, high) = np.reshape(quantiles, (-1, self._rmse.size)), self._observed
        excess = np.maximum(table - high, low - table) * self._is_poor
        row, column = np.unravel_index(excess.argmax(), excess.shape) if excess.size else (0, 0)
        if not excess.size or excess[row, column] <= FAR_OUTSIDE * (high - low).max():
            return ""
        layout = self._info.layout
        where = f" at {instant_label(layout, int(column))}" if layout.shape else ""
        return (
            f"A quantile reaches {table[row, column]:.4g}{where}, far outside all runs, which gave "
            f"{low[column]:.4g} to {high[column]:.4g}. That is likely the surrogate's error."
        )

    def _quantile(self, q: Any) -> Array:
        levels = _probabilities(q)
        smooth = self._each_column(levels.shape, lambda row, _: _interpolated(row, levels.ravel()))
        return self._sample.returned(smooth)

    def quantile_interval(self, q: Any) -> Array:
        """The 95% interval of `quantile`, allowing for sampling and the surrogate's error.

        Parameters
        ----------
        q
            A probability, or an array of them.

        Returns
        -------
        numpy.ndarray
            Low and high on a new first axis.

        Examples
        --------
        >>> result.distribution().quantile_interval(0.95).round(1)
        array([9.9, 9.9])
        """
        levels = _probabilities(q)
        below, place = np.unique(np.append(levels, BOUNDING_LEVELS), return_inverse=True)
        error, sides = self._sample.error, np.array([[-1], [1]])

        def ends(row: Array, column: int) -> Array:
            at = _interpolated(row, below)
            slack = error.misplaced(at) + 2 * np.sqrt(below * (1 - below) / len(row))
            reach = error.reach(at, below, column)
            samples = zip(error.bounding_samples(row, column), below + sides * slack)
            low, high = [_interpolated(*pair) for pair in samples] + sides * reach
            # Quantiles rise, so a far one is also bounded by those nearer the middle.
            found = np.array([np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]])
            return self._sample.returned(found[:, place[: levels.size]]).ravel()

        return self._each_column((2, *levels.shape), ends)

    def cdf(self, y: Any) -> Array:
        """The probability that the output is at most a value.

        Parameters
        ----------
        y
            A number, or an array of them.

        Returns
        -------
        numpy.ndarray
            The probabilities.

        Examples
        --------
        >>> result.distribution().cdf([4, 8]).round(1)
        array([0.2, 0.8])
        """
        at = self._sample.smooth(_numbers("y", y))
        return self._each_column(
            at.shape, lambda row, _: np.searchsorted(row, at.ravel(), "right") / len(row)
        )

    def pdf(self, y: Any) -> Array:
        """A kernel estimate of the output's density.

        Parameters
        ----------
        y
            A number, or an array of them.

        Returns
        -------
        numpy.ndarray
            The densities; NaN where the output is constant.

        Examples
        --------
        >>> result.distribution().pdf(5).round(1)
        0.2
        """
        at = _numbers("y", y)
        return self._each_column(
            at.shape, lambda row, _: density(row, at.ravel(), self._sample.limits)
        )

    def exceedance(self, threshold: Any) -> Array:
        """The probability that the output exceeds a threshold.

        It warns when that lies beyond what the runs support.

        Parameters
        ----------
        threshold
            A number, or an array of them.

        Returns
        -------
        numpy.ndarray
            The probabilities.

        Examples
        --------
        >>> result.distribution().exceedance(9).round(2)
        0.1
        """
        at = _numbers("threshold", threshold)
        probability = 1 - self.cdf(at)
        if caveat := self._caveat(at, probability):
            warn(caveat)
        return probability

    def exceedance_error(self, threshold: Any) -> Array:
        """The standard error of `exceedance` from sampling alone.

        Parameters
        ----------
        threshold
            A number, or an array of them.

        Returns
        -------
        numpy.ndarray
            The errors.

        Examples
        --------
        >>> bool(result.distribution().exceedance_error(9) < 1e-3)
        True
        """
        at = self._sample.smooth(_numbers("threshold", threshold))

        def error(row: Array, _: int) -> Array:
            shares = [
                np.searchsorted(np.sort(part), at.ravel(), "right") / len(part)
                for part in row.reshape(REPLICATES, -1)
            ]
            return np.maximum(np.std(shares, axis=0, ddof=1) / np.sqrt(REPLICATES), 1 / len(row))

        return self._each_column(at.shape, error, ordered=False)

    def exceedance_interval(self, threshold: Any) -> Array:
        """The 95% interval of `exceedance`, allowing for sampling and the surrogate's error.

        Parameters
        ----------
        threshold
            A number, or an array of them.

        Returns
        -------
        numpy.ndarray
            Low and high on a new first axis.

        Examples
        --------
        >>> result.distribution().exceedance_interval(9).round(2)
        array([0.1, 0.1])
        """
        at = _numbers("threshold", threshold)

        def shifted(row: Array, column: int) -> Array:
            error, levels, ends = self._sample.error, self._sample.smooth(at.ravel()), []
            for side, sample in zip((1, -1), error.bounding_samples(row, column)):
                reach = np.zeros(at.size)
                # The rarer an end's event, the fewer runs have shown it, so it moves on in turn.
                for _ in range(WIDENINGS):
                    below = np.searchsorted(sample, levels + side * reach, "right") / len(row)
                    reach = np.maximum(reach, error.reach(levels, below, column))
                ends.append(1 - np.searchsorted(sample, levels + side * reach, "right") / len(row))
            return np.concatenate(ends)

        low, high = self._each_column((2, *at.shape), shifted)
        margin = T_95 * self.exceedance_error(at)
        if not self._info.layout.shape:
            margin = margin + self._sample.error.misplaced(at.ravel()).reshape(at.shape)
        floor, cap = self._sample.limits  # which decide it beyond doubt
        at = at.reshape(at.shape + (1,) * len(self._info.layout.shape))
        return np.clip([low - margin, high + margin], 1.0 * (at < floor), 1.0 * (at < cap))

    @property
    def skewness(self) -> Array:
        """In the output's shape: 0 for a symmetric distribution.

        Examples
        --------
        >>> result.distribution().skewness.round(1)
        0.4
        """
        return self._shape[0]

    @property
    def kurtosis(self) -> Array:
        """The excess kurtosis, in the output's shape: 0 for a normal distribution.

        Examples
        --------
        >>> result.distribution().kurtosis.round(1)
        -0.5
        """
        return self._shape[1]

    @cached_property
    def _shape(self) -> Array:
        def moments(row: Array, _: int) -> Array:
            if np.ptp(row) == 0:
                return np.full(2, np.nan)
            z = (row - row.mean()) / row.std()
            return np.array([(z * z) @ z, (z * z) @ (z * z)]) / len(z) - [0, 3]

        return self._each_column((2,), moments, ordered=False)

    def _caveat(self, at: Array, probability: Array) -> str | None:
        """A series is judged at the instant where crossing the threshold is least certain."""
        table = np.reshape(probability, (at.size, -1))
        for threshold, row in zip(at.ravel(), table):
            rarer = np.where(self.std.ravel() > 0, np.minimum(row, 1 - row), -1)
            column = int(rarer.argmax())
            low, high = (
                self._observed[:, column]
                if rarer[column] > 0
                else (self._observed[0].min(), self._observed[1].max())
            )
            if not self._sample.limits[0] <= threshold < self._sample.limits[1]:
                continue
            if not low <= threshold <= high:
                return (
                    f"The threshold {threshold:g} lies beyond what the runs support: they gave "
                    f"{low:.4g} to {high:.4g}. Its probability is an extrapolation; check it with "
                    "runs in that tail."
                )
            if 0 <= rarer[column] * self.samples < FEW_HITS and table.shape[1] == 1:
                return (
                    f"Fewer than {FEW_HITS} of {self.samples} samples lie beyond {threshold:g}; "
                    "it takes more to resolve that tail (`samples=`)."
                )
        return None

    def _column(self, column: int) -> Self:
        """The distribution at one instant."""
        pick = slice(column, column + 1)
        return replace(
            self,
            _info=replace(self._info.at(column), layout=Layout(())),
            mean=self.mean.ravel()[column],
            std=self.std.ravel()[column],
            _sample=self._sample.columns(np.array([column])),
            _rmse=self._rmse[pick],
            _observed=self._observed[:, pick],
        )

    def _thinned(self) -> Self:
        """A long output at as many places as a plot can show."""
        layout, count = self._info.layout, self._rmse.size
        if count <= SHOWN_COLUMNS:
            return self
        pick = np.linspace(0, count - 1, SHOWN_COLUMNS).round().astype(int)
        along = (
            layout.time if len(layout.shape) == 1 and layout.time is not None else np.arange(count)
        )
        layout = replace(
            layout, shape=(len(pick),), time=along[pick], time_axis=0, coordinates=None
        )
        return replace(
            self,
            _info=replace(self._info, layout=layout),
            mean=self.mean.ravel()[pick],
            std=self.std.ravel()[pick],
            _sample=self._sample.columns(pick),
            _rmse=self._rmse[pick],
            _observed=self._observed[:, pick],
        )

    def _each_column(
        self, shape: tuple[int, ...], measure: Callable[[Array, int], Array], ordered: bool = True
    ) -> Array:
        return self._sample.measured(measure, ordered).reshape(shape + self._info.layout.shape)[()]

    def _most_variable(self) -> tuple[OutputDistribution, str]:
        column, where = most_variable(self._info.layout, self.std)
        return self._column(column), where

    def _table(self) -> Table:
        one, where = self._most_variable()
        sd, digits = float(one.std), self._info.digits
        rows = [["mean", number(one.mean, sd, digits), ""], ["sd", number(sd, digits=digits), ""]]
        rows += [
            [name, f"{round(float(value), 2) + 0.0:.2f}", ""]
            for name, value in (("skewness", one.skewness), ("excess kurtosis", one.kurtosis))
        ]
        for level, value, ends in zip(
            LEVELS, one._quantile(LEVELS), one.quantile_interval(LEVELS).T
        ):
            value, low, high = (number(end, float(np.ptp(ends)) or sd, 2) for end in (value, *ends))
            rows.append([f"{level:.0%} quantile", value, f"[{low}, {high}]"])
        few = self._thinned()
        caveat = few._band_caveat(few._quantile(LEVELS[::6])) if few._is_poor.any() else ""
        notes = [f"From {self.samples:,} samples of the surrogate.", caveat, self._info.trust]
        return Table(
            f"Distribution of {self._info.output}{where}",
            ["statistic", "value", "95% interval"],
            rows,
            notes,
        )

    def to_frame(self) -> DataFrame:
        """Moments and quantiles as a table.

        Returns
        -------
        pandas.DataFrame
            A row an instant or place.

        Examples
        --------
        >>> series.distribution().to_frame().shape
        (3, 11)
        """
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("mean", "std", "skewness", "kurtosis")}
        columns |= {f"{level:.0%}": values for level, values in zip(LEVELS, self.quantile(LEVELS))}
        places = position_columns(self._info.layout)
        frame = pd.DataFrame(places | {name: np.ravel(values) for name, values in columns.items()})
        return frame.set_index(list(places)) if places else frame

    def plot(
        self, ax: Axes | None = None, *, kind: str | None = None, threshold: float | None = None
    ) -> Axes:
        """Plot the distribution.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        kind
            "density", "cdf", "fan" for a series, or "map" for a field's standard deviation. By
            default, what suits the output.
        threshold
            A value to mark.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.distribution().plot(threshold=9)
        """
        layout = self._info.layout
        kind = kind or {1: "fan", 2: "map"}.get(
            2 if layout.places else len(layout.shape), "density"
        )
        if kind not in KINDS:
            raise InputError(f"kind must be one of {listing(KINDS)}; got {kind!r}.")
        if kind == "map" and layout.places:
            return moment_map(ax, self._info, self.std.ravel() ** 2, None, None)
        if kind == "map":
            return share_plots.field_map(
                ax,
                self._info,
                self.std,
                f"Spread of {self._info.output}",
                style.quantity(self._info, "standard deviation"),
            )
        ax, (shown, where) = style.axes(ax), (self, "") if kind == "fan" else self._most_variable()
        if kind == "fan":
            info = self._fan(ax)
        else:
            shown._curve(ax, kind, threshold)
            info = shown._info
        if threshold is not None:
            mark = ax.axhline if kind == "fan" else ax.axvline
            mark(threshold, color=style.COLOURS[3], linestyle="--", linewidth=1, label="threshold")
        if ax.get_legend_handles_labels()[0]:
            style.legend_below(ax, 5 if info.doubtful is None else 3)
        style.title(ax, f"Distribution of {info.output}{where}", info)
        return ax

    def _fan(self, ax: Axes) -> OutputInfo:
        time, few = style.abscissa(ax, self._info), self._thinned()
        info = style.shade_doubtful(ax, time, self._info)
        time = time[np.linspace(0, len(time) - 1, few._rmse.size).round().astype(int)]
        if few._band_caveat(bands := few._quantile(LEVELS)):
            ax.text(
                0.99,
                0.02,
                "bands reach far outside all runs",
                transform=ax.transAxes,
                ha="right",
                color=style.COLOURS[3],
            )
        for k, shade in enumerate(("#D6E8F3", "#A6CDE4", "#66AAD1")):
            ax.fill_between(
                time,
                bands[k],
                bands[-1 - k],
                color=shade,
                linewidth=0,
                label=f"{1 - 2 * LEVELS[k]:.0%}",
            )
        ax.plot(time, bands[3], color=style.INK, linewidth=1, label="median")
        ax.set_ylabel(style.quantity(self._info))
        return info

    def _curve(self, ax: Axes, kind: str, threshold: float | None) -> None:
        low, high = self._quantile([0.001, 0.999])
        y = np.linspace(low - 0.05 * (high - low), high + 0.05 * (high - low), 400)
        height = self.pdf(y) if kind == "density" else self.cdf(y)
        ax.plot(y, height, color=style.COLOURS[0])
        if kind == "density":
            ax.fill_between(y, height, color=style.COLOURS[0], alpha=0.15, linewidth=0)
            if threshold is not None:
                ax.fill_between(
                    y, height, where=y > threshold, color=style.COLOURS[3], alpha=0.5, linewidth=0
                )
        ax.set_ylim(bottom=0)
        ax.set(
            xlabel=style.quantity(self._info),
            ylabel=style.quantity(self._info, "density", per=True)
            if kind == "density"
            else "probability",
        )


def _probabilities(q: Any) -> Array:
    levels = _numbers("q", q)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise InputError(f"q must be a probability from 0 to 1, such as 0.95; got {q!r}.")
    return levels


def _interpolated(ordered: Array, levels: Array) -> Array:
    place = np.clip(levels * len(ordered) - 0.5, 0, len(ordered) - 1)
    lower = np.minimum(place.astype(int), len(ordered) - 2)
    return ordered[lower] + (place - lower) * (ordered[lower + 1] - ordered[lower])


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if np.isnan(array).any():
        raise InputError(f"{name} must be a number or an array of numbers; got {value!r:.60}.")
    return array
