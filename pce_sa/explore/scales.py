"""The values that an input's slider can take."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inputs.changes import EDGE_SCORE
from pce_sa.inputs.laws import DiscreteLaw, Law

STEPS = 200
DECADES = 50  # a ratio of the ends from which the steps are equal in the logarithm


@dataclass(frozen=True, eq=False)
class Scale:
    """The `values` are round, so that what the page shows is just what the surrogate is given."""

    law: Law
    values: Array
    texts: list[str]
    is_choice: bool

    @classmethod
    def of(cls, law: Law, including: Collection[float] = ()) -> Self:
        if isinstance(law, DiscreteLaw) and law.labels:
            return cls(law, law.values, [str(law.labels[int(k)]) for k in law.values], True)
        usual = law.from_score(np.array([-EDGE_SCORE, EDGE_SCORE]))
        # A far end of the support, as a lognormal's 0, is of no use.
        is_near = abs(law.support - usual) < 0.1 * np.ptp(usual)
        is_near[0] &= not (law.support[0] == 0 and usual[1] > DECADES * law.median)
        low, high = np.where(is_near, law.support, usual)
        room = 0.1 * np.ptp(usual)  # to look beyond a point that lies far out
        low = min([low, *(max(v - room, (v + law.support[0]) / 2) for v in including if v < low)])
        high = max(
            [high, *(min(v + room, (v + law.support[1]) / 2) for v in including if v > high)]
        )
        if isinstance(law, DiscreteLaw):
            many = len(law.values) > STEPS
            values = law.values[law.position(np.linspace(low, high, STEPS))] if many else law.values
        elif low > 0 and high > DECADES * low and law.median < high / 4:
            values = np.array([float(f"{v:.3g}") for v in np.geomspace(low, high, STEPS)])
        else:
            size = 10 ** np.floor(np.log10((high - low) / STEPS))
            step = size * next(k for k in (1, 2, 5, 10) if (high - low) / (k * size) <= STEPS + 1)
            values = step * np.arange(np.ceil(low / step - 1e-6), high / step + 1e-6)
        texts = list(dict.fromkeys(f"{v + 0.0:.12g}" for v in values.clip(*law.support)))
        return cls(law, np.array(texts, float), [_short(text) for text in texts], False)

    def nearest(self, value: float) -> int:
        return int(abs(self.values - value).argmin())

    def between(self, first: int, last: int) -> Array | None:
        """The part of the probability from one step to another; None if that is all.

        An end step keeps the tail beyond it, and a range is at least a step wide.
        """
        top = len(self.values) - 1
        if (first, last) == (0, top):
            return None
        if isinstance(self.law, DiscreteLaw):
            low, high = self.law.score_range(self.law.to_score(self.values[[first, last]]))
            ends = special.ndtr([low[0], high[1]])
        else:
            first, last = min(first, top - 1), max(last, min(first, top - 1) + 1)
            ends = special.ndtr(self.law.to_score(self.values[[first, last]]))
        return np.where([first == 0, last == top], [0, 1], ends)[None]

    def among(self, steps: Collection[int]) -> Array | None:
        """The same for some labels of a choice. None ticked counts as all."""
        if len(steps) in (0, len(self.values)):
            return None
        assert isinstance(self.law, DiscreteLaw)
        edges = np.append(0, self.law.weights.cumsum())
        return np.array([edges[[k, k + 1]] for k in sorted(steps)])


def _short(text: str) -> str:
    """With an exponent in place of a long row of zeros."""
    return min(text, np.format_float_scientific(float(text), trim="-"), key=len)
