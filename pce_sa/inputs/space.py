"""The inputs as the numerics see them: a map between physical points and independent variables."""

from __future__ import annotations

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
from pce_sa.inputs.laws import DiscreteLaw, Law, Spec, law_from_spec
from pce_sa.inputs.mixture import GaussianMixture
from pce_sa.inputs.variable import Variable, alternative_variable, variable_for


@dataclass(frozen=True, eq=False)
class Space:
    """Points come in three forms, all (n, d): physical x, normal scores w, standardised xi.

    An independent input is its own variable. The variables in the positions of a block are
    hidden ones, and mean nothing one by one; but in the `direct` form, a copula's members are
    their own variables too. A Choice's x is the position of its label.
    """

    names: tuple[str, ...]
    variables: tuple[Variable, ...]
    blocks: tuple[tuple[list[int], Block], ...] = ()
    fixed: Mapping[str, Any] = field(default_factory=dict)
    named: bool = True
    direct: bool = False
    seeds: tuple[str, ...] = ()  # the names of a stochastic model's seeds

    def __len__(self) -> int:
        return len(self.names)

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
        for members, block in self.hidden_blocks:
            w = np.column_stack([self.variables[i].law.to_score(x[:, i]) for i in members])
            for i, values in zip(members, block.physical(w).T):
                law, free = self.laws[i], i in self.conditional
                if not isinstance(law, DiscreteLaw):
                    values = law.rounded(values) if free else law.rounded(values).clip(*law.support)
                x[:, i] = values
        return x

    def at_scores(self, w: Array) -> Array:
        """Physical points."""
        return self.physical(self.from_scores(w))

    @property
    def redraw_bias(self) -> float:
        return max((block.redraw_bias for _, block in self.blocks), default=0.0)

    def mixer(self, w: Array, fresh: Array) -> Callable[[Array], Array]:
        """Gives physical points that keep some inputs of `w`, and draw the rest given those.

        Its argument says which to keep, for all points (d,) or for each (n, d).
        """
        first, second = self.at_scores(w), self.at_scores(fresh)

        def mixed(keep: Array) -> Array:
            keep = np.broadcast_to(keep, w.shape).astype(bool)
            scores, redrawn = np.where(keep, w, fresh), False
            for members, block in self.blocks:
                patterns, pattern_of = np.unique(keep[:, members], axis=0, return_inverse=True)
                for k, pattern in enumerate(patterns):
                    if pattern.any() and not pattern.all():
                        cells, redrawn = np.ix_(pattern_of.ravel() == k, members), True
                        scores[cells] = block.redraw(w[cells], pattern, fresh[cells])
            return self.at_scores(scores) if redrawn else np.where(keep, first, second)

        return mixed

    def scores(self, x: Array) -> Array:
        w = np.column_stack([v.law.to_score(column) for v, column in zip(self.variables, x.T)])
        for members, block in self.blocks:
            w[:, members] = block.scores(x[:, members])
        return w

    def standardise(self, x: Array) -> Array:
        xi = np.column_stack([v.standardise(column) for v, column in zip(self.variables, x.T)])
        for members, block in self.hidden_blocks:
            for i, z in zip(members, block.scores(x[:, members]).T):
                xi[:, i] = self.variables[i].from_score(z)
        return xi

    def columns(self, x: Array) -> dict[str, Array]:
        """Physical points by name, as the model gets them: labels, whole numbers or floats."""
        columns = {}
        for i, (name, law) in enumerate(zip(self.names, self.laws)):
            if labels := self.labels(i):
                mixed = len(set(map(type, labels))) > 1
                columns[name] = np.array(labels, object if mixed else None)[x[:, i].astype(int)]
            else:
                whole = isinstance(law, DiscreteLaw) and law.whole and not (x[:, i] % 1).any()
                columns[name] = x[:, i].astype(int if whole else float)
        return columns

    def table(self, x: Array) -> Array:
        """Physical points as users see them: floats, or objects where there are labels."""
        if not any(variable.categorical for variable in self.variables):
            return x
        return np.column_stack([column.astype(object) for column in self.columns(x).values()])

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
