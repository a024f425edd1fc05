"""Several designs side by side, as tables and plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report import style
from pce_sa.report.text import Table, fraction, ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from pce_sa.results.quality import Quality
    from pce_sa.results.sobol import SobolIndices

MARKERS = "osD^vPX*"
FLOOR = 1e-16


def frame(
    indices: Mapping[str, SobolIndices],
    runs: Mapping[str, int],
    qualities: Mapping[str, Quality],
    largest: Mapping[str, float],
) -> DataFrame:
    import pandas as pd

    rows = {}
    for label, sobol in indices.items():
        pooled, quality = sobol.aggregated(), qualities[label]
        rows[label] = {
            "runs": runs[label],
            "trusted": quality.trusted,
            "error": quality.error,
            "largest_difference": largest[label],
        }
        for order in ("first_order", "total_order"):
            rows[label] |= {
                f"{order} {name}": value for name, value in zip(sobol.names, getattr(pooled, order))
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")


def table(output: str, data: DataFrame, reference: str, total_runs: int) -> Table:
    rows = [
        ["runs", *(f"{count:,}" for count in data["runs"])],
        ["trusted", *("yes" if trusted else "NO" for trusted in data["trusted"])],
        ["largest difference", *(f"{gap:.1e}" for gap in data["largest_difference"])],
        *([name.replace("_order", "", 1), *map(fraction, data[name])] for name in data.columns[4:]),
    ]
    note = (
        f"Differences are from {reference}, at any instant. All "
        f"designs together took {total_runs:,} runs."
    )
    return Table(f"Indices of {output} by design", ["", *map(str, data.index)], rows, [note])


def plot_indices(
    ax: Axes | None, indices: Mapping[str, SobolIndices], runs: Mapping[str, int]
) -> Axes:
    from matplotlib.lines import Line2D

    pooled = [sobol.aggregated() for sobol in indices.values()]
    info, order = pooled[0]._info, ranking(pooled[-1].total_order)[: pooled[0]._info.most_bars]
    ax, key = style.axes(ax, style.height_for(int(len(order) * max(1, len(pooled) / 2)) + 2)), []
    for k, (label, sobol) in enumerate(zip(indices, pooled)):
        marker = MARKERS[k % len(MARKERS)]
        for row, i in enumerate(order):
            reach = np.nan_to_num(
                abs(sobol.total_order_interval[:, i : i + 1] - sobol.total_order[i])
            )
            place = row + 0.7 * ((k + 0.5) / len(pooled) - 0.5)
            ax.errorbar(
                sobol.total_order[i],
                place,
                xerr=reach,
                marker=marker,
                markersize=4.5,
                color=style.colour(info, i),
                elinewidth=0.8,
            )
        key.append(
            Line2D(
                [],
                [],
                marker=marker,
                linestyle="none",
                color=style.INK,
                label=style.label(f"{label}: {runs[label]:,} runs", 44),
            )
        )
    ax.set_yticks(range(len(order)), [style.label(info.names[i]) for i in order])
    ax.set(ylim=(len(order) - 0.5, -0.5), xlabel="total index")
    style.legend_below(ax, 2, handles=key)
    style.title(ax, f"Total indices of {info.output} by design")
    return ax


def plot_difference(
    ax: Axes | None, sobol: SobolIndices, gaps: Mapping[str, Array], reference: str
) -> Axes:
    ax = style.axes(ax)
    time = style.abscissa(ax, sobol._info)
    for k, label in enumerate(label for label in gaps if label != reference):
        shade = str(0.55 * (k // len(style.DASHES) % 2))
        ax.semilogy(
            time,
            np.maximum(gaps[label], FLOOR),
            color=shade,
            linestyle=style.DASHES[k % len(style.DASHES)],
            label=style.label(label, 44),
        )
    ax.set_ylabel("largest difference in an index")
    style.legend_below(ax, 2)
    style.title(ax, f"Difference from {reference}")
    return ax


def plot_convergence(
    ax: Axes | None, runs: Mapping[str, int], largest: Mapping[str, float], reference: str
) -> Axes:
    from matplotlib.ticker import LogLocator

    ax = style.axes(ax)
    families: dict[str, list[str]] = {}
    for label in sorted(runs.keys() - {reference}, key=lambda label: (runs[label], label)):
        families.setdefault(
            "".join(c for c in label if not c.isdigit()).replace("()", "").replace("(, ", "("), []
        ).append(label)
    for k, (family, labels) in enumerate(families.items()):
        gaps = [max(largest[label], FLOOR) for label in labels]
        ax.loglog(
            [runs[label] for label in labels],
            gaps,
            marker=MARKERS[k % len(MARKERS)],
            color=style.INK,
            linestyle=style.DASHES[k % len(style.DASHES)],
            label=style.label(family, 44),
        )
    # Powers of ten alone would leave a narrow range of runs without a number.
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.tick_params(which="minor", labelbottom=False)
    ax.set(xlabel="runs", ylabel="largest difference in an index")
    style.legend_below(ax, 2)
    style.title(ax, f"Convergence towards {reference}")
    return ax
