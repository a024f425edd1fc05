"""Morris screening: elementary effects along trajectories in probability space."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array
from pce_sa.errors import InputError, ModelError, whole_number
from pce_sa.inputs.points import as_points
from pce_sa.inputs.space import Space

NEGLIGIBLE_BELOW = 0.05  # of the largest mu*
LINEAR_BELOW = 0.1  # sigma over mu*
MAX_CELLS = 50_000_000

#: sampler(trajectories, inputs, rng) gives points of the unit cube, (trajectories, d + 1, d).
Sampler = Callable[[int, int, np.random.Generator], Any]
Groups = dict[str, list[int]]  # every input is in one


@dataclass(frozen=True, eq=False)
class Trajectories:
    x: Array  # (r (d + 1), d) physical points
    moved: Array  # (r, d) the input that each step changes
    steps: Array  # (r, d) by how much, in probability
    groups: Groups | None = None  # with these, d counts them and not the inputs


def group_members(space: Space, wanted: Any, declared: Mapping[str, list[str]]) -> Groups | None:
    """`wanted` is False, True for those `declared`, or a dict. Other inputs stand alone."""
    each = {name: space.columns_of(name).tolist() for name in space.names}
    if not isinstance(wanted, Mapping) and not wanted:
        return each if space.fields else None  # a field's modes move together
    given = wanted if isinstance(wanted, Mapping) else declared
    if not given:
        raise InputError(
            'There are no groups; give them, as in groups={"wing": ["span", "chord"]}.'
        )
    groups = {
        str(label): [k for i in space.positions(names) for k in each[space.names[i]]]
        for label, names in given.items()
    }
    grouped = [i for members in groups.values() for i in members]
    alone = {name: positions for name, positions in each.items() if positions[0] not in grouped}
    if len(set(grouped)) < len(grouped) or alone.keys() & groups.keys():
        raise InputError("For Morris, groups must not overlap, nor bear the name of another input.")
    return groups | alone


def trajectories_for(
    space: Space,
    given: Any,
    levels: int,
    sampler: Sampler | None,
    seed: int,
    groups: Groups | None = None,
) -> Trajectories:
    """`given` is a number of trajectories, or their physical points."""
    space.require_independent("Morris screening")
    width = len(space)
    members = list(groups.values()) if groups else [[i] for i in range(width)]
    belongs = np.array([np.isin(np.arange(width), group) for group in members])  # (groups, inputs)
    if np.ndim(given):
        x = as_points(
            space, np.reshape(given, (-1, np.shape(given)[-1])) if np.ndim(given) == 3 else given
        )
        return _checked(x, special.ndtr(space.scores(x)), belongs, groups)
    count = whole_number(
        "trajectories", given, 2, max(2, MAX_CELLS // (width * (len(members) + 1)))
    )
    if whole_number("levels", levels, 2, 1000) % 2:
        raise InputError(
            f"levels must be even, so that all levels are equally likely; got {levels}."
        )
    rng = np.random.default_rng(seed)
    unit = np.asarray(
        sampler(count, width, rng) if sampler else _on_grid(count, belongs, levels, rng), float
    )
    if (
        unit.size % (width * (len(members) + 1))
        or unit.shape[-1:] != (width,)
        or not ((unit >= 0) & (unit <= 1)).all()
    ):
        raise InputError(
            f"sampler must return probabilities of shape ({count}, "
            f"{len(members) + 1}, {width}); got {unit.shape}."
        )
    # An unbounded input has no value at probability 0 or 1: take the middles of equal cells.
    unbounded = np.array([not np.isfinite(law.support).all() for law in space.laws])
    unit = unit.reshape(-1, width)
    unit = np.where(unbounded, (unit * (levels - 1) + 0.5) / levels, unit)
    scores = np.clip(special.ndtri(unit), -38, 38)
    return _checked(
        np.column_stack([law.from_score(z) for law, z in zip(space.laws, scores.T)]),
        unit,
        belongs,
        groups,
    )


def _on_grid(count: int, belongs: Array, levels: int, rng: np.random.Generator) -> Array:
    """Each input starts evenly often at each level, and jumps by half the levels (Morris 1991)."""
    steps, width = belongs.shape
    start = rng.permuted(
        (np.arange(count)[:, None] + rng.integers(levels, size=width)) % levels, axis=0
    )
    turn = rng.permuted(np.tile(np.arange(steps), (count, 1)), axis=1)[:, belongs.argmax(axis=0)]
    jumped = turn[:, None] < np.arange(steps + 1)[:, None]
    return (start[:, None] + jumped * (levels // 2)) % levels / (levels - 1)


def _checked(x: Array, unit: Array, belongs: Array, groups: Groups | None) -> Trajectories:
    steps, width = belongs.shape
    if len(x) % (steps + 1) == 0 and len(x) > steps + 1:
        changes = np.diff(unit.reshape(-1, steps + 1, width), axis=1)
        changed = (changes != 0) @ belongs.T if groups else changes != 0
        if (changed.sum(axis=1) == 1).all() and (changed.sum(axis=2) == 1).all():
            size = abs(changes).sum(axis=2) / (changes != 0).sum(axis=2)
            signed = np.where((changes != 0).sum(axis=2) == 1, changes.sum(axis=2), size)
            return Trajectories(x, changed.argmax(axis=2), signed, groups)
    what = "group" if groups else "input"
    raise InputError(
        f"Morris needs two or more trajectories of {steps + 1} points, in which each step changes "
        f"one {what} and each {what} changes once."
    )


def effect_statistics(paths: Trajectories, values: Array) -> Array:
    """mu, mu* (Campolongo et al. 2007), sigma and mu*'s 95% interval, (5, d, columns).

    `values` is (points, columns), NaN for a failed run, whose two effects are left out.
    """
    count, width = paths.moved.shape
    by_step = np.diff(values.reshape(count, width + 1, -1), axis=1) / paths.steps[..., None]
    effects = np.take_along_axis(by_step, np.argsort(paths.moved, axis=1)[..., None], axis=1)
    usable = np.isfinite(effects).sum(axis=0)
    if usable.min() < 2:
        raise ModelError(
            "Too many runs failed to leave two effects for each input; add trajectories."
        )
    mu, mu_star = np.nanmean([effects, abs(effects)], axis=1)
    sigma, spread = np.nanstd([effects, abs(effects)], axis=1, ddof=1)
    if paths.groups:  # members move in different directions, so only an effect's size has meaning
        several = np.array([len(members) > 1 for members in paths.groups.values()])
        mu[several] = sigma[several] = np.nan
    margin = stats.t.ppf(0.975, usable - 1) * spread / np.sqrt(usable)
    return np.array([mu, mu_star, sigma, np.maximum(mu_star - margin, 0), mu_star + margin])


def classify(mu_star: Array, sigma: Array) -> Array:
    shape = np.where(
        sigma < LINEAR_BELOW * mu_star, "linear and additive", "non-linear or interacting"
    )
    shape = np.where(np.isnan(sigma), "important", shape)
    return np.where(mu_star <= NEGLIGIBLE_BELOW * mu_star.max(axis=0), "negligible", shape)
