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
    """Shares of variance, (d, ...), with 95% intervals, (2, d, ...). NaN where Y is constant."""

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
        """Each pair's interaction, (d, d, ...): symmetric, with 0 on the diagonal."""
        width, upper = len(self.names), np.triu_indices(len(self.names), 1)
        table = np.zeros((width, width, len(self._source.variance)))
        table[upper] = table[upper[::-1]] = self._source.pairs()
        return self._aggregation(table)

    @property
    def noise(self) -> Array:
        """E[Var(Y | all inputs)] / Var(Y): the share of a stochastic model's own randomness."""
        return self._aggregation(self._source.noise[0])[()]

    @property
    def noise_interval(self) -> Array:
        return self._aggregation(self._source.noise[1:])

    @property
    def outranks(self) -> Array:
        """Whether input i's total index is above input j's with 95% confidence, (d, d).

        A series or field is aggregated first. All are False where the verdict names a fault that
        the intervals do not allow for.

        Examples
        --------
        >>> certain = result.sobol().outranks
        >>> leads = certain.sum(axis=1) == len(certain) - 1
        """
        pooled = self.aggregated()
        return outranks(pooled.total_order, pooled.total_order_interval) & self._info.sound

    def interaction(self, names: str | Iterable[str]) -> Array:
        """The share of the terms in exactly these inputs."""
        return self._aggregation(self._source.interaction(self._members(names)))

    def closed(self, names: str | Iterable[str]) -> Array:
        """The share that these inputs explain by themselves, together."""
        return self._aggregation(self._source.closed(self._members(names)))

    def total(self, names: str | Iterable[str]) -> Array:
        """The share of all terms in which any of these inputs takes part."""
        return self._aggregation(self._source.total(self._members(names)))

    def aggregated(self) -> Self:
        """One index an input for a whole series or field, weighted by variance and time step."""
        return self._as("aggregated")

    def cumulative(self) -> Self:
        """At each instant t, the aggregated indices over [t0, t]."""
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
        """Whether these are Kucherenko's indices of dependent inputs."""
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
        >>> result.sobol().to_xarray().total_order.sel(input="k").plot()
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
        """SALib's keys; a series is aggregated. `*_conf` is an interval's longer half."""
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
        """`kind` is "bars", "lines", "stacked", "interactions", "map" or "leader".

        `order` ("first" or "total") is for lines and maps. `name` is the input to map, by default
        the most important. "leader" shows which input leads where on a mesh. A field over time is
        mapped at `time`, or else aggregated over all; its lines are aggregated over the mesh.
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
    """Indices estimated by sampling. Their intervals cover the sampling error alone."""

    samples: int
    sizes: Array  # growing prefixes of the sample
    history: Array  # (sizes, first | total, estimate | low | high, d), aggregated over the output

    @classmethod
    def sampled(cls, info: OutputInfo, source: MonteCarlo) -> Self:
        more = {"samples": int(source.sizes[-1]), "sizes": source.sizes, "history": source.history}
        return cls.of(info, source, source.bounds, **more)

    def plot_convergence(
        self, ax: Axes | None = None, *, known: Any = None, order: str = "total"
    ) -> Axes:
        """Estimates against sample size. `known` are values to compare with, or other indices."""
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
