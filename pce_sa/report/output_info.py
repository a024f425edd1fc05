"""What a table or plot needs to know of the output that it shows."""

from dataclasses import dataclass, replace
from typing import Self

from pce_sa.surrogate.layout import Layout


@dataclass(frozen=True, eq=False)
class OutputInfo:
    names: tuple[str, ...]  # of the inputs
    output: str
    layout: Layout
    trust: str = ""  # one sentence on how far the surrogate can be trusted
    palette: tuple[str, ...] = ()  # the study's inputs before any were fixed, for their colours
    mode: str = ""  # ", aggregated" or ", cumulative", for a title

    def as_mode(self, mode: str) -> Self:
        layout = Layout(()) if mode == "aggregated" else self.layout
        return replace(self, layout=layout, mode=f", {mode}")
