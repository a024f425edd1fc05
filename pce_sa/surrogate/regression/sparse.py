"""Sparse regression: greedy selection from a basis that grows around the terms chosen."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import Basis, unique_rows
from pce_sa.surrogate.tuning import LARGEST_SOLVE, ROUNDING, TERMS

MAX_DEGREE = 30
AHEAD = 40


def fit_sparse(
    variables: Sequence[Variable], xi: Array, y: Array, likely: Array, most: int
) -> tuple[Expansion, float]:
    """Least squares on few terms. `likely` are candidates, the likeliest first.

    Orthogonal least squares (Chen, Billings and Luo 1989) by description length (Rissanen 1978):
    a term's penalty is the log of the number of terms that it was picked from.
    Also returns the description length of the result, by which lower is better.
    """
    width = len(variables)
    tops = np.array([v.degree_up_to(MAX_DEGREE) for v in variables])
    # So many runs are enough to choose terms by; their coefficients use all.
    centred = y[:TERMS] - y[:TERMS].mean(axis=0)
    centred = centred / (np.linalg.norm(centred) or 1)
    chosen = np.zeros((0, width), np.int16)
    best, best_length = chosen, np.inf
    for _ in range(5 if len(xi) <= LARGEST_SOLVE else 3):
        near = _neighbours(np.insert(chosen, 0, 0, axis=0), tops, 2 * len(likely))
        stacked = np.vstack([likely, near, chosen])
        among = np.append(np.arange(len(likely)), np.full(len(near) + len(chosen), len(near)))
        pool, position = unique_rows(stacked)
        penalty = np.full(len(pool), np.inf)
        np.minimum.at(penalty, position, np.log(among + 3.0))
        design = Basis(variables, pool)(xi[:TERMS])
        design -= design.mean(axis=1, keepdims=True)
        picked = _forward(design, centred, penalty, position[len(stacked) - len(chosen) :], most)
        picked, length = _backward(design, centred, penalty, picked)
        chosen = pool[picked]
        if length > best_length - 1:
            break
        best, best_length = chosen, length
    indices = np.insert(best, 0, 0, axis=0)
    design = Basis(variables, indices)(xi).T
    coefficients = linalg.lstsq(design, y, lapack_driver="gelsy")[0]
    return Expansion(tuple(variables), indices, coefficients), best_length


def _length(runs: int, terms: int, squares: float, leverage: float = 0.0) -> float:
    """(n - 1) / 2 ln(RSS (1 + leverage) / (n - 1 - p)): the residual's description length.

    `leverage`, the trace of the inverse Gram matrix, is how much the fit magnifies the residual
    over the whole distribution. It is huge for high degrees in tails that no run has visited.
    """
    variance = max(squares, ROUNDING) * (1 + leverage) / (runs - 1 - terms)
    return float((runs - 1) / 2 * np.log(variance))


def _forward(design: Array, y: Array, penalty: Array, start: Array, most: int) -> list[int]:
    """Add terms one by one, well past the first that does not help; cut the path at its best."""
    runs = len(y)
    remaining = np.einsum("tn,tn->t", design, design)
    least = 1e-7 * remaining + 1e-12
    residual, overlap = y.copy(), design @ y
    span = np.empty((min(most, len(design)), runs))
    projections = np.empty((len(span) * (runs > LARGEST_SOLVE), len(design)))
    products: dict[int, Array] = {}
    picked: list[int] = []
    inverse = np.zeros((len(span), len(span)))  # of the triangular factor of the picked terms
    lengths, penalised, leverage = [_length(runs, 0, 1.0)], 0.0, 0.0
    for step in range(len(span)):
        squares = float(np.vdot(residual, residual))
        usable, best = remaining > least, lengths.index(min(lengths))
        if squares < ROUNDING or not usable.any() or step - best > 25 + len(start):
            break
        if step < len(start) and usable[start[step]]:
            term = int(start[step])
        else:
            norms = np.where(usable, remaining, np.inf)
            left = np.maximum(1 - np.einsum("tc,tc->t", overlap, overlap) / norms / squares, 1e-12)
            change = (runs - step) / 2 * np.log(left * (1 + 1 / norms / (1 + leverage)))
            criterion = np.where(usable, change + penalty, np.inf)
            term = int(criterion.argmin())
        direction = design[term].copy()
        for _ in range(2):
            direction -= (span[:step] @ direction) @ span[:step]
        length = np.linalg.norm(direction)
        span[step] = direction = direction / length
        inverse[:step, step] = -inverse[:step, :step] @ (span[:step] @ design[term]) / length
        inverse[step, step] = 1 / length
        leverage += float(inverse[:, step] @ inverse[:, step])
        along = direction @ residual
        if runs <= LARGEST_SOLVE:
            projection = design @ direction
        else:
            # One pass over a large design serves the next several steps.
            if term not in products:
                soon = start[step:] if step < len(start) else np.argsort(criterion)[:AHEAD]
                products |= zip([term, *soon.tolist()], design[[term, *soon]] @ design.T)
            earlier = projections[:step, term] @ projections[:step]
            projections[step] = projection = (products.pop(term) - earlier) / length
        residual -= direction[:, None] * along
        overlap -= projection[:, None] * along
        remaining -= projection**2
        picked.append(term)
        penalised += penalty[term] * (runs - 1) / (runs - 1 - step)
        lengths.append(_length(runs, step + 1, (residual**2).sum(), leverage) + penalised)
    return picked[: int(np.argmin(lengths)) + 5]


def _backward(
    design: Array, y: Array, penalty: Array, picked: list[int]
) -> tuple[list[int], float]:
    """Drop the terms that later ones have made needless."""
    runs = len(y)
    if not picked:
        return picked, _length(runs, 0, 1.0)
    q, r = np.linalg.qr(design[picked].T)
    root = linalg.solve_triangular(r, np.eye(len(r)))
    covariance, coefficients = root @ root.T, root @ (q.T @ y)
    squares = max(float(np.sum((y - q @ (q.T @ y)) ** 2)), ROUNDING)
    while picked:
        diagonal = np.diag(covariance)
        if diagonal.min() <= 0:  # the updates have lost their precision
            return _backward(design, y, penalty, picked)
        loss = (coefficients**2).sum(axis=1) / diagonal
        shrinkage = (1 - (covariance**2).sum(axis=0) / diagonal / (1 + diagonal.sum())).clip(1e-300)
        gain = (runs - len(picked)) / 2 * np.log((1 + loss / squares) * shrinkage)
        benefit = gain - penalty[picked] - 0.5
        k = int(benefit.argmin())
        if benefit[k] > 0:
            break
        squares += loss[k]
        update = covariance[:, k] / covariance[k, k]
        coefficients = np.delete(coefficients - np.outer(update, coefficients[k]), k, 0)
        covariance = np.delete(np.delete(covariance - np.outer(update, covariance[k]), k, 0), k, 1)
        picked = picked[:k] + picked[k + 1 :]
    weights = (runs - 1) / (runs - 1 - np.arange(len(picked)))
    penalised = penalty[picked].mean() * weights.sum() if picked else 0
    return picked, _length(runs, len(picked), squares, np.trace(covariance)) + penalised


def _neighbours(terms: Array, tops: Array, most: int) -> Array:
    """Terms one or two degrees from a given one in one input, those of the first terms first."""
    moved = terms[:, None] + np.array([1, 2, -1, -2])[:, None]
    term, step, axis = np.nonzero((moved >= 0) & (moved <= tops))
    near = terms[term]
    near[np.arange(len(near)), axis] = moved[term, step, axis]
    near = near[np.sort(np.unique(unique_rows(near)[1], return_index=True)[1])]
    return near[near.any(axis=1)][:most]
