"""Several designs side by side, as tables and plots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report import style
from pce_sa.report.statements import good_to
from pce_sa.report.text import Table, fraction, ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from pce_sa.results.quality import Quality
    from pce_sa.results.sobol import SobolIndices

MARKERS = "osD^vPX*"
FLOOR = 1e-16
HOLLOW: dict[str, Any] = {"markerfacecolor": "none", "linestyle": "none", "markersize": 4.5}


@dataclass(frozen=True)
class Entry:
    """One fit of one design's runs."""

    runs: int
    sobol: SobolIndices
    quality: Quality
    largest_difference: float


Entries = Mapping[str, Entry]  # by label


def frame(best: Entries, projections: Entries) -> DataFrame:
    import pandas as pd

    def cells(entry: Entry) -> dict[str, Any]:
        pooled, quality = entry.sobol.aggregated(), entry.quality
        row = {"trusted": quality.trusted, "error": quality.error}
        row["largest_difference"] = entry.largest_difference
        for order in ("first_order", "total_order"):
            row |= {f"{order} {n}": value for n, value in zip(pooled.names, getattr(pooled, order))}
        return row | {"half_width": quality.half_width}

    rows = {}
    for label, entry in best.items():
        rows[label] = {"runs": entry.runs, **cells(entry), "method": entry.quality.method}
        if label in projections:
            rows[label] |= {f"projection {k}": v for k, v in cells(projections[label]).items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")


def table(
    output: str, best: Entries, projections: Entries, reference: str, total_runs: int
) -> Table:
    """A grid's projection has a column of its own where a regression has done better."""
    header, entries = [], []
    for label, entry in best.items():
        beaten = [projections[label]] if _is_beaten(label, best, projections) else []
        header += [label, *[""] * len(beaten)]
        entries += [*beaten, entry]
    pooled = [entry.sobol.aggregated() for entry in entries]
    rows = [
        ["fit", *(_kind(entry.quality.method) for entry in entries)],
        ["runs", *(f"{entry.runs:,}" for entry in entries)],
        ["trusted", *("yes" if entry.quality.trusted else "NO" for entry in entries)],
        ["largest difference", *(f"{entry.largest_difference:.1e}" for entry in entries)],
    ]
    for order in ("first", "total"):
        columns = [_with_half_widths(sobol, f"{order}_order") for sobol in pooled]
        rows += [[f"{order} {name}", *cells] for name, *cells in zip(pooled[0].names, *columns)]
    note = (
        f"Each index has the half-width of its 95% interval. Differences are from {reference}, at "
        f"any instant. All designs together took {total_runs:,} runs."
    )
    return Table(f"Indices of {output} by design", ["", *header], rows, [note])


def _is_beaten(label: str, best: Entries, projections: Entries) -> bool:
    return label in projections and projections[label].quality.method != best[label].quality.method


def _kind(method: str) -> str:
    return method if method == "projection" else "regression"


def _with_half_widths(sobol: SobolIndices, order: str) -> list[str]:
    halves = np.ptp(getattr(sobol, f"{order}_interval"), axis=0) / 2
    pairs = zip(getattr(sobol, order), halves)
    return ["-" if np.isnan(share) else f"{fraction(share)} ±{half:.3f}" for share, half in pairs]


def recommendation(label: str, runs: Mapping[str, int], qualities: Mapping[str, Quality]) -> str:
    """`qualities` are each design's worst."""
    quality = qualities[label]
    if not quality.trusted:
        return f"No design is trusted. Go on from {label}, whose intervals are the narrowest. " + (
            quality.advice.removeprefix("Not trusted. ")
        )
    trusted = [other for other, each in qualities.items() if each.trusted]
    which = "the cheapest that is trusted" if trusted[1:] else "the only one that is trusted"
    return (
        f"Use {label}: at {runs[label]:,} runs it is {which}, and its indices are good to about "
        f"{good_to(quality.half_width)}."
    )


def plot_indices(ax: Axes | None, best: Entries, projections: Entries) -> Axes:
    """A projection that a regression has beaten is a hollow mark beside it."""
    from matplotlib.lines import Line2D

    pooled = [entry.sobol.aggregated() for entry in best.values()]
    beaten = {
        k: v.sobol.aggregated() for k, v in projections.items() if _is_beaten(k, best, projections)
    }
    info, order = pooled[0]._info, ranking(pooled[-1].total_order)[: pooled[0]._info.most_bars]
    ax, key = style.axes(ax, style.height_for(int(len(order) * max(1, len(pooled) / 2)) + 2)), []
    for k, (label, sobol) in enumerate(zip(best, pooled)):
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
            if label in beaten:
                look = {"marker": marker, "color": style.colour(info, i), **HOLLOW}
                ax.plot(beaten[label].total_order[i], place, **look)
        key.append(
            Line2D(
                [],
                [],
                marker=marker,
                linestyle="none",
                color=style.INK,
                label=style.label(f"{label}: {best[label].runs:,} runs", 44),
            )
        )
    if beaten:
        key.append(Line2D([], [], marker="o", color=style.INK, label="its projection", **HOLLOW))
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
