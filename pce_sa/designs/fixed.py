"""Designs whose points are known before any run."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array, Seed
from pce_sa.designs import rules
from pce_sa.designs.grid import Axis, Grid, Sparse, smolyak_grid, tensor_grid
from pce_sa.errors import InputError, listing, positive_number, suggest, whole_number
from pce_sa.inputs.declaration import space_of
from pce_sa.inputs.recurrence import MAX_DEGREE
from pce_sa.inputs.sampling import seed_of
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable

MAX_RUNS = 1_000_000
MAX_CELLS = 50_000_000  # runs times inputs
RULES = ("gauss", "clenshaw_curtis", "leja")
_CHEAPER = "Try SparseGrid(2), AdaptiveGrid(500) or budget=200, which spend runs where they matter."


def run_limit(space: Space) -> int:
    return min(MAX_RUNS, MAX_CELLS // len(space))


def refuse_fields(space: Space) -> None:
    space.refuse_fields("A grid", "it has too many modes for one. Give budget= or Sample(runs)")


class FixedDesign(ABC):
    @abstractmethod
    def _plan(self, space: Space, seed: int) -> tuple[Array, Grid | None]:
        """The standardised points, and the grid that the first of them form, if any."""

    def points(self, inputs: Any, *, rng: Seed = None) -> Array:
        """Where the model would be run.

        Parameters
        ----------
        inputs
            As for `analyze`.
        rng
            A seed or numpy Generator; only a `Sample` and `extra` runs use it.

        Returns
        -------
        numpy.ndarray
            Shape (n, d).

        Examples
        --------
        >>> FullGrid(1).points(inputs).round(2)
        array([[1.42, 2.42],
               [1.42, 3.58],
               [2.58, 2.42],
               [2.58, 3.58]])
        """
        space = space_of(inputs)
        return space.table(space.physical(self._plan(space, seed_of(rng))[0]))

    def _check_size(self, space: Space, count: int, wording: str = "") -> None:
        if count > run_limit(space):
            size = f"{count:,}" if count < 10**15 else f"about 1e{len(str(count)) - 1}"
            raise InputError(
                f"{self} in {len(space)} inputs takes {wording}{size} "
                f"runs{' or more' * bool(wording)}; the limit is "
                f"{run_limit(space):,}. {_CHEAPER}"
            )


@dataclass(frozen=True, repr=False)
class FullGrid(FixedDesign):
    """Every combination of `order` + 1 Gauss points for each input.

    Parameters
    ----------
    order
        One number, one for each input, or a dict by name. A `Choice` gets all its labels.
    extra
        Further runs off the grid, as for `SparseGrid`.

    Examples
    --------
    >>> len(FullGrid({"load": 4, "span": 2}).points(inputs))
    15
    """

    order: int | Sequence[int] | Mapping[str, int]
    _: KW_ONLY
    extra: int = 0

    def __post_init__(self) -> None:
        check_extra(self)
        _check_each(self, "order", lambda order: whole_number("order", order, 0, MAX_DEGREE))

    def __repr__(self) -> str:
        return f"FullGrid({self.order}{extra_option(self.extra)})"

    def _plan(self, space: Space, seed: int) -> tuple[Array, Grid]:
        refuse_fields(space)
        counts = [
            variable.max_degree + 1 if variable.categorical else _node_count(name, variable, k + 1)
            for name, variable, k in zip(
                space.names, space.variables, _per_input("order", self.order, space)
            )
        ]
        self._check_size(space, math.prod(counts) + self.extra)
        grid = tensor_grid(space.variables, list(map(rules.gauss, space.variables, counts)))
        return _with_extra(grid.xi, space, self.extra, seed), grid


@dataclass(frozen=True, repr=False)
class SparseGrid(FixedDesign):
    """Smolyak's sparse grid.

    Parameters
    ----------
    level
        How far it goes along each input. It never varies more inputs than this together.
    rule
        At level k an input has k + 1 points with "gauss", 2^k + 1 with "clenshaw_curtis" and 2k + 1
        with "leja". The last two are nested: a higher level reuses every run of a lower one.
    weights
        How much each input matters, in order or by name (1 where left out). An input of half the
        largest weight reaches half the level.
    extra
        Further runs off the grid, at the points of ``Sample(extra)``. They show what lies between
        the nodes, and on a model that is not smooth they help far more than the next level.

    Examples
    --------
    >>> len(SparseGrid(3, "leja").points(inputs))
    25
    """

    level: int
    rule: str = "gauss"
    _: KW_ONLY
    weights: Sequence[float] | Mapping[str, float] | None = None
    extra: int = 0

    def __post_init__(self) -> None:
        check_extra(self)
        object.__setattr__(self, "level", whole_number("level", self.level, 0, MAX_DEGREE))
        rule = str(self.rule).strip().lower().replace("-", "_").replace(" ", "_")
        rule = {"cc": "clenshaw_curtis", "gaussian": "gauss"}.get(rule, rule)
        if rule not in RULES:
            raise InputError(f"rule must be one of {listing(RULES)}; got {self.rule!r}.")
        object.__setattr__(self, "rule", rule)
        if self.weights is not None:
            _check_each(self, "weights", lambda weight: positive_number("Each weight", weight))

    def __repr__(self) -> str:
        rule = "" if self.rule == "gauss" else f", rule={self.rule!r}"
        weights = "" if self.weights is None else f", weights={self.weights}"
        return f"SparseGrid({self.level}{rule}{weights}{extra_option(self.extra)})"

    def _levels(self, space: Space) -> tuple[list[list[int]], list[float]]:
        """Each input's nodes by level, and what a level of it costs."""
        weights = _per_input("weights", 1.0 if self.weights is None else self.weights, space, 1.0)
        costs = [max(weights) / weight for weight in weights]
        counts = [
            self._counts(name, variable, int(self.level / cost + 1e-9))
            for name, variable, cost in zip(space.names, space.variables, costs)
        ]
        return counts, costs

    def _size(self, space: Space) -> int:
        """About how many runs it takes; an error if the inputs do not allow it."""
        count = self._count_runs(space, *self._levels(space)) + self.extra
        self._check_size(space, count, "some ")
        return count

    def _plan(self, space: Space, seed: int) -> tuple[Array, Grid]:
        refuse_fields(space)
        self._size(space)
        counts, costs = self._levels(space)
        axes = list(map(self._axis, space.names, space.variables, counts))
        levels = list(_levels_within(self.level + 1e-9, costs, [len(c) - 1 for c in counts]))
        grid = smolyak_grid(axes, levels, nested=self.rule != "gauss")
        return _with_extra(grid.xi, space, self.extra, seed), grid

    def _counts(self, name: str, variable: Variable, top: int) -> list[int]:
        """Nodes at each level, until a discrete input has shown all its values."""
        counts = [1]
        while len(counts) <= top and not variable.exhausted_at(counts[-1] - 1):
            k = len(counts)
            wanted = {"gauss": k + 1, "leja": 2 * k + 1, "clenshaw_curtis": 2**k + 1}[self.rule]
            every_label = variable.max_degree + 1
            counts.append(
                every_label if variable.categorical else _node_count(name, variable, wanted)
            )
        return counts

    def _count_runs(self, space: Space, counts: list[list[int]], costs: list[float]) -> int:
        """Count without building, and stop once past the limit. Exact for nested rules."""
        runs_by_cost = Counter({0.0: 1})
        for variable, along, cost in zip(space.variables, counts, costs):
            added = np.diff(along, prepend=0).tolist()
            if self.rule == "gauss" and not variable.categorical:
                shares_centre = abs(variable.recurrence.alpha[:3]).max() < 1e-7
                added[1:] = [n - n % 2 * int(shares_centre) for n in along[1:]]
            extended: Counter[float] = Counter()
            for spent, runs in runs_by_cost.items():
                for k, new in enumerate(added):
                    if spent + k * cost <= self.level + 1e-9:
                        extended[round(spent + k * cost, 10)] += runs * new
            runs_by_cost = extended
            if runs_by_cost.total() > run_limit(space):
                break
        return runs_by_cost.total()

    def _axis(self, name: str, variable: Variable, counts: list[int]) -> Axis:
        if (
            variable.categorical
            or self.rule == "leja"
            or (variable.discrete and self.rule != "gauss")
        ):
            sequence = rules.leja(variable, counts[-1])
            return Axis(variable, [sequence[:count] for count in counts])
        if self.rule == "gauss":
            return Axis(variable, [rules.gauss(variable, count) for count in counts])
        if not variable.compact:
            raise InputError(
                f"Clenshaw-Curtis nodes do not suit input {name!r}, which is unbounded or has "
                'long thin tails. Use rule="leja" (nested too) or rule="gauss".'
            )
        return Axis(variable, [rules.clenshaw_curtis(variable, count) for count in counts])


@dataclass(frozen=True, repr=False)
class Sample(FixedDesign):
    """Scrambled Sobol' points, which are fitted by regression. A larger sample extends a smaller.

    Parameters
    ----------
    runs
        How many.

    Examples
    --------
    >>> analyze(model, inputs, Sample(16)).runs
    16
    """

    runs: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "runs", whole_number("runs", self.runs, 1))

    def __repr__(self) -> str:
        return f"Sample({self.runs})"

    def _plan(self, space: Space, seed: int) -> tuple[Array, None]:
        self._check_size(space, self.runs)
        return space.from_scores(space.design_scores(self.runs, seed)), None


def check_extra(design: Any) -> None:
    object.__setattr__(design, "extra", whole_number("extra", design.extra, 0, MAX_RUNS))


def extra_option(extra: int) -> str:
    return f", extra={extra}" if extra else ""


def _with_extra(nodes: Array, space: Space, extra: int, seed: int) -> Array:
    return np.vstack([nodes, Sample(extra)._plan(space, seed)[0]]) if extra else nodes


def _node_count(name: str, variable: Variable, wanted: int) -> int:
    count = min(wanted, len(variable.law.atoms[0])) if variable.discrete else wanted
    if count > variable.max_degree + 1:
        raise InputError(
            f"Input {name!r} supports up to {variable.max_degree + 1} points, and this design "
            f"asks for {count}. Lower the order or level."
        )
    return count


def _levels_within(
    allowance: float, costs: Sequence[float], tops: Sequence[int], first: int = 0
) -> Iterator[Sparse]:
    yield ()
    for axis in range(first, len(costs) if allowance >= 1 else 0):
        for k in range(1, min(tops[axis], int(allowance / costs[axis])) + 1):
            for rest in _levels_within(allowance - k * costs[axis], costs, tops, axis + 1):
                yield ((axis, k), *rest)


def _check_each(design: FixedDesign, field: str, check: Any) -> None:
    given = getattr(design, field)
    if isinstance(given, Mapping):
        checked = {name: check(value) for name, value in given.items()}
    elif isinstance(given, Iterable) and not isinstance(given, str):
        checked = tuple(map(check, given))  # type: ignore[assignment]
    else:
        checked = check(given)
    object.__setattr__(design, field, checked)


def _per_input(field: str, given: Any, space: Space, default: float | None = None) -> list[Any]:
    if isinstance(given, Mapping):
        for name in given.keys() - set(space.names):
            raise InputError(
                f"{field} names {name!r}, which is no uncertain input. {suggest(name, space.names)}"
            )
        values = [given.get(name, default) for name in space.names]
    else:
        values = list(given) if isinstance(given, tuple) else [given] * len(space)
    if len(values) != len(space) or None in values:
        raise InputError(f"{field} needs a value for each of {listing(space.names)}; got {given}.")
    return values
