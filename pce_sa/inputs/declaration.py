"""`Inputs`: the users' description of what is uncertain."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array, Seed
from pce_sa.errors import InputError, listing, whole_number
from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.correlation import correlation_matrix
from pce_sa.inputs.from_salib import is_salib_problem, salib_distributions
from pce_sa.inputs.from_samples import as_table, estimated, measured_columns
from pce_sa.inputs.laws import DiscreteLaw
from pce_sa.inputs.reading import Declared, add_block, naming_input, read_inputs
from pce_sa.inputs.records import Records
from pce_sa.inputs.sampling import seed_of
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import variable_for


class Inputs:
    """Uncertain inputs, checked, with any dependence and groups.

    A plain dict of distributions will do wherever these are not needed.

    Parameters
    ----------
    distributions
        A dict of name to distribution or fixed value, a chaospy joint, or a SALib problem dict. A
        `Series` in place of a distribution is a fixed input signal of an FMU.
    names
        Of the members of a joint, if the model takes keywords.
    correlation
        Of the normal scores, which makes a Gaussian copula: a dict by pair of names, or the whole
        matrix as a DataFrame or as an array in the inputs' order.
    groups
        A dict of label to names, whose joint indices the summary and the report should show.

    Examples
    --------
    >>> Inputs(inputs, correlation={("load", "span"): 0.6})
    Inputs(load, span)
    """

    def __init__(
        self,
        distributions: Any,
        names: Sequence[str] | None = None,
        *,
        correlation: Any = None,
        groups: Mapping[str, Sequence[str]] | None = None,
    ):
        if is_salib_problem(distributions):
            distributions, own_groups = salib_distributions(distributions)
            groups = own_groups if groups is None else groups
        declared = read_inputs(distributions, names)
        if correlation is not None:
            _correlate(declared, correlation_matrix(correlation, declared.names))
        laws = dict(declared.laws)
        for members, block in declared.blocks:
            laws.update(zip(members, block.hidden_laws()))
        variables = []
        for position, name in enumerate(declared.names):
            with naming_input(name):
                variables.append(variable_for(laws[position]))
        named = names is not None or isinstance(distributions, Mapping)
        self._space = Space(
            tuple(declared.names),
            tuple(variables),
            tuple(declared.blocks),
            declared.fixed,
            named,
            seeds=tuple(declared.seeds),
            records=tuple(declared.records),
        ).with_fields(declared.fields)
        self._signals = declared.signals
        self._groups = {
            str(label): [self.names[i] for i in self._space.positions(varying)]
            for label, members in (groups or {}).items()
            if (varying := _varying(members, declared)) or not members
        }

    @classmethod
    def from_samples(cls, table: Any, others: Any = None) -> "Inputs":
        """Inputs that are known by measured records, with the dependence between them.

        Each gets the usual law that suits its records best, with tails that go on beyond them. How
        little so few records say of that law enters every interval and verdict.

        Parameters
        ----------
        table
            A row a record and a column an input: a DataFrame, a dict of columns, an array, or the
            path of a table. NaN is a value that was not measured. Columns that name, number or date
            the records are left out, and one of recurring labels is a `Choice`.
        others
            A dict of further inputs with stated laws, or of fixed values.

        Returns
        -------
        Inputs

        Examples
        --------
        >>> coupons = {"strength": [412, 398, 431, 405, 420, 389, 416]}
        >>> Inputs.from_samples(coupons, {"load": cp.Normal(300, 20)})
        Inputs(strength, load)
        """
        if not isinstance(others, Mapping | None):
            raise InputError(f"others must be a dict of name to distribution; got {others!r:.60}.")
        columns = measured_columns(table := as_table(table))
        if twice := [name for name in others or () if name in columns]:
            raise InputError(f"{listing(twice)} is in both the records and others; keep one.")
        laws, pairs, records = estimated(table, columns)
        return with_records(cls({**laws, **(others or {})}, correlation=pairs), [records])

    @property
    def names(self) -> list[str]:
        """The names of the uncertain inputs, in the order of every table and result.

        Examples
        --------
        >>> Inputs({**inputs, "gravity": 9.81}).names
        ['load', 'span']
        """
        return list(self._space.names)

    def sample(self, runs: int, *, rng: Seed = None) -> Array:
        """Draw quasi-random points from the joint distribution.

        Parameters
        ----------
        runs
            How many.
        rng
            A seed or numpy Generator. The default is a fixed seed.

        Returns
        -------
        numpy.ndarray
            Shape (runs, d). The cell of a random field holds an array.

        Examples
        --------
        >>> Inputs(inputs).sample(5).shape
        (5, 2)
        """
        space, generator = self._space, np.random.default_rng(seed_of(rng))
        scores = space.design_scores(whole_number("runs", runs, 1), generator)
        return space.table(space.physical(space.from_scores(scores)))

    def __len__(self) -> int:
        return len(self._space.names)

    def __repr__(self) -> str:
        return f"Inputs({', '.join(self.names)})"


def with_records(inputs: Inputs, records: Iterable[Records]) -> Inputs:
    """Note that the laws of some of these new inputs were estimated."""
    more = [table for table in records if table.names]
    inputs._space = replace(inputs._space, records=(*inputs._space.records, *more))
    return inputs


def as_inputs(inputs: Any) -> Inputs:
    return inputs if isinstance(inputs, Inputs) else Inputs(inputs)


def space_of(inputs: Any) -> Space:
    return as_inputs(inputs)._space


def signals_of(inputs: Inputs) -> dict[str, Any]:
    return inputs._signals


def groups_of(inputs: Inputs) -> dict[str, list[str]]:
    return inputs._groups


def _varying(names: Any, declared: Declared) -> Any:
    is_list = isinstance(names, Iterable) and not isinstance(names, str)
    return [name for name in names if name not in declared.fixed] if is_list else names


def _correlate(declared: Declared, matrix: Array) -> None:
    members = np.flatnonzero((matrix != 0).sum(axis=1) > 1).tolist()
    for i in members:
        law = declared.laws.get(i)
        if law is None:
            raise InputError(
                f"Input {declared.names[i]!r} is already part of a dependent joint; "
                "state all its dependence in one place."
            )
        if declared.names[i] in declared.fields:
            raise InputError(
                f"Input {declared.names[i]!r} is a RandomField, which cannot be correlated with "
                "another input; let the model add the part that they share."
            )
        if isinstance(law, DiscreteLaw) and law.labels:
            raise InputError(
                f"Input {declared.names[i]!r} is a Choice, whose labels have no order to "
                "correlate; let the model derive the other input from the label."
            )
    if members:
        laws = [declared.laws.pop(i) for i in members]
        add_block(declared, members, GaussianCopula(laws, matrix[np.ix_(members, members)]))
