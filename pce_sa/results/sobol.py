"""Sobol' indices, as users get them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, from_extra, listing
from pce_sa.report import share_plots, style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, dimensions, input_frame, ranking, with_interval
from pce_sa.results.base import MethodResult
from pce_sa.results.mesh_plots import share_map
from pce_sa.sensitivity.aggregation import Aggregation
from pce_sa.sensitivity.monte_carlo import MonteCarlo
from pce_sa.sensitivity.sobol import outranks
from pce_sa.surrogate.variance.decomposition import Decomposition
from pce_sa.surrogate.verdict import MAX_HALF_WIDTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

KINDS = ("bars", "lines", "stacked", "interactions", "map", "leader")
KUCHERENKO_NOTE = (
    "Inputs are dependent, so these are Kucherenko's indices. First order includes what an input "
    "tells of the others, and total is what only it can explain; so first order may exceed total."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolIndices(MethodResult):
    """Shares of the output's variance, with 95% intervals. `Result.sobol` makes them.

    They are NaN where the output is constant.

    Attributes
    ----------
    first_order
        Shape (d, ...): the share that would go, on average, if the input were known.
    total_order
        Shape (d, ...): the share that would remain, on average, if all other inputs were known.
    first_order_interval, total_order_interval
        Shape (2, d, ...): the low and the high ends.
    method
        What they were computed from.

    Examples
    --------
    >>> sobol = result.sobol()
    >>> sobol.first_order.round(3), sobol.total_order.round(3)
    (array([0.675, 0.3  ]), array([0.7  , 0.325]))
    """

    first_order: Array
    total_order: Array
    first_order_interval: Array
    total_order_interval: Array
    method: str
    _source: Decomposition
    _bounds: Array  # (first | total, low | high, d, columns)
    _aggregation: Aggregation

    @classmethod
    def of(cls, info: OutputInfo, source: Decomposition, bounds: Array, **more: Any) -> Self:
        fields = _fields(source.shares, bounds, Aggregation(info.layout, source.variance))
        return cls(
            _info=info, method=source.method, _source=source, _bounds=bounds, **fields, **more
        )

    @cached_property
    def second_order(self) -> Array:
        """Each pair's interaction, (d, d, ...): symmetric, with 0 on the diagonal.

        Examples
        --------
        >>> result.sobol().second_order[0, 1].round(3)
        0.025
        """
        width, upper = len(self.names), np.triu_indices(len(self.names), 1)
        table = np.zeros((width, width, len(self._source.variance)))
        table[upper] = table[upper[::-1]] = self._source.pairs()
        return self._aggregation(table)

    @property
    def noise(self) -> Array:
        """The share of a stochastic model's randomness: what remains if all inputs are known.

        Examples
        --------
        >>> result.sobol().noise
        0.0
        """
        return self._aggregation(self._source.noise[0])[()]

    @property
    def noise_interval(self) -> Array:
        """The 95% interval of `noise`, (2, ...).

        Examples
        --------
        >>> result.sobol().noise_interval
        array([0., 0.])
        """
        return self._aggregation(self._source.noise[1:])

    @property
    def outranks(self) -> Array:
        """Whether input i's total index is above input j's with 95% confidence, (d, d).

        A series or field is aggregated first. All are False where the verdict names a fault that
        the intervals do not allow for.

        Examples
        --------
        >>> result.sobol().outranks.tolist()
        [[False, True], [False, False]]
        """
        pooled = self.aggregated()
        return outranks(pooled.total_order, pooled.total_order_interval) & self._info.sound

    def interaction(self, names: str | Iterable[str]) -> Array:
        """The share that needs exactly these inputs together.

        Parameters
        ----------
        names
            One input's name, or several.

        Returns
        -------
        numpy.ndarray
            In the output's shape.

        Examples
        --------
        >>> result.sobol().interaction(["load", "span"]).round(3)
        0.025
        """
        return self._aggregation(self._source.interaction(self._members(names)))

    def closed(self, names: str | Iterable[str]) -> Array:
        """The share that these inputs explain by themselves, together.

        Parameters
        ----------
        names
            One input's name, or several.

        Returns
        -------
        numpy.ndarray
            In the output's shape.

        Examples
        --------
        >>> result.sobol().closed(["load", "span"]).round(3)
        1.0
        """
        return self._aggregation(self._source.closed(self._members(names)))

    def total(self, names: str | Iterable[str]) -> Array:
        """The share in which any of these inputs takes part.

        Parameters
        ----------
        names
            One input's name, or several.

        Returns
        -------
        numpy.ndarray
            In the output's shape.

        Examples
        --------
        >>> result.sobol().total("span").round(3)
        0.325
        """
        return self._aggregation(self._source.total(self._members(names)))

    def aggregated(self) -> Self:
        """One index an input for a whole series or field.

        Each value weighs by its variance, and by the time, length, area or volume that it stands
        for.

        Returns
        -------
        SobolIndices
            Of shape (d,).

        Examples
        --------
        >>> series.sobol().aggregated().total_order.round(2)
        array([0.4, 0.6])
        """
        return self._as("aggregated")

    def cumulative(self) -> Self:
        """At each instant, the aggregated indices from the first instant to that one.

        Returns
        -------
        SobolIndices
            Of the same shape.

        Examples
        --------
        >>> series.sobol().cumulative().total_order[0].round(2)
        array([1.  , 0.67, 0.4 ])
        """
        return self._as("cumulative")

    def _as(self, mode: Literal["aggregated", "cumulative"]) -> Self:
        if self._aggregation.mode == "aggregated" or not self._info.layout.shape:
            return self
        fields = _fields(self._source.shares, self._bounds, replace(self._aggregation, mode=mode))
        return replace(self, _info=self._info.as_mode(mode), **fields)

    def _members(self, names: str | Iterable[str]) -> list[int]:
        return sorted(set(self._source.space.positions(names)))

    @property
    def dependent(self) -> bool:
        """Whether these are Kucherenko's indices of dependent inputs.

        Examples
        --------
        >>> result.sobol().dependent
        False
        """
        return bool(self._source.space.blocks)

    def _heading(self, what: str = "") -> str:
        kind = what or ("Kucherenko indices" if self.dependent else "Sobol' indices")
        return f"{kind} of {self._info.output}{self._info.mode}"

    def _table(self) -> Table:
        pooled = self.aggregated()
        rows = [
            [
                self.names[i],
                *with_interval(pooled.first_order[i], pooled.first_order_interval[:, i]),
                *with_interval(pooled.total_order[i], pooled.total_order_interval[:, i]),
            ]
            for i in ranking(pooled.total_order)
        ]
        if self._source.space.seeds and not isinstance(self, MonteCarloIndices):
            rows.append(["(noise)", *with_interval(pooled.noise, pooled.noise_interval) * 2])
        header = ["input", "first order", "95% interval", "total", "95% interval"]
        notes = [KUCHERENKO_NOTE * self.dependent, self._info.trust]
        how = f", from {self.method}" * isinstance(self, MonteCarloIndices)
        return Table(pooled._heading() + how, header, rows, notes)

    def to_frame(self) -> DataFrame:
        """The indices and their intervals as a table.

        Returns
        -------
        pandas.DataFrame
            A row an input, or for a series an input and instant.

        Examples
        --------
        >>> result.sobol().to_frame()["total_order"].round(3).to_dict()
        {'load': 0.7, 'span': 0.325}
        """
        columns = {"first_order": self.first_order, "total_order": self.total_order}
        for name in list(columns):
            columns[f"{name}_low"], columns[f"{name}_high"] = getattr(self, f"{name}_interval")
        return input_frame(self._info, columns)

    def to_xarray(self) -> Any:
        """The indices and their intervals, with the output's own coordinates.

        Returns
        -------
        xarray.Dataset
            `first_order` and `total_order` along `input` and the output's dimensions, and their
            `*_interval` along `bound` too. Its attributes hold the verdict.

        Examples
        --------
        >>> series.sobol().to_xarray().total_order.sel(input="load").values.round(2)
        array([1. , 0.5, 0.2])
        """
        xarray, info = from_extra("xarray", "xarray", "to_xarray()"), self._info
        dims, coordinates = dimensions(info)
        inputs, bound = (
            name + "_" * (name in [*dims, *coordinates]) for name in ("input", "bound")
        )
        data = {}
        for name in "first_order", "total_order":
            data[name] = (inputs, *dims), getattr(self, name)
            data[f"{name}_interval"] = (bound, inputs, *dims), getattr(self, f"{name}_interval")
        coordinates |= {inputs: self.names, bound: ["low", "high"]}
        # netCDF has no booleans.
        about = {"output": info.output, "trusted": int(info.trusted), "advice": info.trust}
        return xarray.Dataset(data, coordinates, about).copy(deep=True)

    def to_salib(self) -> dict[str, Any]:
        """The indices under SALib's keys. A series or field is aggregated.

        Returns
        -------
        dict
            "names", "S1", "ST" and, for independent inputs, "S2". Each ``*_conf`` is the longer
            half of an interval.

        Examples
        --------
        >>> result.sobol().to_salib()["ST"].round(3)
        array([0.7  , 0.325])
        """
        pooled = self.aggregated()
        result: dict[str, Any] = {"names": self.names}
        for key, name in (("S1", "first_order"), ("ST", "total_order")):
            result[key] = getattr(pooled, name)
            result[f"{key}_conf"] = abs(getattr(pooled, f"{name}_interval") - result[key]).max(
                axis=0
            )
        if not self.dependent:
            upper = np.triu(np.ones((len(self.names),) * 2, bool), 1)
            result["S2"] = np.where(upper, pooled.second_order, np.nan)
            # A pair's terms are among those of each of its inputs' total index.
            result["S2_conf"] = np.where(
                upper, np.minimum.outer(*[result["ST_conf"] + result["S1_conf"]] * 2), np.nan
            )
        return result

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        order: str = "total",
        name: str | None = None,
        time: Any = None,
    ) -> Axes:
        """Plot the indices. Instants and places that are not trusted are marked.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        kind
            "bars", "lines", "stacked", "interactions", "map", or "leader" for which input leads
            where on a mesh. By default, what suits the output. The lines of a field are aggregated
            over its mesh.
        order
            "first" or "total", for lines and maps.
        name
            The input to map; by default the most important.
        time
            The instant to map; without it, all are pooled.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = series.sobol().plot(kind="stacked")
        """
        info, pooled = self._info, self.aggregated()
        usual = {1: "lines", 2: "map"}.get(len(info.layout.shape), "bars")
        kind = kind or (("map" if name else "leader") if info.layout.places else usual)
        if kind not in KINDS or order not in ("first", "total"):
            raise InputError(
                f"kind must be one of {listing(KINDS)} and order 'first' or "
                f"'total'; got {kind!r} and {order!r}."
            )
        values, bounds = getattr(self, f"{order}_order"), getattr(self, f"{order}_order_interval")
        words = "Total" if order == "total" else "First-order"
        words += " Kucherenko" * self.dependent
        first, variance = self.first_order, self._source.variance
        if kind in ("lines", "stacked") and info.layout.places and info.layout.time is not None:
            flat = np.reshape([first, values, *bounds], (4, len(self.names), -1))
            found, variance = self._aggregation.by_instant(flat)
            first, values, bounds = found[0], found[1], found[2:]
            if (doubtful := info.doubtful) is not None:
                wide = np.nan_to_num(np.ptp(bounds, axis=0)).max(axis=0) / 2 > MAX_HALF_WIDTH
                doubtful = wide | (self._aggregation.by_instant(doubtful)[0] > 0.5)
            info = replace(info, layout=info.layout.over_time(), doubtful=doubtful)
        spread = np.sqrt(variance)
        if kind == "lines":
            return share_plots.lines(
                ax, info, values, bounds, spread, self._heading(f"{words} indices")
            )
        if kind == "stacked":
            self._source.space.require_independent("A stack of first-order indices")
            return share_plots.stack(
                ax,
                info,
                first,
                spread,
                self._heading("First-order indices"),
                "interactions" + " and noise" * bool(self._source.space.seeds),
            )
        if kind == "interactions":
            return share_plots.heat_map(
                ax, pooled._info, pooled.second_order, f"Interactions in {info.output}"
            )
        if kind == "leader":
            flat, title = values.reshape(len(values), -1), f"Which input leads {info.output}"
            return share_map(ax, info, variance, flat, title, time)
        if kind == "map":
            (i,) = self._source.space.positions(name) if name else ranking(pooled.total_order)[:1]
            title = f"{words} index of {self.names[i]} in {info.output}"
            if info.layout.places or time is not None:
                return share_map(ax, info, variance, values[i].ravel(), title, time)
            return share_plots.field_map(ax, info, values[i], title)
        series = {
            "first order": (pooled.first_order, pooled.first_order_interval),
            "total": (pooled.total_order, pooled.total_order_interval),
        }
        return share_plots.bars(ax, pooled._info, series, pooled._heading())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarloIndices(SobolIndices):
    """Indices that were estimated by sampling, with all the members of `SobolIndices`.

    Their intervals cover the sampling error alone.

    Attributes
    ----------
    samples
        The number of base samples.
    sizes
        Growing parts of the sample.
    history
        The aggregated indices from each of those: (sizes, first | total, estimate | low | high, d).

    Examples
    --------
    >>> result.monte_carlo_sobol(samples=1024).samples
    1024
    """

    samples: int
    sizes: Array
    history: Array

    @classmethod
    def sampled(cls, info: OutputInfo, source: MonteCarlo) -> Self:
        more = {"samples": int(source.sizes[-1]), "sizes": source.sizes, "history": source.history}
        return cls.of(info, source, source.bounds, **more)

    def plot_convergence(
        self, ax: Axes | None = None, *, known: Any = None, order: str = "total"
    ) -> Axes:
        """Plot the estimates against the size of the sample.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        known
            Values to compare with, (d,), or other `SobolIndices`.
        order
            "first" or "total".

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.monte_carlo_sobol().plot_convergence(known=result.sobol())
        """
        if order not in ("first", "total"):
            raise InputError(f"order must be 'first' or 'total'; got {order!r}.")
        if isinstance(known, SobolIndices):
            known = getattr(known.aggregated(), f"{order}_order")
        if known is not None and np.shape(known) != (len(self.names),):
            raise InputError(f"known must have shape ({len(self.names)},); got {np.shape(known)}.")
        ax = style.axes(ax, 4.2)
        estimate, low, high = self.history[:, int(order == "total")].transpose(1, 2, 0)
        for i in sorted(ranking(estimate[:, -1])[: share_plots.MAX_LINES]):
            colour = style.colour(self._info, i)
            ax.plot(
                self.sizes,
                estimate[i],
                "o-",
                color=colour,
                markersize=3,
                label=style.key(self.names[i]),
            )
            ax.fill_between(self.sizes, low[i], high[i], color=colour, alpha=0.15, linewidth=0)
            if known is not None:
                ax.axhline(known[i], color=colour, linestyle="--", linewidth=0.9)
        ax.set(xscale="log", xlabel="samples", ylabel=f"{order}-order index")
        style.legend_below(ax, style.legend_columns(self.names))
        style.title(
            ax,
            "Monte Carlo estimates" + (" and known values (dashed)" if known is not None else ""),
            self._info.as_whole(),
        )
        return ax


def _fields(shares: Array, bounds: Array, aggregation: Aggregation) -> dict[str, Any]:
    names = ("first_order", "total_order", "first_order_interval", "total_order_interval")
    return dict(zip(names, (*aggregation(shares), *aggregation(bounds))), _aggregation=aggregation)
