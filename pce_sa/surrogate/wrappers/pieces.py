"""Which runs belong to which piece, where an output is the largest of several smooth functions.

Each piece is a plane that bends a little, most of all along its own slope. Runs go to the piece
that is likeliest to meet them while the others stay below, as in classification EM (Celeux and
Govaert 1992). A run that lies above all pieces is a stray, of one that has too few runs yet.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.surrogate.regression.bent import USUAL_BENDS, Bent, learnt_bends, least_runs
from pce_sa.surrogate.tuning import SHORTLIST, STARTS, SWEEPS

STRAY = -1
MOST_PIECES = 6
STRAY_HAZARD = 0.02  # the density of a stray just above the pieces, for values of unit sd
PARALLEL = 0.85  # the cosine of two slopes, from which they are of one piece that is curved
LOGISTIC = 3**0.5 / np.pi  # the scale of a logistic law of unit variance


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each piece's prediction of each run, made without it: (pieces, runs), with logistic errors.

    The largest of them has the density prod_k F_k(y) sum_k f_k(y) / F_k(y).
    """

    gaps: Array  # y less the prediction, in sd
    sds: Array
    bends: Array = field(default_factory=lambda: USUAL_BENDS)  # of the prior that they share

    @property
    def _hazards(self) -> Array:
        """f / F, with that of a stray first."""
        hazards = special.expit(-self.gaps / LOGISTIC) / (LOGISTIC * self.sds)
        return np.insert(hazards, 0, STRAY_HAZARD, axis=0)

    @property
    def labels(self) -> Array:
        return self._hazards.argmax(axis=0) - 1

    @property
    def log_densities(self) -> Array:
        below = special.log_expit(self.gaps / LOGISTIC).sum(axis=0)
        return below + np.log(self._hazards.sum(axis=0))

    def blurred(self, sd: float) -> "Pieces":
        """With errors of that `sd` on top, below which it does not matter who is right."""
        sds = np.hypot(self.sds, sd)
        return replace(self, gaps=self.gaps * self.sds / sds, sds=sds)

    @property
    def score_without_strays(self) -> float:
        below = special.log_expit(self.gaps / LOGISTIC).sum(axis=0)
        return float(np.sum(below + np.log(self._hazards[1:].sum(axis=0) + 1e-300)))

    @property
    def score(self) -> float:
        return float(self.log_densities.sum())


def find_pieces(xi: Array, y: Array, hopeless: float = -np.inf, patience: int = 1) -> Pieces:
    """`y` has unit sd. Pieces are added while they raise the held-out density of the runs.

    The search ends after so many rounds in vain, its `patience`, or if it stays `hopeless`.
    """
    rng, design = np.random.default_rng(0), np.column_stack([np.ones(len(y)), xi])
    best = _settled(xi, y, np.zeros(len(y), int), USUAL_BENDS)
    assert best
    for _ in range(2 * MOST_PIECES):
        before, count = best, len(best.gaps) + 1
        starts = list(best_planes(design, y, count, rng).argmax(axis=2))
        starts += [*_with_one_more(xi, best, rng), *_split_again(design, y, best, rng)]
        for labels in starts:
            pieces = _settled(xi, y, labels, before.bends, bar=max(best.score, hopeless))
            best = pieces if pieces and pieces.score > best.score else best
        trimmed = _settled(xi, y, best.labels, best.bends, trims=SWEEPS // 2) or best
        best = max(best, trimmed, key=lambda pieces: pieces.score)
        patience -= best.score < before.score + 1
        if not patience or best.score < hopeless or len(best.gaps) >= MOST_PIECES:
            break
    return best


def grouped(xi: Array, y: Array, labels: Array) -> Array:
    """The strays that lie the same way as the highest get the label -2, the next -3, and so on."""
    labels, directions = labels.copy(), xi / (np.linalg.norm(xi, axis=1, keepdims=True) + 1e-300)
    for label in range(STRAY - 1, STRAY - 1 - MOST_PIECES // 2, -1):
        if (strays := labels == STRAY).any():
            highest = np.flatnonzero(strays)[y[strays].argmax()]
            near = strays & (directions @ directions[highest] > 0.5)
            middle = directions[near].sum(axis=0) + 1e-300
            labels[near | strays & (directions @ middle > 0.5 * np.linalg.norm(middle))] = label
    return labels


def _split_again(
    design: Array, y: Array, pieces: Pieces, rng: np.random.Generator
) -> Iterator[Array]:
    """Labels with the strays and the piece that is fitted worst split anew, in two or three."""
    labels, each = pieces.labels, range(len(pieces.gaps))
    worst = np.argmax([np.median(pieces.sds[k, labels == k]) if k in labels else 0 for k in each])
    rows = np.isin(labels, [STRAY, int(worst)])
    for count in 2, 3:
        if rows.sum() > least_runs(design.shape[1] - 1):
            labels = pieces.labels
            labels[rows] = len(each) + best_planes(design[rows], y[rows], count, rng)[0].argmax(1)
            yield labels


def best_planes(design: Array, y: Array, count: int, rng: np.random.Generator) -> Array:
    """(fits, runs, planes): the few whose largest plane is nearest to `y`, of many fits by
    alternating least squares (Magnani and Boyd 2009)."""
    values = design @ rng.normal(size=(4 * STARTS, design.shape[1], count))
    for _ in range(SWEEPS):
        masked = np.eye(count)[values.argmax(axis=2)].mT[:, :, None] * design.T
        gram = masked @ design + 0.01 * np.eye(design.shape[1])
        values = design @ np.linalg.solve(gram, (masked @ y)[..., None])[..., 0].mT
    misfits = abs(values.max(axis=2) - y).mean(axis=1)
    return values[np.argsort(misfits)[:SHORTLIST]]


def _with_one_more(xi: Array, pieces: Pieces, rng: np.random.Generator) -> Iterator[Array]:
    """Labels with a new piece, of the runs that lie the same way as one that is fitted badly."""
    excess = (pieces.gaps * pieces.sds).min(axis=0)
    directions = xi / (np.linalg.norm(xi, axis=1, keepdims=True) + 1e-300)
    weights = excess.clip(0) ** 2 + 1e-300
    for seed in rng.choice(len(xi), SHORTLIST, p=weights / weights.sum()):
        labels, is_stray = pieces.labels, pieces.labels == STRAY
        nearest = np.argsort(-(directions @ directions[seed] + is_stray / 2))
        labels[nearest[: least_runs(xi.shape[1])]] = len(pieces.gaps)
        yield labels


def _settled(
    xi: Array, y: Array, labels: Array, bends: Array, trims: int = 0, bar: float = -np.inf
) -> Pieces | None:
    """Strays hide each other. So in the first `trims` sweeps, the highest runs are left out.

    It gives up once its last gain, in every sweep that is left, would not lift it over the `bar`.
    """
    best, least = None, least_runs(xi.shape[1])
    for sweep in range(SWEEPS + trims):
        masks = [mask for k in range(labels.max() + 1) if (mask := labels == k).sum() >= least]
        planes = [Bent.of(xi[mask], y[mask], np.ones(xi.shape[1], bool), bends) for mask in masks]
        if not planes:
            break
        directions = np.array([plane.direction for plane in planes])
        if len(alike := np.argwhere(np.triu(directions @ directions.T, 1) > PARALLEL)):
            first, second = (masks[k] for k in alike[0])
            labels = np.where(second, labels[first][0], labels)
            continue
        gaps, sds = np.swapaxes([_held_out(*pair, xi, y) for pair in zip(planes, masks)], 0, 1)
        pieces, bends = Pieces(gaps, sds, bends), learnt_bends(planes)
        gain = pieces.score - best.score if best else np.inf
        best = pieces if gain > 0 else best
        labels, before = pieces.labels, labels
        if sweep < trims:
            labels[(gaps * sds).min(axis=0) > np.quantile((gaps * sds).min(axis=0), 0.75)] = STRAY
        elif gain < 1 and np.sum(labels != before) <= 1:
            break  # it has settled
        elif pieces.score + abs(gain) * (SWEEPS - sweep) < bar:
            break  # it cannot catch up
    return best


def _held_out(plane: Bent, mask: Array, xi: Array, y: Array) -> tuple[Array, Array]:
    """Its gaps and sds. It is of the runs in `mask`."""
    mean, variance = np.zeros((len(y), 1)), np.zeros(len(y))
    if not mask.all():
        mean[~mask], variance[~mask] = plane.process(xi[~mask])
    mean[mask], variance[mask] = plane.process.left_out()
    sds = np.sqrt(plane.scale * variance)
    return (y - mean[:, 0]) / sds, sds
