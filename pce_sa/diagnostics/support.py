"""Whether held-out runs can vouch for a fit over all of the inputs' distribution.

They vouch only for places like themselves. So each test takes something that should be the same
at the runs as in a fair sample of the inputs, and compares the two.
"""

import itertools
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from pce_sa.arrays import LONG, Array
from pce_sa.designs.budget import FIRST_BATCH
from pce_sa.designs.points import Points, distinct
from pce_sa.inputs.sampling import probe_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.terms import Basis
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.regression.leverage import Leverage
from pce_sa.surrogate.training import is_coarse
from pce_sa.surrogate.tuning import NEGLIGIBLE
from pce_sa.surrogate.validation import shuffled
from pce_sa.surrogate.verdict import judge
from pce_sa.trust.statements import Caveat, Doubt

MOST_RUNS = 2000
CHANCE = 1e-4  # of an alarm on runs that are a fair sample
# The fair sample's median posterior variance over the runs': mostly under 5 for random runs, and
# over 100 along curves or in clusters. Below the second figure, it is too small to count.
FAR, LEAST_VARIANCE = 30.0, 2e-3
ALIASED = 0.2  # a polynomial's mean square at the runs, over that elsewhere
VANISHED = 1e-4  # the same on a lattice, where most terms are zero at all but a few runs
ALIKE = 0.6  # the squared correlation of two terms at the runs, from which they are tested
HIDDEN = 0.05  # of the probability, in combinations that no run has
KEPT_PAIRS = 8  # of aliased terms, to be named
PAIRED_INPUTS, TRIPLED_INPUTS = 48, 10  # the first so many have their products tested
APART = 2.0  # the factor by which the runs' variance must lie outside those of fair samples
UNSEEN = 4.0  # times the runs' own variance, beyond which a composition's is extrapolation


class Support:
    """`chosen` says that we placed the runs, which then reach further out than a fair sample."""

    def __init__(self, space: Space, points: Points, scattered: Array, chosen: bool):
        self._space, self._points, self._chosen = space.in_direct_form(), points, chosen
        self._of_design = cache(self._blind_spot)
        # Where enough runs lie off a grid's pattern, they alone have tested the fit.
        self._on_lattice, self._is_vouched = not scattered.all(), scattered.sum() >= FIRST_BATCH
        self._testing = scattered if self._is_vouched else points.fair

    def _allows_for_lattice(self, fit: Fit) -> bool:
        """Whether the fit's error does."""
        if not self._on_lattice:
            return False
        return bool(self._is_vouched or fit.is_contested or judge(fit).error < NEGLIGIBLE)

    @cached_property
    def _scores(self) -> Array:
        return probe_scores(len(self._space), most=1024)

    def caveats(self, values: Array, fit: Fit) -> list[Caveat]:
        """Reasons why the held-out error says nothing of the true one. A grid judges its own."""
        good = ~np.isnan(values[:, 0]) & self._points.fair & self._testing
        if self._points.grid or good.sum() < 10:
            return []
        on_lattice = self._allows_for_lattice(fit)
        found, pairs = self._of_design(good.tobytes(), on_lattice)
        if len(pairs):
            found = [*found, _told_apart(self._space, pairs, fit)]
        if on_lattice:  # a contest's posterior allows for three inputs together
            return [c for c in found if not fit.is_contested or c.data.get("in_pairs", True)]
        values = values if good.all() else values[good]
        return found or self._unlike_variance(values, fit) or _extrapolated(values, fit)

    def widened(self, fit: Fit, caveats: list[Caveat]) -> Fit:
        """With the intervals that these `caveats` leave.

        On a lattice the fit has a posterior's. But that may have learnt from the runs that there is
        nothing to miss, so it misses at least what they leave open of any smooth function. Where
        even the effects of pairs are hidden, or the runs have no pattern, nothing bounds an index.
        """
        hides_pairs = any(c.kind is Doubt.ALIASED or c.data.get("in_pairs") for c in caveats)
        if hides_pairs or not self._allows_for_lattice(fit):
            return replace(fit, margins=np.ones(fit.margins.shape))
        space, x = self._space, self._points.x
        rows = shuffled(x, np.arange(len(x)), np.random.default_rng(0))
        leverage = Leverage.of(space.variables, space.standardise(x[rows]))
        unknown = min(float(np.median(leverage(space.from_scores(self._scores)))), 1)
        least = index_margins(fit.surrogate.decomposition.shares, np.full(len(fit.error), unknown))
        return replace(fit, margins=np.maximum(fit.margins, least))

    def _blind_spot(self, good: bytes, on_lattice: bool = False) -> tuple[list[Caveat], Array]:
        """With the pairs of terms that these runs confound."""
        space, x = self._space, distinct(self._points.x[np.frombuffer(good, bool)])
        rows = shuffled(x, np.arange(len(x)), np.random.default_rng(0))[:MOST_RUNS]
        xi, probes = space.standardise(x[rows]), space.from_scores(self._scores)
        found, pairs = _aliased(space, xi, probes, VANISHED if on_lattice else ALIASED)
        if found or len(pairs) or on_lattice:
            return found, pairs
        leverage = Leverage.of(space.variables, xi)
        elsewhere = np.median(leverage(probes[:256]))
        far = len(xi) > 2 and elsewhere > FAR * np.median(leverage.left_out(leverage.xi))
        if far and elsewhere > LEAST_VARIANCE:
            found.append(Doubt.CLUSTERED())
        return found, pairs

    def _unlike_variance(self, values: Array, fit: Fit) -> list[Caveat]:
        """Against the variances that the surrogate itself gives on fair samples of that size."""
        if self._chosen or values.shape[1] > LONG or not fit.surrogate.variance.any():
            return []
        weights, rng = fit.layout.weights, np.random.default_rng(0)
        fair = fit.surrogate(self._space.at_scores(self._scores))
        squares, own = (fair - fair.mean(axis=0)) ** 2 @ weights, values.var(axis=0) @ weights
        samples = rng.choice(squares, (2000, min(len(values), 500))).mean(axis=1)
        whole = fit.surrogate.variance @ weights
        rest = whole * (1 + fit.error.max()) - fit.surrogate.mean_response.variance @ weights
        if samples.min() / APART < own < APART**2 * (max(samples.max(), whole) + rest):
            return []
        return [Doubt.UNLIKE_VARIANCE(ratio=float(np.sqrt(whole / own)))]

    def weak_points(self, values: Array, fit: Fit) -> list[Caveat]:
        """Other reasons to distrust a regression."""
        if self._points.grid:
            return []
        surrogate, good = fit.surrogate, ~np.isnan(values[:, 0])
        found, runs, width = [], int(good.sum()), len(self._space.names)
        if runs < max(10, width + 2):
            found.append(Doubt.FEW_RUNS(runs=runs, inputs=width))
        if (fit.error[surrogate.variance == 0] > 0).any():
            found.append(Doubt.UNEXPLAINED())
        if coarse := _unresolved(fit, self._points.x[good]):
            found.append(Doubt.FEW_LEVELS(inputs=coarse))
        return found


def _extrapolated(values: Array, fit: Fit) -> list[Caveat]:
    """Held-out runs test a composition's link only over the values that they have."""
    surrogate, weights = fit.surrogate, fit.layout.weights
    if surrogate.is_polynomial or surrogate.variance @ weights <= UNSEEN * values.var(0) @ weights:
        return []
    return [Doubt.EXTRAPOLATED_VARIANCE()]


def _aliased(space: Space, xi: Array, probes: Array, most: float) -> tuple[list[Caveat], Array]:
    """A simple polynomial that vanishes at the runs, but not elsewhere, could be added to the fit.

    Each low term is stripped of the lower ones in its own inputs. What is left may vanish alone,
    or be in proportion to what is left of another.
    """
    terms = _low_terms(space)
    at_runs, elsewhere = (Basis(space.variables, terms)(at) for at in (xi, probes))
    left, rest, fitted = np.zeros(at_runs.shape), np.zeros(elsewhere.shape), np.zeros(len(terms))
    for k, term in enumerate(terms[1:], start=1):
        lower = np.flatnonzero((terms[:k] <= term).all(axis=1))
        slopes, fitted[k] = np.linalg.lstsq(at_runs[lower].T, at_runs[k])[0], len(lower)
        left[k], rest[k] = (own[k] - slopes @ own[lower] for own in (at_runs, elsewhere))
    lost, inputs = _vanishes(left, rest, fitted, len(terms), most), (terms > 0).sum(axis=1)
    # Of discrete inputs, chance too may leave out combinations. That hides them no less.
    nothing = abs(left).max(axis=1) < 1e-9
    unmet = nothing & (inputs == 2) & (abs(rest).max(axis=1) > 1e-6)
    lost |= unmet & ((abs(rest[unmet]) > 1e-6).any(axis=0).mean() > HIDDEN)
    names = np.array(space.names, object)
    alone, in_pairs, in_threes = (
        names[space.by_input(terms[lost & (inputs == k)].any(axis=0))].tolist() for k in (1, 2, 3)
    )
    simple = np.flatnonzero((terms.sum(axis=1) <= 2) & ~nothing & ~lost)
    simple = simple[:0] if in_pairs else simple
    pairs = terms[simple[_in_proportion(left[simple], rest[simple], fitted[simple], most)]]
    found = [Doubt.FEW_LEVELS(inputs=alone)] if alone else []
    if (together := in_pairs or in_threes) and not len(pairs):
        found.append(Doubt.NOT_VARIED_TOGETHER(inputs=together, in_pairs=bool(in_pairs)))
    return found, pairs


def _told_apart(space: Space, pairs: Array, fit: Fit) -> Caveat:
    """Those of the inputs that matter most come first."""
    totals = fit.surrogate.polynomial.expansion.importance(fit.layout.weights)
    least = np.where(pairs.any(axis=1), totals, np.inf).min(axis=1)
    kept = pairs[np.argsort(-least, kind="stable")[:KEPT_PAIRS]]
    named = [[_degrees(space, term) for term in pair] for pair in kept]
    return Doubt.ALIASED(pairs=named, count=len(pairs))


def _in_proportion(at_runs: Array, elsewhere: Array, fitted: Array, most: float) -> Array:
    """The pairs of rows that are so at the runs alone."""
    sizes = np.linalg.norm(at_runs, axis=1)
    overlap = np.triu(at_runs @ at_runs.T / np.outer(sizes, sizes), 1)
    pairs = np.argwhere(overlap**2 > ALIKE)
    pairs = pairs[np.argsort(-abs(overlap[*pairs.T]).round(9), kind="stable")[:MOST_RUNS]]
    i, j = pairs.T
    slopes = (overlap[i, j] * sizes[i] / sizes[j])[:, None]
    gaps = [own[i] - slopes * own[j] for own in (at_runs, elsewhere)]
    return pairs[_vanishes(gaps[0], gaps[1], fitted[i] + fitted[j], len(sizes) ** 2, most)]


def _vanishes(at_runs: Array, elsewhere: Array, fitted: Array, tests: int, most: float) -> Array:
    """For each row, whether it is smaller at the runs than chance allows, after `fitted` terms."""
    # The upper quartile stands for the sd, which a few far points would decide.
    typical = (np.quantile(abs(elsewhere), 0.75, axis=1) / 1.15) ** 2
    ratio = np.mean(at_runs**2, axis=1) / np.maximum(typical, 1e-6) + 1e-300
    # Chernoff's bound for a normal sample; a product's heavier tails halve the degrees of freedom.
    chance = (at_runs.shape[1] - fitted) / 4 * np.log(np.e * ratio)
    return (typical > 1e-6) & (ratio < most) & (chance < np.log(CHANCE / max(tests, 1)))


def _low_terms(space: Space) -> Array:
    """The constant, each input to degree 3, and products of two or three; by rising degree."""
    width, unit = min(len(space.names), PAIRED_INPUTS), np.eye(len(space), dtype=np.int16)
    groups = [
        (i,) * k for i in range(width) for k in (1, 2, 3) if k <= space.variables[i].max_degree
    ]
    groups += itertools.combinations(range(width), 2)
    groups += itertools.combinations(range(min(width, TRIPLED_INPUTS)), 3)
    return np.array([unit[list(group)].sum(axis=0) for group in sorted([(), *groups], key=len)])


def _degrees(space: Space, term: Array) -> dict[str, int]:
    return {space.names[i]: int(term[i]) for i in np.flatnonzero(term)}


def _unresolved(fit: Fit, x: Array) -> list[str]:
    """Inputs with few levels, whose highest degrees still hold variance."""
    chaos, found = fit.surrogate.polynomial, []
    for i, (name, variable) in enumerate(zip(chaos.space.names, chaos.space.variables)):
        if is_coarse(variable, x[:, i]) and (count := len(np.unique(x[:, i]))) <= len(x) / 2:
            highest = chaos.expansion.indices[None, :, i] >= max(count - 2, 1)
            edge = chaos.expansion.variance_in(highest)
            found += [name] * bool(edge.sum() > 0.01 * chaos.variance.sum())
    return found


def unsound_variance(space: Space, values: Array) -> Caveat | None:
    """Why the output's variance may not exist, or not fit in a float."""
    if 0 < np.ptp(values[:: max(1, len(values) // 64)], axis=0).max() < 1e-140:
        return Doubt.TINY_OUTPUT()
    heavy_tailed = [name for name, law in zip(space.names, space.laws) if not law.has_variance]
    if heavy_tailed:
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        if (abs(values - middle).max(axis=0) > 5 * (high - low)).any():
            return Doubt.INFINITE_VARIANCE(inputs=heavy_tailed)
    return None
