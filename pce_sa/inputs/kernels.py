"""Stationary correlations, and draws that have them (Rasmussen and Williams 2006, 4.2)."""

import re

import numpy as np
from scipy import special

from pce_sa.arrays import Array, blocks
from pce_sa.errors import InputError, suggest

SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5, "gaussian": np.inf}  # nu
_SYNONYMS = {
    "matern": "matern32",
    "matern12": "exponential",
    "matern15": "matern32",
    "matern25": "matern52",
    "squaredexponential": "gaussian",
}
WAVES = 256  # their sum at a point has an excess kurtosis of -0.01


def kernel_name(given: object) -> str:
    plain = re.sub(r"[\W_]", "", str(given).lower().replace("é", "e"))
    if (name := _SYNONYMS.get(plain, plain)) not in SMOOTHNESS:
        raise InputError(f"There is no kernel {given!r}. {suggest(given, SMOOTHNESS)}")
    return name


def correlation(kernel: str, r: Array) -> Array:
    """At distances in correlation lengths."""
    if kernel == "gaussian":
        return np.exp(-r * r / 2)
    s = np.sqrt(2 * SMOOTHNESS[kernel]) * r
    factor = 1 if kernel == "exponential" else 1 + s if kernel == "matern32" else 1 + s + s * s / 3
    return factor * np.exp(-s)


def spectral_draw(kernel: str, points: Array, rng: np.random.Generator) -> Array:
    """A sum of random waves, whose covariance is exactly the kernel's (Shinozuka and Jan 1972).

    `points` are in correlation lengths. Matern's spectrum is Student's law. Short waves are drawn
    more often than their share and weigh less, since the modes leave only those to the draw.
    """
    width, nu = points.shape[1], SMOOTHNESS[kernel]
    root = (np.arange(WAVES) + 1 - rng.random(WAVES)) / WAVES
    beyond = root**2  # the share of the spectrum at higher frequencies
    if np.isinf(nu):
        squares = special.chdtri(width, beyond)
    else:
        squares = 2 * nu * (1 / special.betaincinv(nu, width / 2, beyond) - 1)
    directions = rng.normal(size=(width, WAVES))
    turns = directions * np.sqrt(squares / (directions**2).sum(axis=0)) / (2 * np.pi)
    phases, amplitudes = rng.random(WAVES), np.sqrt(4 * root / WAVES).astype(np.float32)
    found = np.empty(len(points))
    for rows in blocks(len(points), WAVES, 2**16):
        angles = points[rows] @ turns + phases
        angles -= np.rint(angles)  # so that single precision, which is far quicker, will do
        found[rows] = np.cos(angles.astype(np.float32) * np.float32(2 * np.pi)) @ amplitudes
    return found
