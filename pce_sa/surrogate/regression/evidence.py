"""The marginal likelihood of a Gaussian process (Rasmussen and Williams 2006, 5.8 and 5.9)."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from pce_sa.arrays import Array

STEPS = 80
IMPOSSIBLE = 1e8


def deviance(kernel: Array, y: Array) -> tuple[float, Array, Array] | None:
    """Minus its logarithm, and the gradients of that by the kernel and by `y` (n, columns).

    The mean has a flat prior, and each column's scale is at its best value. None if the kernel is
    singular.
    """
    factor, failed = lapack.dpotrf(kernel, lower=True)
    if failed or not np.isfinite(factor).all():
        return None
    inverse = lapack.dpotri(factor, lower=True)[0]
    inverse += inverse.T  # dpotrf has cleared the other triangle
    inverse.flat[:: len(y) + 1] /= 2
    to_mean, free = inverse.sum(axis=1), len(y) - 1
    inverse -= np.outer(to_mean, to_mean / to_mean.sum())
    solved = inverse @ y
    squares = np.einsum("nc,nc->c", y, solved)
    if not (squares > 0).all() or not to_mean.sum() > 0:
        return None
    value = np.log(np.diag(factor)).sum() + np.log(to_mean.sum()) / 2
    value += free / 2 * np.log(squares).mean()
    by_y = free / len(squares) * (solved / squares)
    return float(value), (inverse - by_y @ solved.T) / 2, by_y


def minimised(
    function: Callable[[Array], tuple[float, Array]], start: Array
) -> tuple[Array, float]:
    """`function` gives its gradient too."""
    options = {"maxiter": STEPS, "maxfun": 3 * STEPS // 2, "ftol": 1e-5, "maxcor": 20}
    found = optimize.minimize(function, start, jac=True, method="L-BFGS-B", options=options)
    return found.x, float(found.fun)
