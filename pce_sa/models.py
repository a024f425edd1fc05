"""Two models to try the package on, with their inputs. Both take one run or many at once."""

from typing import Any

import numpy as np
from scipy import stats

from pce_sa.arrays import Array

__all__ = ["ishigami", "ishigami_indices", "ishigami_inputs", "oscillator", "oscillator_inputs"]


def ishigami(x1: Any, x2: Any, x3: Any, a: float = 7.0, b: float = 0.1) -> Array:
    """Ishigami and Homma's (1990) function, sin(x1) + a sin(x2)^2 + b x3^4 sin(x1).

    Parameters
    ----------
    x1, x2, x3
        Numbers, or arrays of one shape.
    a, b
        Its constants.

    Returns
    -------
    numpy.ndarray
        Its values.

    Examples
    --------
    >>> float(models.ishigami(0, np.pi / 2, 0))
    7.0
    """
    return np.sin(x1) + a * np.sin(x2) ** 2 + b * x3**4 * np.sin(x1)


def ishigami_inputs() -> dict[str, Any]:
    """The inputs of `ishigami`, each uniform from -pi to pi.

    Returns
    -------
    dict
        Distributions by name.

    Examples
    --------
    >>> list(models.ishigami_inputs())
    ['x1', 'x2', 'x3']
    """
    return {name: stats.uniform(-np.pi, 2 * np.pi) for name in ("x1", "x2", "x3")}


def ishigami_indices(a: float = 7.0, b: float = 0.1) -> tuple[Array, Array]:
    """The indices of `ishigami`, in closed form.

    Parameters
    ----------
    a, b
        Its constants.

    Returns
    -------
    tuple of numpy.ndarray
        The first-order and the total indices.

    Examples
    --------
    >>> models.ishigami_indices()[1].round(3)
    array([0.558, 0.442, 0.244])
    """
    first = np.array([(1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 0])
    joint = 8 * b**2 * np.pi**8 / 225
    variance = first.sum() + joint
    return first / variance, (first + joint * np.array([1, 0, 1])) / variance


def oscillator(
    c: Any, k: Any, f: Any, y0: Any, y1: Any, w: Any = 1.0, *, time: Any = None
) -> Array:
    """Solve y'' + c y' + k y = f cos(w t) numerically.

    Parameters
    ----------
    c, k, f, w
        The damping, the stiffness, and the force with its frequency. Numbers, or arrays with one
        value a run.
    y0, y1
        The position and the speed at t = 0.
    time
        The instants; by default 201 even ones from 0 to 20.

    Returns
    -------
    numpy.ndarray
        The position, with the instants on the last axis.

    Examples
    --------
    >>> models.oscillator(0.1, 0.035, 0.1, 0.5, 0).shape
    (201,)
    """
    from scipy.integrate import solve_ivp

    instants = np.linspace(0, 20, 201) if time is None else np.asarray(time, float)
    parameters = np.broadcast_arrays(c, k, f, y0, y1, w)
    c, k, f, y0, y1, w = (np.ravel(value).astype(float) for value in parameters)

    def slope(t: float, state: Array) -> Array:
        y, speed = state.reshape(2, -1)
        return np.concatenate([speed, f * np.cos(w * t) - c * speed - k * y])

    solution = solve_ivp(
        slope,
        (0, instants[-1]),
        np.concatenate([y0, y1]),
        "DOP853",
        instants,
        rtol=1e-10,
        atol=1e-12,
    )
    return solution.y[: len(y0)].reshape(*parameters[0].shape, len(instants))


def oscillator_inputs() -> dict[str, Any]:
    """Uniform inputs for `oscillator`.

    Returns
    -------
    dict
        Distributions by name.

    Examples
    --------
    >>> list(models.oscillator_inputs())
    ['c', 'k', 'f', 'y0', 'y1']
    """
    bounds = {
        "c": (0.08, 0.12),
        "k": (0.03, 0.04),
        "f": (0.08, 0.12),
        "y0": (0.45, 0.55),
        "y1": (-0.05, 0.05),
    }
    return {name: stats.uniform(low, high - low) for name, (low, high) in bounds.items()}
