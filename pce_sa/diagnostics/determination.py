"""How far some columns of a table determine another, and whether a column looks designed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array, dense_ranks, share_or_zero

MOST_ROWS, MOST_TERMS = 500, 60
PAIRED, SQUARED = 24, 100  # so many predictors have their products, and their squares, tried
PARTNERS = 8  # and so many are tried with each chosen term, beside those already in one
FEW_LEVELS = 25
# In units of the information criterion: the price of any term at all, which keeps chance findings
# near 1%; and how far the criterion may rise above its best before the search ends.
ENTRY, PATIENCE = 4.0, 25.0
CLOSE = 0.9  # only a fit this good is believed on raw values, whose tails may be heavy
RANK_NOISE = 0.04  # the share that normal scores lose to their scaled scatter, in small tables
UNIFORM = 1.5  # Kolmogorov's statistic, up to which values pass for uniform
CLEAR, SURE = 3.0, 30.0  # log likelihood ratios: odds of 20 to 1, and those given to even levels


@dataclass(frozen=True)
class Relation:
    share: float = 0.0  # of the column's variance, by leave-one-out
    linear: float = 0.0  # the share that a Gaussian copula would explain
    uses: frozenset[int] = frozenset()

    @property
    def is_correlation(self) -> bool:
        """Whether it is no more than that, with one other column."""
        return len(self.uses) == 1 and self.share < self.linear + RANK_NOISE


class Columns:
    """Of numbers, with NaN for a gap, or of text."""

    def __init__(self, columns: Sequence[Array]):
        rows = np.sort(np.random.default_rng(0).permutation(len(columns[0]))[:MOST_ROWS])
        self.whole, self._values = columns, [column[rows] for column in columns]
        self._codes = dense_ranks(self._values)
        self._forms, self._relation = cache(self._in_forms), cache(self._relate)
        self.evenness, self.stratification = cache(self._evenness), cache(self._stratification)
        self.rows = len(rows)

    def is_text(self, j: int) -> bool:
        return self._values[j].dtype.kind != "f"

    def levels(self, j: int) -> int:
        return int(self._codes[j].max()) + 1

    def has_levels(self, j: int) -> bool:
        """Whether it is text, or a few values that repeat."""
        return self.is_text(j) or self.levels(j) <= min(FEW_LEVELS, self.rows / 3)

    def points(self, columns: Sequence[int]) -> int:
        """The number of distinct rows in them."""
        return int(np.unique(self._codes[list(columns)], axis=1).shape[1])

    def is_grid(self, columns: Sequence[int]) -> bool:
        """Whether they are a full factorial, or leave a base point one at a time."""
        if len(columns) < 2:
            return False
        codes = self._codes[list(columns)]
        base = [np.bincount(column).argmax() for column in codes]
        one_at_a_time = np.not_equal(codes.T, base).sum(axis=1).max() == 1
        return bool(one_at_a_time) or self.points(columns) == prod(map(self.levels, columns))

    def is_designed(self, j: int) -> bool:
        return self.evenness(j) + self.stratification(j) > CLEAR

    def relation(self, target: int, predictors: Sequence[int]) -> Relation:
        return self._relation(target, tuple(predictors))

    def links(self, columns: Sequence[int]) -> Array:
        """For each, the sum of its correlations with the others, beyond what chance gives."""
        scores = np.array([self._forms(j)[0][:, 0] for j in columns])
        rows = scores.shape[1]
        return np.maximum(abs(scores @ scores.T) / rows - rows**-0.5, 0).sum(axis=1)

    def _in_forms(self, j: int) -> list[Array]:
        """Normal scores, values and logarithms, standardised; for text, a column a label."""
        values = self._values[j]
        if self.is_text(j):
            common = np.argsort(-np.bincount(self._codes[j]), kind="stable")[:-1]
            return [_standard(self._codes[j][:, None] == common[:FEW_LEVELS])] * 3
        known = np.isfinite(values)
        values = np.where(known, values, np.median(values[known]) if known.any() else 0)
        scores = special.ndtri((stats.rankdata(values) - 0.5) / len(values))
        logs = np.log(abs(values)) if values.min() > 0 or values.max() < 0 else values
        return [_standard(form[:, None]) for form in (scores, values, logs)]

    def _relate(self, target: int, predictors: tuple[int, ...]) -> Relation:
        if not predictors:
            return Relation()
        # Replicates, and values that a design uses several times, are no further evidence.
        involved = self._codes[[target, *predictors]]
        keys = np.random.default_rng(0).integers(2**62, size=len(involved)) @ involved
        rows = np.unique(keys, return_index=True)[1]
        rows = rows if self.is_text(target) else rows[np.isfinite(self._values[target][rows])]
        if len(rows) < 6 <= len(keys) and len(set(involved[0, rows])) > 1:
            rows = np.arange(len(keys))
        levels = len(set(involved[0, rows]))
        evidence = levels if levels > FEW_LEVELS else len(rows)
        if levels < 2 or len(rows) < 6:
            return Relation()
        owners = np.concatenate([[j] * self._forms(j)[0].shape[1] for j in predictors])
        best = Relation()
        for form in range(3):
            x = np.hstack([self._forms(j)[form] for j in predictors])[rows]
            share, linear, used = _stepwise(x, self._forms(target)[form][rows, 0], evidence)
            if form == 0 or share > max(best.share, CLOSE):
                linear = best.linear if form else linear
                best = Relation(share, linear, frozenset(owners[used].tolist()))
            if not best.uses or best.share > 1 - 1e-6:
                break
        return best

    def _evenness(self, j: int) -> float:
        """The log likelihood ratio of a uniform to a normal law, on the better scale, or else 0.

        Designs spread inputs evenly, or give each level as many runs. Outputs seldom lie so.
        """
        counts = np.bincount(self._codes[j])
        if self.has_levels(j):
            return SURE if len(counts) > 1 and stats.chisquare(counts).pvalue > 0.01 else 0.0
        values = np.unique(self._values[j][np.isfinite(self._values[j])])
        count, even, bell = len(values), [-np.inf], []
        if count < 3:
            return 0.0
        scales = [(values, 0.0)]
        if values[0] > 0 and np.ptp(logs := np.log(values)) > 0:
            scales.append((logs, -logs.sum()))
        for scaled, jacobian in scales:
            bell.append(
                jacobian - count * np.log(scaled.std() * np.sqrt(2 * np.pi * np.e) + 1e-300)
            )
            gap = abs((scaled - scaled[0]) / np.ptp(scaled) - np.linspace(0, 1, count)).max()
            if gap < UNIFORM / np.sqrt(count):
                even.append(jacobian - count * np.log(np.ptp(scaled) * (count + 1) / (count - 1)))
        return float(max(max(even) - max(bell), 0))

    def _stratification(self, j: int) -> float:
        """The log likelihood ratio of a stratified sample to a random one, whatever its law.

        For sorted x, r = (x[k+2] - x[k]) / (x[k+4] - x[k]) is Beta(2, 2) at random, of variance
        1/20. A Latin hypercube gives 1/128. For m independent r, taken as normal and with q times
        the random variance, the ratio is m (q - 1 - log q) / 2.
        """
        if self.has_levels(j):
            return 0.0
        values = np.sort(self.whole[j][np.isfinite(self.whole[j])])
        distinct, counts = np.unique(values, return_counts=True)
        values = distinct if len(set(counts)) == 1 else values  # replicates
        if len(values) < 6:
            return 0.0
        r = share_or_zero(values[2:-2] - values[:-4], values[4:] - values[:-4])
        q = np.clip(20 * np.mean((r - 0.5) ** 2), 0.05, 1)
        return float(len(r) / 4 * (q - 1 - np.log(q)))


def _standard(values: Array) -> Array:
    values = values / max(abs(values).max(initial=0), 1e-300)  # squares must not overflow
    values = values - values.mean(axis=0)
    values = values / np.maximum(values.std(axis=0), 1e-300)
    return values if values.size else np.zeros((len(values), 1))


def _stepwise(x: Array, y: Array, evidence: int) -> tuple[float, float, list[int]]:
    """Forward selection of monomials, cut where the extended BIC is least (Chen and Chen 2008).

    Gives the share that they explain, that of the linear terms among them, and the columns used.
    """
    count, width = x.shape
    terms: list[tuple[int, ...]] = [(i,) for i in range(width)]
    terms += [(i, j) for j in range(min(width, PAIRED)) for i in range(j)]
    terms += [(i, i) for i in range(min(width, SQUARED))]
    pairs = np.array(terms[width:]).T
    candidates = np.hstack([x, x[:, pairs[0]] * x[:, pairs[1]]])
    candidates -= candidates.mean(axis=0)
    basis, y = np.full((count, 1), count**-0.5), y - y.mean()
    residual, total = y, y @ y
    chosen: list[tuple[int, ...]] = []
    least, best = 0.0, (0.0, 0)
    for _ in range(min(MOST_TERMS, int(evidence / 2.5))):
        sizes = np.einsum("ij,ij->j", candidates, candidates)
        gains = np.where(sizes > 1e-9 * count, (residual @ candidates) ** 2 / (sizes + 1e-300), 0)
        left = np.maximum(residual @ residual - gains, 1e-14 * total) / total
        fit = (evidence - len(chosen) - 2) * np.log(left)
        k = int(np.argmin(fit + 2 * np.log(len(terms) / width) * (np.arange(len(terms)) >= width)))
        if not gains[k]:
            break
        direction = candidates[:, k] / np.sqrt(sizes[k])
        basis, chosen = np.column_stack([basis, direction]), [*chosen, terms[k]]
        residual = residual - direction * (direction @ residual)
        candidates -= np.outer(direction, direction @ candidates)
        lines = sum(len(term) == 1 for term in chosen)
        choices = _log_choices(width, lines) + _log_choices(len(terms), len(chosen) - lines)
        criterion = fit[k] + ENTRY + len(chosen) * np.log(evidence) + 2 * choices
        if criterion < least:
            held_out = residual / np.maximum(1 - (basis**2).sum(axis=1), 1e-6)
            least, best = criterion, max(best, (1 - held_out @ held_out / total, len(chosen)))
        if criterion > least + PATIENCE or left[k] < 1e-7:
            break
        partners = {i for term in chosen for i in term} | set(range(min(width, PARTNERS)))
        new = sorted({tuple(sorted((*terms[k], i))) for i in partners} - set(terms))
        if new:
            more = np.column_stack([x[:, term].prod(axis=1) for term in new])
            candidates, terms = (
                np.hstack([candidates, more - basis @ (basis.T @ more)]),
                terms + new,
            )
    used = sorted({i for term in chosen[: best[1]] for i in term})
    lined = x[:, used] - x[:, used].mean(axis=0)
    linear = y @ lined @ np.linalg.lstsq(lined, y)[0] / total if used else 0.0
    return float(best[0]), float(linear), used


def _log_choices(options: int, taken: int) -> float:
    return -float(np.log(options + 1) + special.betaln(options - taken + 1, taken + 1))
