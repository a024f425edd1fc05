"""Which columns of a table are inputs. A column that the others determine is none.

Columns are taken one by one, and each is an input unless those before it explain it. The order
matters, since a = m / b fits as well as m = a b; but only a and b are independent. So the file's
order stands unless another gives more independent inputs, or ones that look more like a design.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pce_sa.arrays import Array
from pce_sa.diagnostics.determination import CLOSE, FEW_LEVELS, SURE, Columns, Relation
from pce_sa.errors import listing
from pce_sa.tables.names import sounds_like_output

# Shares of a column's variance that others explain. Correlated inputs reach 0.74 in published
# tables, and the outputs of smooth simulators mostly exceed 0.9.
FREE, WEAK, HALF, STRONG, DETERMINED = 0.1, 0.3, 0.5, 0.8, 0.99
CURVED = 0.25  # the share beyond a Gaussian copula's, from which dependence looks like a model's
# As log likelihood ratios: a column's evenness that suggests a design, and a gain that is clear.
DESIGNED, CLEAR = 3.0, 6.0
WIDE = 100  # columns, from which the near copies of earlier ones are outputs with no more ado
ASKED = 8  # outputs that are tested for their need of a column


@dataclass(frozen=True)
class Roles:
    """By position. All other columns are outputs."""

    inputs: list[int]
    tied: dict[int, int] = field(default_factory=dict)  # to the input that each repeats
    ambiguity: str = ""


def find_roles(
    names: Sequence[str], columns: Sequence[Array], outputs: Sequence[int], listed: bool
) -> Roles:
    """`columns` vary, and `outputs` are known to be such.

    `listed` says that all others were given as inputs, so that only proof counts against one.
    """
    place = sorted(range(len(names)), key=lambda j: sounds_like_output(names[j]))
    if len(place) > WIDE and not listed:
        place = [place[k] for k in Columns([columns[j] for j in place]).unlike_earlier(STRONG)]
    known = [k for k, j in enumerate(place) if j in outputs]
    table = _Table([names[j] for j in place], Columns([columns[j] for j in place]), known, listed)
    order = [j for j in range(len(place)) if j not in known]
    best = first = _Reading(table, order)
    if len(first.free) < len(order):
        links = dict(zip(order, table.columns.links(order)))
        for rank in (
            lambda j: (-int(table.looks(j) / DESIGNED), links[j]),
            lambda j: j in first.between,
            lambda j: j == order[0],
            lambda j: -j,
        ):
            other = _Reading(table, sorted(order, key=rank), first)
            if other.score > max(best.score, first.score + DESIGNED):
                best = other
    found = best.roles()
    tied = {place[j]: place[i] for j, i in found.tied.items()}
    return Roles(sorted(place[j] for j in found.inputs), tied, found.ambiguity)


def tie(first: Array, second: Array) -> bool:
    """Whether each gives the other: they have one order, or the same few levels."""
    if first.dtype.kind == second.dtype.kind == "f" and len(set(first[:60].tolist())) > FEW_LEVELS:
        signs = np.sign(np.diff(first[:60])) * np.sign(np.diff(second[:60]))
        if signs.min() < 0 < signs.max():  # the quick answer, for most pairs
            return False
    (levels, a), (others, b) = (np.unique(own, return_inverse=True) for own in (first, second))
    if len(levels) != len(others):
        return False
    if len(levels) <= min(FEW_LEVELS, len(a) / 3):
        return len(np.unique(a * len(levels) + b)) == len(levels)
    return bool((a == b).all() or (a + b == len(levels) - 1).all())


@dataclass(frozen=True)
class _Table:
    names: Sequence[str]
    columns: Columns
    known: list[int]
    listed: bool

    def looks(self, j: int) -> float:
        """Like an input."""
        return max(self.columns.evenness(j), 0) - SURE * sounds_like_output(self.names[j])

    def is_odd(self, j: int, relation: Relation) -> bool:
        """Whether it looks less like an input than all of those that explain it."""
        designed = all(self.looks(i) > DESIGNED for i in relation.uses)
        return self.looks(j) < 0 or (designed and self.columns.evenness(j) < 0)

    def is_factor(self, j: int, relation: Relation) -> bool:
        """In a fractional factorial, an input is a product of others but independent of each."""
        levels = self.columns.levels
        few = all(levels(i) == levels(j) <= FEW_LEVELS for i in relation.uses)
        apart = (self.columns.relation(j, [i]).share < FREE for i in relation.uses)
        return few and self.looks(j) > DESIGNED and all(apart)

    def is_needed(self, j: int, inputs: Iterable[int], outputs: Sequence[int]) -> bool:
        """Whether an output is determined with it, but neither without it nor by it alone."""
        others = sorted(set(inputs) - {j})
        for k in _some(outputs):
            left = 1 - self.columns.relation(k, sorted([*others, j])).share
            without = (1 - self.columns.relation(k, part).share for part in (others, [j]))
            if left < 1 - DETERMINED and all(own > 10 * left + 1e-4 for own in without):
                return True
        return False

    def in_words(self, j: int, relation: Relation) -> str:
        uses = listing((self.names[i] for i in sorted(relation.uses)), 5)
        return f"{relation.share:.0%} of the variance of {self.names[j]!r} follows from {uses}"


class _Reading:
    """The columns in one order: each is free of the others, explained by them, or in between.

    One that is to replace the `first`, in the file's order, must explain the columns that it takes
    from the inputs.
    """

    def __init__(self, table: _Table, order: list[int], first: "_Reading | None" = None):
        self._table, self._first = table, first
        self.relations: dict[int, Relation] = {}
        self.free: list[int] = []
        self.between: list[int] = []
        self.score = -np.inf
        for j in order:
            self._place(j, sorted(self.free + self.between))
            if first and j in first.free and j not in self.free and not self._is_explained(j):
                return
        # An output of many inputs may seem free of each one that comes after it.
        for j in [] if table.listed else self.free[:ASKED]:
            others = sorted(set(self.free) - {j})
            if table.columns.relation(j, others).share > STRONG:
                self.free.remove(j)
                self._place(j, others)
        self.score = sum(CLEAR + table.looks(j) for j in self.free) - CLEAR * len(self.between)

    def _place(self, j: int, given: list[int]) -> None:
        own = self.relations[j] = self._table.columns.relation(j, given)
        if own.share < FREE or self._table.is_factor(j, own):
            self.free.append(j)
        elif own.share < STRONG or (
            own.share < DETERMINED and (self._table.listed or own.is_correlation)
        ):
            self.between.append(j)

    def _is_explained(self, j: int) -> bool:
        """Correlated inputs explain each other in part, whichever comes first."""
        table, own = self._table, self.relations[j]
        if j not in self.between or table.listed:
            return j not in self.between
        half, odd = own.share > HALF, table.is_odd(j, own)
        return not own.is_correlation and (half and odd if table.known else half or odd)

    def roles(self) -> Roles:
        table, tied = self._table, self._tied()
        inputs = sorted(set(self.free + self.between) - set(tied))
        outputs = sorted((set(self.relations) - set(inputs) - set(tied)) | set(table.known))
        doubtful: list[int] = []
        if not table.listed:
            late = self._late(inputs, outputs)
            inputs, outputs = [j for j in inputs if j not in late], sorted(outputs + late)
            unexplained = outputs == late[-1:] and late[-1] in self.free
            if unexplained and (table.looks(late[-1]) > DESIGNED or self.between):
                return Roles(
                    inputs,
                    {},
                    f"the last, {table.names[late[-1]]!r}, does not follow from the others",
                )
            doubtful = self._unsure_inputs(inputs, outputs)
        doubtful += self._unsure_outputs(inputs, outputs)
        # The likelier role of a doubtful column that is half explained, to propose.
        for j in (j for j in doubtful[:ASKED] if HALF < self.relations[j].share < DETERMINED):
            needed = not self._first and table.is_needed(j, inputs, [k for k in outputs if k != j])
            inputs = sorted(set(inputs) - {j} | ({j} if needed else set()))
        ambiguity = "; ".join(table.in_words(j, self.relations[j]) for j in doubtful[:3])
        return Roles(inputs, {j: i for j, i in tied.items() if i in inputs}, ambiguity)

    def _tied(self) -> dict[int, int]:
        """Those with the values of an input; or among the inputs, with its order."""
        table, whole, found = self._table, self._table.columns.whole, {}
        for j in set(self.relations) - set(self.free):
            among = table.listed or j < max(self.free) or table.columns.is_text(j)
            only_output = j == len(table.names) - 1 and not (table.listed or table.known)
            for i in () if only_output else sorted(self.relations[j].uses):
                if tie(whole[i], whole[j]) if among else np.array_equal(whole[i], whole[j]):
                    found[j] = i
        return found

    def _late(self, inputs: list[int], outputs: list[int]) -> list[int]:
        """Outputs by their place: after an output, and after all that is plainly an input.

        With no other output, the last column is one; in another order, the last that is not free.
        """
        table = self._table
        numeric = [j for j in self.relations if j in inputs and not table.columns.is_text(j)]
        last = [] if outputs else [j for j in numeric if not self._first or j in self.between][-1:]
        free = sorted(set(self.free) - set(last))
        others = [j for j in range(len(table.names)) if j not in free]
        used = {i for j in _some(others) for i in table.columns.relation(j, free).uses}
        plain = [j for j in free if j in used or table.looks(j) > DESIGNED]
        end = max((j for j in plain if table.looks(j) >= 0), default=-1)
        start = min((j for j in outputs + last if j > end), default=len(table.names))
        gaps = [j for j in inputs if j > end and table.columns.has_gaps(j)]
        return sorted({*last, *gaps, *(j for j in inputs if j > start)})

    def _unsure_inputs(self, inputs: list[int], outputs: list[int]) -> list[int]:
        """Those that may be rough or noisy outputs as well as correlated inputs."""
        table, found = self._table, []
        in_order = not self._first and max(inputs, default=0) < min(outputs, default=0)
        last_free = max(set(self.free) & set(inputs), default=-1)
        for j in (j for j in inputs if j in self.between):
            own, designed = self.relations[j], table.looks(j) > DESIGNED
            # A user who has named every output has also said what the other columns are.
            slight = own.share < (STRONG if own.is_correlation else WEAK)
            placed = j < last_free or (slight and (designed or outputs == table.known))
            likely = placed and (own.is_correlation or not table.is_odd(j, own))
            correlated = in_order and own.share - own.linear < CURVED
            by_chance = designed and own.share < 2 * FREE
            if not (by_chance or (correlated and (likely or table.is_needed(j, inputs, outputs)))):
                found.append(j)
        return found

    def _unsure_outputs(self, inputs: list[int], outputs: list[int]) -> list[int]:
        """Those that another output needs, or that could change places with an input."""
        table, first, found = self._table, self._first, []
        for k, j in enumerate(j for j in outputs if j not in table.known):
            own = self.relations[j]
            if j < max(inputs, default=-1) or (first and j in first.free + first.between):
                explained = own.share > CLOSE or (own.share > HALF and table.looks(j) < 0)
                unsure = not explained or any(self._could_swap(j, i, inputs) for i in own.uses)
                unsure |= bool(
                    first and j in first.free + first.between and self._is_a_coincidence(first)
                )
            elif table.looks(j) < 0:
                unsure = False
            else:
                # Outputs may share their noise, and so seem to need each other.
                tested = own.share < DETERMINED and (k == 0 or FREE < own.share < HALF)
                unsure = tested and table.is_needed(j, inputs, [n for n in outputs if n != j])
            found += [j] * unsure
        return found

    def _is_a_coincidence(self, first: "_Reading") -> bool:
        """An output may happen to be independent of the other inputs, or to look even."""
        looks = [sum(map(self._table.looks, own.free)) for own in (self, first)]
        as_good = not first.between and len(first.free) >= len(self.free)
        return as_good or looks[0] < looks[1] + DESIGNED

    def _could_swap(self, output: int, i: int, inputs: list[int]) -> bool:
        table = self._table
        free = table.columns.relation(output, [k for k in inputs if k != i]).share < FREE
        return free and table.looks(i) < table.looks(output) + DESIGNED


def _some(columns: Sequence[int]) -> list[int]:
    return sorted(columns)[:: -(-len(columns) // ASKED) or 1]
