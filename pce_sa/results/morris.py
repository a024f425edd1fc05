"""Morris screening, as users get it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report import style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, decimals, input_frame, number, ranking
from pce_sa.results.base import MethodResult
from pce_sa.sensitivity.morris import LINEAR_BELOW, Trajectories, classify, effect_statistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

MAX_LABELS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MorrisEffects(MethodResult):
    """Statistics of the elementary effects. `Result.morris` and `morris` make them.

    An effect is the output's change for one unit of the input's probability.

    Attributes
    ----------
    mu, mu_star, sigma
        Shape (d, ...): the effects' mean, their mean size, and their standard deviation with the
        divisor r - 1.
    mu_star_interval
        Shape (2, d, ...), at 95%.
    trajectories
        Their number r.
    outputs
        After `morris`, the effects on every output by name.

    Examples
    --------
    >>> series.morris().mu[:, -1].round(3)
    array([2., 4.])
    """

    mu: Array
    mu_star: Array
    sigma: Array
    mu_star_interval: Array
    trajectories: int
    outputs: Mapping[str, MorrisEffects] = field(default_factory=dict)

    @classmethod
    def of(cls, info: OutputInfo, paths: Trajectories, values: Array, **more: Any) -> Self:
        if paths.groups:
            info = replace(info, names=tuple(paths.groups), palette=tuple(paths.groups))
        found = info.layout.unfold(effect_statistics(paths, values))
        more |= {"mu": found[0], "mu_star": found[1], "sigma": found[2]}
        return cls(_info=info, mu_star_interval=found[3:], trajectories=len(paths.moved), **more)

    @property
    def classes(self) -> Array:
        """For each input: "negligible", "linear and additive", or "non-linear or interacting".

        A group of several is "negligible" or "important".

        Examples
        --------
        >>> series.morris().classes[:, 0].tolist()
        ['linear and additive', 'negligible']
        """
        return classify(self.mu_star, self.sigma)

    def _averaged(self) -> Array:
        """mu, mu*, sigma and mu*'s interval, (5, d), as means over a series."""
        stacked = np.array([self.mu, self.mu_star, self.sigma, *self.mu_star_interval])
        return np.average(
            stacked.reshape(5, len(self.names), -1), axis=2, weights=self._info.layout.weights
        )

    def _heading(self) -> str:
        return f"Morris screening of {self._info.output}" + ", averaged" * bool(
            self._info.layout.shape
        )

    def _table(self) -> Table:
        mu, mu_star, sigma, low, high = self._averaged()
        classes, lead = classify(mu_star, sigma), np.nan_to_num(mu_star).argmax()
        digits = decimals(float(np.nan_to_num((high - low)[lead] / 2 / (mu_star[lead] or 1))))
        digits = min(digits, self._info.digits)

        def shown(value: float) -> str:
            return "-" if np.isnan(value) else number(value, mu_star.max(), digits)

        rows = [
            [
                self.names[i],
                shown(mu[i]),
                shown(mu_star[i]),
                f"[{shown(low[i])}, {shown(high[i])}]",
                shown(sigma[i]),
                str(classes[i]),
            ]
            for i in ranking(mu_star / (mu_star.max() or 1))
        ]
        others = [name for name in self.outputs if name != self._info.output]
        notes = [
            f"From {self.trajectories} trajectories.",
            self._info.trust,
        ]
        notes.append(f"See .outputs for {', '.join(others)}." * bool(others))
        return Table(
            self._heading(), ["input", "mu", "mu*", "95% interval", "sigma", "class"], rows, notes
        )

    def to_frame(self) -> DataFrame:
        """The statistics and classes as a table.

        Returns
        -------
        pandas.DataFrame
            A row an input, or for a series an input and instant.

        Examples
        --------
        >>> list(result.morris().to_frame())
        ['mu', 'mu_star', 'sigma', 'mu_star_low', 'mu_star_high', 'class']
        """
        low, high = self.mu_star_interval
        columns = {"mu": self.mu, "mu_star": self.mu_star, "sigma": self.sigma}
        return input_frame(
            self._info, columns | {"mu_star_low": low, "mu_star_high": high, "class": self.classes}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot sigma against mu*.

        Important inputs lie to the right, non-linear or interacting ones high.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.morris().plot()
        """
        _, mu_star, sigma, low, high = self._averaged()
        sigma = np.nan_to_num(sigma)  # a group has none
        ax, right = style.axes(ax, 4.2), 1.08 * high.max() or 1.0
        for rank, i in enumerate(ranking(mu_star / right)):
            named = rank < MAX_LABELS
            ax.errorbar(
                mu_star[i],
                sigma[i],
                xerr=[[mu_star[i] - low[i]], [high[i] - mu_star[i]]],
                marker="osD^vP<X>*"[rank % 10] if named else ".",
                linestyle="none",
                color=style.colour(self._info, i) if named else style.GREY,
                elinewidth=0.8,
                clip_on=False,
                zorder=3 if named else 2,
                label=style.key(self.names[i]) if named else None,
            )
        top = max(1.1 * sigma.max(), 0.3 * right)
        for slope, text in ((LINEAR_BELOW, "linear below"), (1.0, "sigma = mu*")):
            end = min(right, top / slope)
            ax.plot(
                [0, end],
                [0, slope * end],
                color=style.GREY,
                linewidth=0.8,
                linestyle="--",
                zorder=1,
            )
            ax.annotate(
                text,
                (end, slope * end),
                (-8, 0),
                textcoords="offset points",
                ha="right",
                va="top" if slope == 1 else "bottom",
                fontsize="x-small",
                color="#666666",
            )
        ax.set(
            xlim=(0, right),
            ylim=(0, top),
            xlabel=style.quantity(self._info, "mu*, size of the effect"),
            ylabel=style.quantity(self._info, "sigma, its variation"),
        )
        style.legend_below(ax, style.legend_columns(self.names))
        style.title(ax, self._heading(), self._info.as_whole())
        return ax
