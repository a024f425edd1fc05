"""The variance of any cheap function, split by pick-freeze sampling on Sobol' points."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, special

from pce_sa.arrays import EPSILON, Array, blocks, share, share_or_zero
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.tuning import LARGE_SAMPLE, SAMPLE
from pce_sa.surrogate.variance.decomposition import (
    MINOR_VARIANCE,
    Decomposition,
    refuse_interactions,
)

# Consecutive parts of one Sobol' sequence, whose scatter gives the error; Student's t for them.
PARTS = 16
T_PARTS = float(special.stdtrit(PARTS - 1, 0.975))
LEAST_RATIO = 0.1
WORK = 3 * 2**31  # multiplications: some seconds


class PickFreeze(Decomposition):
    """`function` takes physical points and costs about `cost` multiplications for each.

    The sample is doubled until every index is within `target`, or the work is spent.
    """

    def __init__(
        self, space: Space, function: Callable[[Array], Array], cost: float, target: float
    ):
        self.space, self._function = space, function
        cost += 200 * space.width + 20 * (len(space) - space.width)
        cost += sum(3 * block.cost for _, block in space.blocks)
        most = min(WORK / cost / 4 / (len(space.names) + 1), 2 * LARGE_SAMPLE)
        self._offset = function(space.at_scores(np.zeros((1, len(space)))))[0]
        singles, self._count = [[i] for i in range(len(space.names))], SAMPLE
        sums, moments = self._sums(singles, 0, self._count, PARTS)
        while True:
            self._conclude(sums, moments)
            major = self.variance >= MINOR_VARIANCE * self.variance.max()
            within = np.max(self.sampling_margins, initial=0, where=major) <= target
            if within or self._count >= most:
                return
            more, added = self._sums(singles, self._count, 2 * self._count, PARTS // 2)
            sums, moments = np.vstack([sums[::2] + sums[1::2], more]), moments + added
            self._count *= 2

    def _conclude(self, sums: Array, moments: Array) -> None:
        shift, square = moments[1:] / moments[0]
        self.mean, variance = self._offset + shift, square - shift**2
        self.variance = np.where(variance > (16 * EPSILON * self.mean) ** 2, variance, 0)
        whole = sums.sum(axis=0)
        shares = share(whole[:2], whole[2] * (self.variance > 0))
        # By the delta method for a ratio, each part adds this much to the error of a share.
        errors = np.nan_to_num(share(sums[:, :2] - shares * sums[:, 2:], whole[2]))
        small, large = (
            ndimage.uniform_filter1d(parts.var(axis=0, ddof=1) * len(parts), 9, axis=-1).clip(0)
            for parts in (errors, errors.reshape(4, -1, *errors.shape[1:]).sum(axis=1))
        )
        # Sobol' points converge faster than random ones. `gain` measures by how much, from
        # sixteenths of the sample to quarters; half as much is assumed from there to the whole.
        gain = share_or_zero(large.sum(axis=(0, 1)), small.sum(axis=(0, 1)))
        gain = gain.clip(LEAST_RATIO if len(gain) > 1 else 1, 1)  # one column cannot show it
        self.shares = shares.clip(0, 1)
        self.sampling_margins = T_PARTS * np.sqrt(small * gain**1.5) + self.space.redraw_bias
        if len(gain) == 1:  # where a few samples make the variance, their scatter shows no error
            largest = share_or_zero(sums[:, 2].max(axis=0), whole[2])
            self.sampling_margins += np.maximum(largest - 2 / PARTS, 0)

    def _scores(self, count: int, samples: int = 2, seed: int = 0) -> list[Array]:
        points = sobol_scores(count, samples * len(self.space), rng=seed)
        return np.hsplit(points, samples)

    def _sums(
        self, groups: Sequence[Sequence[int]], start: int, stop: int, parts: int
    ) -> tuple[Array, Array]:
        """(parts, closed | total | variance, groups, columns), and the sums of powers 0 to 2."""
        space, columns = self.space, len(self._offset)
        sums, moments = np.zeros((parts, 3, len(groups), columns)), np.zeros((3, columns))
        first, second = (w[start:] for w in self._scores(stop))
        size = (stop - start) // parts
        step = min(2 ** int(np.log2(max(2**17 / columns, 1))), 2**13, stop - start)
        for begin in range(0, stop - start, step):
            rows = slice(begin, begin + step)
            mixed = space.mixer(first[rows], second[rows])
            a, b = (
                self._function(mixed(np.full(len(space.names), k))) - self._offset for k in (1, 0)
            )
            into = sums[begin // size :][: max(step // size, 1)]
            for g, members in enumerate(groups):
                inside = np.isin(np.arange(len(space.names)), members)
                p, q = (self._function(mixed(keep)) - self._offset for keep in (inside, ~inside))
                shaped = (v.reshape(len(into), -1, columns) for v in (a, b, p, q))
                into[:, :, g] += np.stack(pick_freeze_sums(not space.blocks, *shaped), axis=1)
                for v in (p, q, a, b)[: 2 if g else 4]:
                    moments += [np.full(columns, len(v)), v.sum(0), np.einsum("nc,nc->c", v, v)]
        return sums, moments

    def _shares(self, groups: Sequence[Sequence[int]], count: int) -> Array:
        sums = self._sums(groups, 0, count, 1)[0][0]
        return share(sums[:2], sums[2] * (self.variance > 0))

    def closed(self, members: Sequence[int]) -> Array:
        if len(members) == 1:
            return self.shares[0, members[0]]
        return self._shares([members], self._count)[0, 0].clip(0, 1)

    def total(self, members: Sequence[int]) -> Array:
        if len(members) == 1:
            return self.shares[1, members[0]]
        return self._shares([members], self._count)[1, 0].clip(0, 1)

    def interaction(self, members: Sequence[int]) -> Array:
        refuse_interactions(self.space, members)
        return super().interaction(members).clip(0, 1)

    def pairs(self) -> Array:
        width = len(self.space.names)
        refuse_interactions(self.space, range(width))
        pairs = list(itertools.combinations(range(width), 2))
        count = max(self._count >> int(np.log2(width + 1)), 256)
        closed = self._shares([*zip(range(width)), *pairs], count)[0]
        first, second = np.triu_indices(width, 1)
        return (closed[width:] - closed[first] - closed[second]).clip(0, 1)

    def shapley(self, seed: int) -> tuple[Array, Array]:
        """One random order of the inputs for each sample (Goda 2021)."""
        width, count = len(self.space.names), self._count
        first, second, order = self._scores(count, 3, seed)
        ranks = order[:, :width].argsort(axis=1).argsort(axis=1)
        if self.space.blocks:  # each order needs conditional laws of its own
            ranks = np.repeat(ranks[: PARTS**2], count // PARTS**2, axis=0)
        sums = np.zeros((PARTS, width, len(self._offset)))
        for part, rows in enumerate(np.split(np.arange(count), PARTS)):
            for block in (rows[some] for some in blocks(len(rows), len(self._offset), 2**18)):
                mixed = self.space.mixer(first[block], second[block])
                whole, before = self._function(mixed(ranks[block] >= 0)), 0.0
                for k in range(width):
                    after = (whole - self._function(mixed(ranks[block] > k))) ** 2
                    sums[part] += (ranks[block] == k).T @ (after - before)
                    before = after
        total = sums.sum(axis=(0, 1)) * (self.variance > 0)
        effects = share(sums.sum(axis=0), total)
        scatter = share(sums - effects * sums.sum(axis=1, keepdims=True), total).std(axis=0, ddof=1)
        return effects, np.nan_to_num(scatter) * np.sqrt(PARTS)


def pick_freeze_sums(independent: bool, a: Array, b: Array, p: Array, q: Array) -> list[Array]:
    """Sums in proportion to the closed, total and whole variance.

    `p` shares the group's inputs with `a`, and `q` the others; the rest are drawn as for `b`. For
    independent inputs they are of 2 (a - q)(p - b), (a - q)^2 + (p - b)^2, (a - b)^2 + (p - q)^2.
    """

    def dot(left: Array, right: Array) -> Array:
        return np.einsum("pnc,pnc->pc", left, right)

    first, other, whole = a - q, p - b, a - b
    if independent:  # Azzini, Mara and Rosati (2021): exact where the group has no interactions
        cross = p - q
        total = dot(first, first) + dot(other, other)
        return [2 * dot(first, other), total, dot(whole, whole) + dot(cross, cross)]
    # The mean of Saltelli's and Jansen's estimates, as in Kucherenko et al. (2012).
    rest, spread = a - p, dot(whole, whole)
    return [2 * dot(a, other) + spread - dot(rest, rest), 2 * dot(first, first), 2 * spread]
