"""What a table or plot needs to know of the output that it shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from pce_sa.arrays import Array
from pce_sa.errors import listing, warn
from pce_sa.surrogate.layout import Layout


@dataclass(frozen=True, eq=False)
class OutputInfo:
    names: tuple[str, ...]  # of the inputs
    output: str
    layout: Layout
    trust: str = ""  # one sentence on how far the surrogate can be trusted
    palette: tuple[str, ...] = ()  # the study's inputs before any were fixed, for their colours
    trusted: bool = True
    aggregated_trusted: bool = True
    columns: tuple[str, ...] = ()  # the names along its last axis, if it is a table
    units: Mapping[str, str] = field(default_factory=dict)  # by name, and of "time"
    mode: str = ""  # ", aggregated" or ", cumulative", for a title
    sound: bool = True  # the intervals allow for all that is known to be wrong
    digits: int = 4  # that the intervals support
    doubtful: Array | None = None  # a mask of the columns, if only those are not trusted
    most_bars: int = 40  # inputs, in a plot

    def at(self, column: int) -> Self:
        """With the verdict on one instant or place."""
        trusted = self.trusted if self.doubtful is None else not self.doubtful[column]
        return replace(self, trusted=trusted, doubtful=None)

    def as_whole(self) -> Self:
        """With the verdict on what is aggregated over the output."""
        return replace(self, trusted=self.aggregated_trusted, doubtful=None)

    def as_mode(self, mode: str) -> Self:
        if mode != "aggregated":
            return replace(self, mode=f", {mode}", doubtful=None)
        if len(self.columns) > 1:
            warn(
                f"This adds the variances of {listing(self.columns, 4)}, whatever their units. "
                f"Ask for each by name, as in sobol({self.columns[-1]!r})."
            )
        return replace(self.as_whole(), layout=Layout(()), mode=f", {mode}")
