"""Which columns of a table are inputs, where its values leave only one reading.

A reading is a set of inputs. It stands if no column could have the other role, and no output could
change places with an input: a = m / b fits as well as m = a b, but only a and b are independent.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import comb, log

import numpy as np

from pce_sa.arrays import Array
from pce_sa.diagnostics.determination import CLEAR, CLOSE, FEW_LEVELS, Columns, Relation
from pce_sa.errors import listing
from pce_sa.tables.names import sounds_like_output

# Shares of a column's variance that others explain. Correlated inputs reach 0.8 in published
# tables, and the outputs of smooth simulators mostly exceed 0.9.
FREE, WEAK, HALF, STRONG, DETERMINED = 0.15, 0.3, 0.5, 0.8, 0.99
CURVED = 0.25  # the share beyond a Gaussian copula's, from which dependence looks like a model's
GAIN = 3.0  # the ratio of two unexplained shares, from which one fit is the better
ROWS_AN_INPUT = 10  # the usual size of a study; with fewer, an output may well go unexplained
ASKED = 8  # outputs that are tested for their need of a column
SHOWN = 3  # doubts about a reading

Doubt = tuple[str, set[int]]  # in words, and the columns whose roles it would change


@dataclass(frozen=True)
class Roles:
    """By position. A reading lists its inputs. With no `doubt`, there is only one."""

    readings: list[list[int]]
    tied: dict[int, int]  # to the earlier column that each repeats, and whose role it shares
    doubt: str = ""


def find_roles(
    names: Sequence[str], columns: Columns, outputs: Collection[int], listed: bool
) -> Roles:
    """The `columns` that have `names` vary, and `outputs` are known to be such.

    `listed` says that all others were given as inputs, so that only proof counts against one.
    """
    unknown = [j for j in range(len(names)) if j not in outputs]
    needs_output = not (outputs or listed)
    tied = _tied(columns, unknown[: len(unknown) - needs_output], listed)
    unknown = [j for j in unknown if j not in tied]
    most = len(unknown) - needs_output
    if most < 1:
        return Roles([[]], tied)
    table = _Table(names, columns, unknown, sorted(outputs), listed)
    tried: dict[tuple[int, ...], list[Doubt]] = {}
    for inputs in table.candidates(most):
        if tuple(inputs) not in tried:
            tried[tuple(inputs)] = list(islice(_Reading(table, inputs).doubts(), SHOWN))
            if not tried[tuple(inputs)]:
                return Roles([inputs], tied)
    (first, doubts), *rivals = tried.items()
    fair = [inputs for inputs, _ in rivals if _Reading(table, list(inputs)).explains_most()]
    changes = [moved for _, moved in doubts]
    changed = [tuple(sorted(moved ^ set(first))) for moved in [*changes, set().union(*changes)]]
    readings = dict.fromkeys(r for r in [first, *fair, *changed] if 0 < len(r) <= most)
    return Roles(
        [list(inputs) for inputs in (readings if len(readings) > 1 else tried)],
        tied,
        "; ".join(words for words, _ in doubts),
    )


def tie(first: Array, second: Array) -> bool:
    """Whether each gives the other: they have one order, or the same few levels."""
    if first.dtype.kind == second.dtype.kind == "f" and len(set(first[:60].tolist())) > FEW_LEVELS:
        signs = np.sign(np.diff(first[:60])) * np.sign(np.diff(second[:60]))
        if signs.min() < 0 < signs.max():  # the quick answer, for most pairs
            return False
    (levels, a), (others, b) = (np.unique(each, return_inverse=True) for each in (first, second))
    if len(levels) != len(others):
        return False
    if len(levels) <= min(FEW_LEVELS, len(a) / 3):
        return len(np.unique(a * len(levels) + b)) == len(levels)
    return bool((a == b).all() or (a + b == len(levels) - 1).all())


def _tied(columns: Columns, among: list[int], listed: bool) -> dict[int, int]:
    """A number that only rises with another may be its output, unless both were `listed`."""
    tied: dict[int, int] = {}
    for k, j in enumerate(among):
        for i in (i for i in among[:k] if i not in tied):
            same = tie if listed or columns.is_text(i) or columns.is_text(j) else np.array_equal
            if same(columns.whole[i], columns.whole[j]):
                tied[j] = i
                break
    return tied


@dataclass(frozen=True)
class _Table:
    names: Sequence[str]
    columns: Columns
    unknown: list[int]
    outputs: list[int]
    listed: bool

    def candidates(self, most: int) -> Iterator[list[int]]:
        """Those before the first output, those most like a design, and those after the last."""
        columns, unknown = self.columns, self.unknown
        if self.listed:
            yield self._unexplained(unknown)
        else:
            yield from (self._leading(unknown, most, share) for share in (STRONG, HALF))
        links = dict(zip(unknown, columns.links(unknown)))
        order = sorted(unknown, key=lambda j: (not columns.is_designed(j), links[j]))
        yield sorted(self._unexplained(order)[:most])
        if not self.listed:
            yield self._leading(unknown[::-1], most, HALF)

    def _leading(self, order: list[int], most: int, share: float) -> list[int]:
        """The columns up to one that follows from them, or to the end of a stratified design."""
        for k in range(1, most):
            before, after = sorted(order[:k]), order[k:]
            # One column shows no design, and rounding hides an input's strata.
            can_tell = k > 1 and self.columns.levels(after[0]) > 0.9 * self.columns.rows
            apart = (self.is_apart(j, before) or self.follows(j, before, share) for j in after)
            if self.follows(after[0], before, share) or (can_tell and all(apart)):
                return before
        return sorted(order[:most])

    def _unexplained(self, order: list[int]) -> list[int]:
        inputs: list[int] = []
        for j in order:
            if not self.follows(j, sorted(inputs)):
                inputs.append(j)
        return inputs

    def follows(self, j: int, given: list[int], share: float = STRONG) -> bool:
        """Whether it depends on them in another way, or more closely, than correlated inputs do."""
        relation = self.dependence(j, given)
        if self.listed or relation.share > DETERMINED:
            return relation.share > DETERMINED
        curved = relation.share > relation.linear + CURVED
        return curved or (relation.share > share and not relation.is_correlation)

    def dependence(self, j: int, given: list[int]) -> Relation:
        """In a fractional factorial, an input is a product of others but independent of each."""
        columns, relation = self.columns, self.columns.relation(j, given)
        few = all(columns.levels(i) == columns.levels(j) <= FEW_LEVELS for i in relation.uses)
        pairwise_free = (columns.relation(j, [i]).share < FREE for i in relation.uses)
        return Relation() if few and columns.is_designed(j) and all(pairwise_free) else relation

    def is_apart(self, j: int, inputs: list[int]) -> bool:
        """Whether they are stratified, as in a Latin hypercube, and it plainly is not."""
        strata = self.columns.stratification
        if self.columns.has_levels(j) or strata(j) > CLEAR / 2:
            return False
        return bool(np.median([strata(i) for i in inputs]) > CLEAR)


class _Reading:
    """Where the values say nothing, a column's place may: inputs mostly come first."""

    def __init__(self, table: _Table, inputs: list[int]):
        self._table, self._columns, self._inputs = table, table.columns, inputs
        self._guessed = [j for j in table.unknown if j not in inputs]
        self._outputs = sorted(self._guessed + table.outputs)
        self._in_order = all(j > inputs[-1] for j in self._outputs)
        self._is_grid = table.columns.is_grid(inputs)

    def doubts(self) -> Iterator[Doubt]:
        names = self._table.names
        if not self._table.listed:
            yield from ((self._in_words(i), {i}) for i in self._doubtful_inputs())
            yield from ((self._in_words(j), {j}) for j in self._guessed if self._may_be_input(j))
        for j in self._guessed:
            for i in sorted(self._relation(j).uses):
                if self._could_swap(i, j):
                    yield f"{names[j]!r} may follow from {names[i]!r}, or the reverse", {i, j}

    def explains_most(self) -> bool:
        """Of the columns that it takes for outputs."""
        return 2 * sum(self._relation(j).share < HALF for j in self._guessed) <= len(self._guessed)

    def _others(self, j: int) -> list[int]:
        return [i for i in self._inputs if i != j]

    def _some_outputs(self, but: int) -> list[int]:
        outputs = [k for k in self._outputs if k != but]
        return outputs[:: len(outputs) // ASKED + 1]

    def _relation(self, j: int) -> Relation:
        return self._table.dependence(j, self._others(j))

    def _in_words(self, j: int) -> str:
        names, relation = self._table.names, self._relation(j)
        if relation.share < FREE:
            return f"{names[j]!r} may be an input, or an output that the others do not explain"
        uses = listing((names[i] for i in sorted(relation.uses)), 5)
        return f"{relation.share:.0%} of the variance of {names[j]!r} follows from {uses}"

    def _doubtful_inputs(self) -> Iterator[int]:
        """Those that may as well be rough or noisy outputs."""
        table, columns, inputs = self._table, self._columns, self._inputs
        used = {i for j in self._outputs for i in self._relation(j).uses}
        free = [i for i in inputs if self._relation(i).share < FREE]
        plain = [i for i in free if i in used or columns.is_designed(i)]
        together = not any(inputs[0] < j < inputs[-1] for j in self._outputs)
        placed = self._in_order or (together and not self._guessed)
        enough_rows = len(columns.whole[0]) >= ROWS_AN_INPUT * len(inputs)
        for i in inputs:
            enclosed = bool(plain) and plain[0] < i < plain[-1]
            if table.is_apart(i, inputs) and not (i in used and i in free):
                certain = False
            elif self._is_grid:
                certain = True
            elif i in free and columns.is_designed(i):
                laid_out = columns.has_levels(i) or columns.stratification(i) > CLEAR
                certain = placed or laid_out or i in used  # a rough output may look uniform
            elif not placed or sounds_like_output(table.names[i]):
                certain = False
            elif i in free:
                odd = columns.has_levels(i) or all(map(columns.is_designed, self._others(i)))
                certain = i in used or enclosed or (self._in_order and enough_rows and not odd)
            else:
                certain = not table.follows(i, self._others(i)) and (
                    (enclosed and i in used)
                    or columns.stratification(i) > CLEAR
                    or self._is_needed(i, CLOSE)
                )
            if not certain:
                yield i

    def _may_be_input(self, j: int) -> bool:
        """An inert one, or one that is correlated with others."""
        columns, inputs, relation = self._columns, self._inputs, self._relation(j)
        if columns.is_text(j) and not columns.is_designed(j):  # a remark, unless an output uses it
            given = sorted([*inputs, j])
            return any(j in columns.relation(k, given).uses for k in self._some_outputs(j))
        apart = self._table.is_apart(j, inputs)
        if relation.share > (STRONG if apart else DETERMINED):
            return False
        if self._is_needed(j, DETERMINED):
            return True
        if not self._in_order:
            return relation.share < STRONG or relation.is_correlation
        whole_grid = self._is_grid and columns.points(inputs) == columns.rows
        if whole_grid or apart:
            return False
        if all(map(columns.is_designed, inputs)) and not columns.is_designed(j):
            return relation.share < WEAK and len(self._outputs) > 1
        least = STRONG if columns.is_designed(j) else WEAK
        return relation.share < least or (relation.is_correlation and relation.share < CLOSE)

    def _is_needed(self, j: int, share: float) -> bool:
        """Whether it takes an output to that `share`, which neither it nor the inputs do alone."""
        others, relation = self._others(j), self._columns.relation
        for k in self._some_outputs(j):
            left = 1 - relation(k, sorted([*others, j])).share
            without = (1 - relation(k, part).share for part in (others, [j]))
            if left < 1 - share and all(rest > GAIN * left + 1e-4 for rest in without):
                return True
        return False

    def _could_swap(self, i: int, j: int) -> bool:
        """Whether the input `i` may be the output, with `j` as an input in its place.

        The log odds against it are n (I_j - I_i), for the mutual information I = -log(1 - R²) / 2
        with the other inputs; plus those of the two columns' spread, and of the columns' order.
        """
        table, columns, others = self._table, self._columns, self._others(i)
        swapped = sorted([*others, j])
        if self._is_grid and not columns.is_grid(swapped):
            return False
        left = [max(1 - table.dependence(k, others).share, 1e-6) for k in (i, j)]
        odds = columns.rows / 2 * log(left[0] / left[1])
        # Where inputs are correlated, an output may by chance be freer than they are.
        exposed = not self._in_order if table.listed else i == 0 and left[0] < CLOSE
        if exposed and not columns.is_designed(i):
            odds = min(odds, 0)
        odds += columns.stratification(i) - columns.stratification(j)
        if self._in_order or table.listed:  # an output that saturates looks even too
            odds += columns.evenness(i) - columns.evenness(j)
        if self._in_order and swapped != table.unknown[-len(swapped) :]:
            odds += log(comb(len(table.unknown), len(swapped)))
        if odds > CLEAR:
            return False
        forward, backward = self._relation(j).share, columns.relation(i, swapped).share
        return 1 - backward < max(2 * (1 - forward), 0.05)
