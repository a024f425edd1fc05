"""The inputs as the numerics see them: a map between physical points and independent variables."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest
from pce_sa.inputs.blocks import Block, Copula
from pce_sa.inputs.conditional import ConditionalBlock
from pce_sa.inputs.copulas import ArchimedeanCopula, GaussianCopula, StudentCopula
from pce_sa.inputs.dirichlet import Dirichlet
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.inputs.laws import MAX_SCORE, DiscreteLaw, Law, Spec, law_from_spec
from pce_sa.inputs.mixture import GaussianMixture
from pce_sa.inputs.records import Records
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.variable import Variable, alternative_variable, mode_variables, variable_for

MODE = "\x1e"  # joins a field's name to the number of a mode


@dataclass(frozen=True, eq=False)
class Space:
    """Points come in three forms, all (n, d): physical x, normal scores w, standardised xi.

    An independent input is its own variable. The variables in the positions of a block are
    hidden ones, and mean nothing one by one; but in the `direct` form, a copula's members are
    their own variables too. A Choice's x is the position of its label.

    The columns of a random field are its modes: the first in the field's own position, and the
    others after all inputs. So there may be more columns than `names`. A fit may give a field
    other variables, which are its modes in one of the `rotations`.
    """

    names: tuple[str, ...]
    variables: tuple[Variable, ...]
    blocks: tuple[tuple[list[int], Block], ...] = ()
    fixed: Mapping[str, Any] = field(default_factory=dict)
    named: bool = True
    direct: bool = False
    seeds: tuple[str, ...] = ()  # the names of a stochastic model's seeds
    fields: Mapping[str, KarhunenLoeve] = field(default_factory=dict)
    rotations: Mapping[str, Array] = field(default_factory=dict)  # xi = modes @ rotation
    records: tuple[Records, ...] = ()  # from which some laws were estimated

    def __len__(self) -> int:
        """The number of columns."""
        return len(self.variables)

    def with_fields(self, fields: Mapping[str, KarhunenLoeve]) -> Space:
        variables = list(self.variables)
        for name, own in fields.items():
            variables[self.names.index(name)], *others = mode_variables(name, own.variances)
            variables += others
        return replace(self, variables=tuple(variables), fields=fields)

    @cached_property
    def owners(self) -> Array:
        """For each column, the position of its input."""
        further = ([self.names.index(name)] * (len(own) - 1) for name, own in self.fields.items())
        return np.array([*range(len(self.names)), *itertools.chain(*further)])

    def columns_of(self, name: str) -> Array:
        return np.flatnonzero(self.owners == self.names.index(name))

    def by_input(self, values: Array, axis: int = -1) -> Array:
        """Sums over each input's columns, which lie along `axis`; of booleans, whether any is."""
        if not self.fields:
            return values
        own = np.moveaxis(values, axis, 0)
        found = own[: len(self.names)].copy()
        for name in self.fields:
            found[self.names.index(name)] = own[self.columns_of(name)].sum(axis=0)
        return np.moveaxis(found, 0, axis)

    @property
    def continuous(self) -> list[int]:
        """Positions of the inputs along which there is a slope: neither discrete nor a field."""
        pairs = enumerate(zip(self.names, self.variables))
        return [i for i, (name, own) in pairs if not own.discrete and name not in self.fields]

    @property
    def width(self) -> int:
        """The number of columns, less a field's small modes."""
        return sum(not variable.is_minor for variable in self.variables)

    def refuse_fields(self, what: str, remedy: str, among: Iterable[str] | None = None) -> None:
        if names := [name for name in self.fields if among is None or name in among]:
            raise InputError(f"{what} does not take the RandomField {listing(names)}; {remedy}.")

    def design_scores(self, count: int, rng: np.random.Generator | int) -> Array:
        """Sobol' points. Small modes are random: so many columns would repeat each other."""
        minor = np.array([variable.is_minor for variable in self.variables])
        scores = np.empty((count, len(self)))
        scores[:, ~minor] = sobol_scores(count, self.width, rng)
        if minor.any():  # a stream each, so that one more mode leaves the others as they were
            streams = np.random.default_rng(rng).spawn(1)[0].spawn(int(minor.sum()))
            scores[:, minor] = np.transpose([own.normal(size=count) for own in streams])
        return scores

    @property
    def dependent(self) -> list[int]:
        """Positions of the inputs that depend on another."""
        return sorted(member for members, _ in self.blocks for member in members)

    @property
    def conditional(self) -> list[int]:
        """Positions of the inputs whose range may move with other inputs."""
        return [i for m, block in self.blocks if isinstance(block, ConditionalBlock) for i in m]

    @cached_property
    def laws(self) -> list[Law]:
        """The law of each physical input."""
        laws = {i: variable.law for i, variable in enumerate(self.variables)}
        for members, block in self.blocks:
            laws.update(zip(members, block.marginals()))
        return list(laws.values())

    def labels(self, position: int) -> tuple[Any, ...] | None:
        law = self.laws[position]
        return law.labels if isinstance(law, DiscreteLaw) else None

    def positions(self, names: str | Iterable[str]) -> list[int]:
        wanted = (
            [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
        )
        for name in wanted:
            if name not in self.names:
                raise InputError(f"{name!r} is not an uncertain input. {suggest(name, self.names)}")
        if not wanted:
            raise InputError(f"Name at least one input of {listing(self.names)}.")
        return [self.names.index(name) for name in wanted]

    @property
    def column_names(self) -> list[str]:
        """With those of the further modes, as a stored point has them."""
        further = (f"{n}{MODE}{k}" for n, own in self.fields.items() for k in range(1, len(own)))
        return [*(f"{n}{MODE}0" if n in self.fields else n for n in self.names), *further]

    @property
    def all_names(self) -> list[str]:
        """All that the model gets."""
        return [*self.names, *self.fixed, *self.seeds]

    def require_independent(self, method: str) -> None:
        if self.blocks:
            raise InputError(
                f"{method} has no meaning for dependent inputs "
                f"({listing(self.names[i] for i in self.dependent)}); use shapley() or sobol()."
            )

    @property
    def direct_blocks(self) -> list[tuple[list[int], Block]]:
        return [(m, block) for m, block in self.blocks if self.direct and block.nonlinear]

    @property
    def hidden_blocks(self) -> list[tuple[list[int], Block]]:
        return [(m, block) for m, block in self.blocks if not (self.direct and block.nonlinear)]

    def in_direct_form(self) -> Space:
        """For regression, which needs no independent variables. `self` if nothing would change."""
        own = {
            i: variable_for(self.laws[i]) for m, block in self.blocks if block.nonlinear for i in m
        }
        variables = tuple(own.get(i, variable) for i, variable in enumerate(self.variables))
        return replace(self, variables=variables, direct=True) if own else self

    def block_variables(self, members: list[int], block: Block, w: Array) -> Array:
        """A block's standardised variables at its scores."""
        variables = [self.variables[i] for i in members]
        if not (self.direct and block.nonlinear):
            return np.column_stack([v.from_score(z) for v, z in zip(variables, w.T)])
        if isinstance(block, Copula):
            return np.column_stack(
                [v.from_score_quickly(z) for v, z in zip(variables, block.couple(w).T)]
            )
        return np.column_stack([v.standardise(x) for v, x in zip(variables, block.physical(w).T)])

    def from_scores(self, w: Array) -> Array:
        xi = np.column_stack([v.from_score(z) for v, z in zip(self.variables, w.T)])
        for members, block in self.direct_blocks:
            xi[:, members] = self.block_variables(members, block, w[:, members])
        return xi

    def physical(self, xi: Array) -> Array:
        x = np.column_stack([v.physical(column) for v, column in zip(self.variables, xi.T)])
        for name, rotation in self.rotations.items():
            x[:, self.columns_of(name)] = xi[:, self.columns_of(name)] @ rotation.T
        for members, block in self.hidden_blocks:
            w = np.column_stack([self.variables[i].law.design_score(x[:, i]) for i in members])
            for i, values in zip(members, block.physical(w).T):
                law, free = self.laws[i], i in self.conditional
                if not isinstance(law, DiscreteLaw):
                    values = law.rounded(values) if free else law.rounded(values).clip(*law.support)
                x[:, i] = values
        return x

    def at_scores(self, w: Array) -> Array:
        """Physical points."""
        return self.physical(self.from_scores(w))

    def at_scores_quickly(self, w: Array) -> Array:
        """The same to about 1e-7, for sampling. A fit's rotations are not applied."""
        w = w.clip(-MAX_SCORE, MAX_SCORE)
        x = np.column_stack([v.value_quickly(z) for v, z in zip(self.variables, w.T)])
        for members, block in self.blocks:
            x[:, members] = block.physical(w[:, members])
        return x

    @property
    def redraw_bias(self) -> float:
        return max((block.redraw_bias for _, block in self.blocks), default=0.0)

    def mixer(self, w: Array, fresh: Array) -> Callable[[Array], Array]:
        """Gives physical points that keep some inputs of `w`, and draw the rest given those.

        Its argument says which inputs to keep, for all points (d,) or for each (n, d).
        """
        first, second = self.at_scores(w), self.at_scores(fresh)

        def mixed(keep: Array) -> Array:
            keep = np.broadcast_to(keep[..., self.owners], w.shape).astype(bool)
            scores, redrawn = np.where(keep, w, fresh), False
            for members, block in self.blocks:
                patterns, pattern_of = np.unique(keep[:, members], axis=0, return_inverse=True)
                for k, pattern in enumerate(patterns):
                    if pattern.any() and not pattern.all():
                        cells, redrawn = np.ix_(pattern_of.ravel() == k, members), True
                        scores[cells] = block.redraw(w[cells], pattern, fresh[cells])
            return self.at_scores(scores) if redrawn else np.where(keep, first, second)

        return mixed

    def mixtures(self, w: Array, fresh: Array, keeps: Array) -> Array:
        """The same as scores, (len(keeps), n, d), for each row of `keeps`."""
        mixed = np.where(keeps[:, None, self.owners], w, fresh)
        for members, block in self.blocks:
            for scores, keep in zip(mixed, keeps[:, members]):
                if keep.any() and not keep.all():
                    scores[:, members] = block.redraw(w[:, members], keep, fresh[:, members])
        return mixed

    def scores(self, x: Array) -> Array:
        w = np.column_stack([v.law.to_score(column) for v, column in zip(self.variables, x.T)])
        for members, block in self.blocks:
            w[:, members] = block.scores(x[:, members])
        return self._rotated(w)

    def _rotated(self, values: Array) -> Array:
        for name, rotation in self.rotations.items():
            values[:, self.columns_of(name)] @= rotation
        return values

    def standardise(self, x: Array) -> Array:
        xi = np.column_stack([v.standardise(column) for v, column in zip(self.variables, x.T)])
        for members, block in self.hidden_blocks:
            for i, z in zip(members, block.scores(x[:, members]).T):
                xi[:, i] = self.variables[i].from_score(z)
        return self._rotated(xi)

    def columns(self, x: Array) -> dict[str, Array]:
        """Physical points by name, as the model gets them: labels, whole numbers or floats.

        A field's are rows of values.
        """
        fields = {n: own.values(x[:, self.columns_of(n)]) for n, own in self.fields.items()}
        return {name: fields.get(name, own) for name, own in self.scalars(x).items()}

    def scalars(self, x: Array) -> dict[str, Array]:
        """The same, but a field is only its label."""
        columns = {}
        for i, (name, law) in enumerate(zip(self.names, self.laws)):
            if name in self.fields:
                columns[name] = np.full(len(x), self.fields[name].label)
            elif labels := self.labels(i):
                mixed = len(set(map(type, labels))) > 1
                columns[name] = np.array(labels, object if mixed else None)[x[:, i].astype(int)]
            else:
                whole = isinstance(law, DiscreteLaw) and law.whole and not (x[:, i] % 1).any()
                columns[name] = x[:, i].astype(int if whole else float)
        return columns

    def table(self, x: Array) -> Array:
        """Physical points as users see them: floats, or objects beside labels or fields."""
        if not self.fields and not any(variable.categorical for variable in self.variables):
            return x
        columns = self.columns(x).values()
        cells = (list(own) if own.ndim > 1 else own.astype(object) for own in columns)
        return np.column_stack([np.fromiter(own, object, len(x)) for own in cells])

    def alternatives(self) -> list[Space]:
        """Other sensible choices of variables, for a regression to try."""
        others = [alternative_variable(variable) for variable in self.variables]
        found = []
        for warp in ("none", "score"):
            chosen = tuple(b if b.warp == warp else a for a, b in zip(self.variables, others))
            if any(a is not b for a, b in zip(self.variables, chosen)):
                found.append(replace(self, variables=chosen))
        return found

    def spec(self) -> Spec:
        return {
            "names": list(self.names),
            "variables": [variable.spec() for variable in self.variables],
            "blocks": [[members, block.spec()] for members, block in self.blocks],
            "fixed": dict(self.fixed),
            "named": self.named,
            "direct": self.direct,
            "seeds": list(self.seeds),
        }

    @classmethod
    def from_spec(cls, spec: Spec) -> Space:
        variables = tuple(Variable.from_spec(variable) for variable in spec["variables"])
        blocks = tuple((members, _block_from_spec(block)) for members, block in spec["blocks"])
        return cls(
            tuple(spec["names"]),
            variables,
            blocks,
            spec["fixed"],
            spec["named"],
            spec["direct"],
            tuple(spec.get("seeds", ())),
        )


def _block_from_spec(spec: Spec) -> Block:
    kinds: dict[str, Any] = {
        "gaussian": GaussianCopula,
        "student": StudentCopula,
        "archimedean": ArchimedeanCopula,
        "mixture": GaussianMixture,
        "dirichlet": Dirichlet,
        "conditional": ConditionalBlock,
    }
    arguments = {key: value for key, value in spec.items() if key != "kind"}
    if "laws" in spec:
        arguments["laws"] = [law_from_spec(law) for law in spec["laws"]]
    if "heads" in spec:
        arguments["heads"] = [(members, _block_from_spec(head)) for members, head in spec["heads"]]
    return kinds[spec["kind"]](**arguments)
