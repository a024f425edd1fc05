"""The joint laws that the records of some inputs leave possible, as draws.

The few records are an uncertainty like the few runs. A question is asked under each draw, or once
under their mixture, the predictive law, and then weighted for each.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.laws import STANDARD_NORMAL, DiscreteLaw, Law, TabulatedLaw
from pce_sa.inputs.records import DRAWS, SCORES, Marginals
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import variable_for


@dataclass(frozen=True, eq=False)
class _Group:
    """Columns that are independent of all others, under a Gaussian copula in each draw."""

    columns: list[int]
    marginals: list[Marginals]
    correlations: Array | None  # (draws, columns, columns)

    @cached_property
    def roots(self) -> Array | None:
        if self.correlations is None:
            return None
        sizes, vectors = np.linalg.eigh(self.correlations)
        return (vectors * np.sqrt(sizes)[:, None]) @ vectors.mT

    @cached_property
    def quantiles(self) -> list[Array]:
        """Physical ones of each column, (draws, scores)."""
        fine, tables = np.linspace(-12, 12, 2401), []
        for marginal in self.marginals:
            if isinstance(marginal.reference, DiscreteLaw) or marginal.reference is STANDARD_NORMAL:
                tables.append(marginal.tables)  # they are looked up afterwards, if at all
            else:
                tables.append(np.interp(marginal.tables, fine, marginal.reference.from_score(fine)))
        return tables


@dataclass(frozen=True, eq=False)
class PlausibleInputs:
    space: Space
    counts: dict[str, int]  # of each input's records

    @classmethod
    def of(cls, space: Space) -> PlausibleInputs | None:
        """None if no input is known by records."""
        counts = {name: table.count(name) for table in space.records for name in table.names}
        fields = space.fields.items()
        counts |= {name: len(field.records) for name, field in fields if field.records is not None}
        return cls(space, counts) if counts else None

    @cached_property
    def groups(self) -> list[_Group]:
        space, groups = self.space, []
        marginals: dict[int, Marginals] = {}
        for records in space.records:
            columns = space.positions(records.names)
            for name, i in zip(records.names, columns):
                marginals[i] = records.marginals(name, space.laws[i])
            ordered = [i for i in columns if not space.labels(i)]
            if len(ordered) > 1:
                correlations = records.correlations([space.names[i] for i in ordered])
                groups.append(_Group(ordered, [marginals.pop(i) for i in ordered], correlations))
        for members, block in space.blocks:  # whose correlation was stated
            if marginals.keys() & members and isinstance(block, GaussianCopula):
                stated = np.broadcast_to(SCORES, (DRAWS, len(SCORES)))
                of_members = [marginals.pop(i, Marginals(space.laws[i], stated)) for i in members]
                groups.append(
                    _Group(members, of_members, np.tile(block.correlation, (DRAWS, 1, 1)))
                )
        for name, field in space.fields.items():
            if field.records is not None:
                modes = _of_modes(len(field), len(field.records))
                marginals |= zip(space.columns_of(name).tolist(), modes)
        return groups + [_Group([i], [marginal], None) for i, marginal in marginals.items()]

    @property
    def has_correlations(self) -> bool:
        return any(group.correlations is not None for group in self.groups)

    def points(self, draw: int, w: Array, stated: Array) -> Array:
        """Physical ones at the scores `w`, which the stated inputs map to `stated`."""
        x = stated.copy()
        for group in self.groups:
            z = w[:, group.columns]
            z = z if group.roots is None else z @ group.roots[draw]
            each = zip(group.columns, group.marginals, group.quantiles, z.T)
            for i, marginal, table, column in each:
                x[:, i] = np.interp(column, SCORES, table[draw])
                if isinstance(marginal.reference, DiscreteLaw):
                    x[:, i] = marginal.reference.from_score(x[:, i])
        return x

    def remixed(self, draw: int, mixed: Array, w: Array, fresh: Array, keeps: Array) -> Array:
        """`Space.mixtures` under the correlations of one draw, given those under the stated ones.

        To keep an input is to keep w along its column of the root; to keep all others, to renew w
        only along its column of the inverse root. `keeps` are each one input, or all but one.
        """
        mixed = mixed.copy()
        for group in (group for group in self.groups if group.roots is not None):
            root, columns = group.roots[draw], group.columns  # type: ignore[index]
            inverse, gap = np.linalg.inv(root), w[:, columns] - fresh[:, columns]
            for scores, keep in zip(mixed, keeps[:, columns]):
                if keep.sum() == 1:
                    along = root[keep][0]
                    scores[:, columns] = fresh[:, columns] + np.outer(gap @ along, along)
                elif keep.sum() == len(keep) - 1:
                    along = inverse[~keep][0] / np.linalg.norm(inverse[~keep])
                    scores[:, columns] = w[:, columns] - np.outer(gap @ along, along)
        return mixed

    @cached_property
    def _edges(self) -> dict[int, Array]:
        """For each column, the t at which the predictive law has each of the `SCORES`."""
        edges = {}
        for i, marginal in self._each:
            t = np.unique(np.quantile(marginal.tables, np.linspace(0, 1, 9), axis=0))
            z = _scores_at(marginal, t)
            below, above = special.ndtr(z).mean(axis=0), special.ndtr(-z).mean(axis=0)
            scores = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
            edges[i] = np.interp(SCORES, scores.clip(-40, 40), t) + 1e-9 * SCORES
        return edges

    @property
    def _each(self) -> Iterator[tuple[int, Marginals]]:
        return (pair for group in self.groups for pair in zip(group.columns, group.marginals))

    @cached_property
    def predictive(self) -> Space:
        """With the mixture of each column's draws, and the stated dependence."""
        space, laws = self.space, dict[int, Law]()
        for i, marginal in self._each:
            laws[i] = marginal.reference
            if not isinstance(marginal.reference, DiscreteLaw):
                values = marginal.reference.from_score(self._edges[i].clip(-12, 12))
                laws[i] = TabulatedLaw(SCORES, values, marginal.reference.support)
        variables, blocks = list(space.variables), []
        for members, block in space.blocks:
            if laws.keys() & members and isinstance(block, GaussianCopula):
                block = GaussianCopula([laws.pop(i) for i in members], block.correlation)
                for i in members:
                    variables[i] = variable_for(STANDARD_NORMAL)
            blocks.append((members, block))
        for i, law in laws.items():
            if variables[i].field:
                variables[i] = replace(variables[i], law=law, warp="none")
            elif not isinstance(law, DiscreteLaw):
                scored = variable_for(STANDARD_NORMAL)
                variables[i] = replace(scored, law=law, warp="score", anchor=law)
        changed = {"variables": tuple(variables), "blocks": tuple(blocks), "direct": False}
        return replace(space, **changed, records=())  # type: ignore[arg-type]

    def mean_ratios(self, w: Array) -> Array:
        """Each draw's density over the predictive one, on average at these scores of that."""
        z, logs = w.copy(), np.zeros((DRAWS, len(w)))
        for members, block in self.predictive.blocks:
            if isinstance(block, GaussianCopula) and self._edges.keys() & members:
                z[:, members] = block.couple(w[:, members])
                logs -= _log_copula(z[:, members], block.correlation)
        step = SCORES[1] - SCORES[0]
        for group in self.groups:
            scores = []
            for i, marginal in zip(group.columns, group.marginals):
                is_stated = isinstance(marginal.reference, DiscreteLaw)
                at_edges = _scores_at(marginal, SCORES if is_stated else self._edges[i])
                place = ((z[:, i] - SCORES[0]) / step).clip(0, len(SCORES) - 1.001)
                cell = place.astype(int)
                logs += (_log_masses(at_edges) - _log_masses(SCORES))[:, cell]
                if group.correlations is not None:
                    rise = np.diff(at_edges)[:, cell] * (place - cell)
                    scores.append((at_edges[:, cell] + rise).astype(np.float32))
            for draw, correlation in enumerate(() if not scores else group.correlations):  # type: ignore[arg-type]
                logs[draw] += _log_copula(np.column_stack([s[draw] for s in scores]), correlation)
        return np.exp(logs).mean(axis=1)


def _of_modes(modes: int, records: int) -> list[Marginals]:
    """Any linear function of a Gaussian field has the sd s, where (n - 1) / s^2 is chi-square, and
    a mean that is off by s / sqrt(n)."""
    rng = np.random.default_rng(0)
    sd = np.sqrt((records - 1) / rng.chisquare(records - 1, (DRAWS, 1)))
    means = rng.normal(size=(modes, DRAWS, 1)) / np.sqrt(records)
    return [Marginals(STANDARD_NORMAL, sd * (mean + SCORES)) for mean in means]


def _scores_at(marginals: Marginals, t: Array) -> Array:
    """Under each draw, (draws, len(t))."""
    return np.array([np.interp(t, table, SCORES) for table in marginals.tables])


def _log_masses(edges: Array) -> Array:
    """Of a standard normal law between successive `edges`, from the nearer tail."""
    low, high = edges[..., :-1], edges[..., 1:]
    sign = np.where(low + high < 0, 1, -1)
    return np.log(abs(special.ndtr(sign * high) - special.ndtr(sign * low)) + 1e-300)


def _log_copula(z: Array, correlation: Array) -> Array:
    """ln c = -(z^T (R^-1 - I) z + ln det R) / 2."""
    excess = np.linalg.inv(correlation) - np.eye(len(correlation))
    return -(((z @ excess) * z).sum(axis=1) + np.linalg.slogdet(correlation)[1]) / 2
