"""Which runs belong to which piece, where an output is the largest of several smooth functions.

Each piece is a plane that bends a little, most of all along its own slope. Runs go to the piece
that is likeliest to meet them while the others stay below, as in classification EM (Celeux and
Govaert 1992). A run that lies above all pieces is a stray, of one that has too few runs yet.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.surrogate.regression.solver import Solver

STRAY = -1
MOST_PIECES, STARTS, SWEEPS = 6, 6, 8
STRAY_HAZARD = 0.02  # the density of a stray just above the pieces, for values of unit sd
BEND = 0.05  # the prior median of a piece's curvature over its slope, in the inputs' sd
LOGISTIC = 3**0.5 / np.pi  # the scale of a logistic law of unit variance


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each piece's prediction of each run, made without it: (pieces, runs), with logistic errors.

    The largest of them has the density prod_k F_k(y) sum_k f_k(y) / F_k(y).
    """

    gaps: Array  # y less the prediction, in sd
    sds: Array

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

    @property
    def score(self) -> float:
        return float(self.log_densities.sum())


def least_runs(width: int) -> int:
    """Of a piece: a plane, and two to test it."""
    return width + 3


def find_pieces(xi: Array, y: Array) -> Pieces:
    """`y` has unit sd. Pieces are added while they raise the held-out density of the runs."""
    rng, width = np.random.default_rng(0), xi.shape[1]
    design = np.column_stack([np.ones(len(y)), xi])
    best = _settled(design, y, np.zeros(len(y), int))
    assert best
    for count in range(2, min(MOST_PIECES, len(y) // least_runs(width)) + 1):
        starts = [*_of_planes(design, y, count, rng), *_with_one_more(xi, best, rng)]
        tried = [pieces for labels in starts if (pieces := _settled(design, y, labels))]
        before, best = best, max([best, *tried], key=lambda pieces: pieces.score)
        if best is before and len(best.gaps) < count - 1:
            break
    return best


def _of_planes(design: Array, y: Array, count: int, rng: np.random.Generator) -> Array:
    """Labels of the best of many fits by alternating least squares (Magnani and Boyd 2009)."""
    values = design @ rng.normal(size=(4 * STARTS, design.shape[1], count))
    for _ in range(SWEEPS):
        own = (values.argmax(axis=2)[:, None] == np.arange(count)[:, None])[:, :, None] * design.T
        gram = own @ design + 0.01 * np.eye(design.shape[1])
        values = design @ np.linalg.solve(gram, (own @ y)[..., None])[..., 0].mT
    misfits = abs(values.max(axis=2) - y).mean(axis=1)
    return values[np.argsort(misfits)[: STARTS // 2]].argmax(axis=2)


def _with_one_more(xi: Array, pieces: Pieces, rng: np.random.Generator) -> Iterator[Array]:
    """Labels with a new piece, of the runs that lie the same way as one that is fitted badly."""
    excess = (pieces.gaps * pieces.sds).min(axis=0)
    directions = xi / (np.linalg.norm(xi, axis=1, keepdims=True) + 1e-300)
    weights = excess.clip(0) ** 2 + 1e-300
    for seed in rng.choice(len(xi), STARTS // 2, p=weights / weights.sum()):
        labels, is_stray = pieces.labels, pieces.labels == STRAY
        nearest = np.argsort(-(directions @ directions[seed] + is_stray / 2))
        labels[nearest[: least_runs(xi.shape[1])]] = len(pieces.gaps)
        yield labels


def _settled(design: Array, y: Array, labels: Array) -> Pieces | None:
    best, least = None, least_runs(design.shape[1] - 1)
    for _ in range(SWEEPS):
        masks = [labels == k for k in range(labels.max() + 1)]
        if not (fits := [_piece(design, y, mask) for mask in masks if mask.sum() >= least]):
            break
        pieces = Pieces(*np.swapaxes(fits, 0, 1))
        if best is None or pieces.score > best.score:
            best = pieces
        labels, before = pieces.labels, labels
        if (labels == before).all():
            break
    return best


def _piece(design: Array, y: Array, mask: Array) -> tuple[Array, Array]:
    """The gaps and sds of one piece, by universal kriging on the runs in `mask`.

    With u from the runs' centre, t along the slope and q = u.u' / d, the kernel of the bend is
    (t t')^2 + t t' q + q^2, and a tenth of that times t t' + q.
    """
    own, width = design[mask], design.shape[1] - 1
    slope = np.linalg.solve(own.T @ own + 1e-3 * np.eye(width + 1), own.T @ y[mask])[1:]
    size = np.linalg.norm(slope) + 1e-9
    u = design[:, 1:] - own[:, 1:].mean(axis=0)
    t = u @ slope / size

    def kernel(tt: Array, q: Array) -> Array:
        return q / BEND**4 + (tt * (tt + q) + q * q) * (1 + (tt + q) / 10)

    cross, nugget = kernel(np.outer(t[mask], t), u[mask] @ u.T / width), 0.01
    solver = Solver(cross[:, mask] + nugget * np.eye(len(own)))
    weights = solver.precision @ y[mask]
    gaps = y - solver.mean(y[mask]) - weights @ cross
    variances = solver.variance(cross, kernel(t**2, (u**2).mean(axis=1))).clip(0) + nugget
    gaps[mask], variances[mask] = np.array([weights, mask[mask]]) / solver.precision.diagonal()
    # The prior on the bend counts as one run beyond those of the plane.
    scale = (y[mask] @ weights + (BEND * size) ** 2) / (len(own) - width)
    sds = np.sqrt(scale * variances)
    return gaps / sds, sds
