"""Series that were written after the method of alignment, and were in view for its intervals."""

import numpy as np
from scipy import special

from .more_series import columns
from .series import Problem, problem, rk4


@problem(np.linspace(0, 30, 301), mu=(1.0, 2.5), omega=(0.9, 1.2), start=(1.5, 2.5))
def van_der_pol(t, mu, omega, start):
    """Relaxation oscillations."""
    return rk4(lambda _, y, v: (v, mu * (1 - y**2) * v - omega**2 * y), (start, 0), t, 2)


@problem(np.linspace(0, 20, 201), angle=(1.0, 2.4), length=(0.8, 1.3), drag=(0.02, 0.12))
def pendulum(t, angle, length, drag):
    """Large swings, whose period shortens as they fade."""
    return rk4(lambda _, y, v: (v, -9.81 / length * np.sin(y) - drag * v), (angle, 0), t, 2)


@problem(
    np.linspace(0, 40, 161), rate=(0.4, 0.8), seed=(-4, -2), capacity=(0.8, 1.2), death=(0, 0.02)
)
def culture(t, rate, seed, capacity, death):
    """Logistic growth after a lag, then decline."""
    rate, seed, capacity, death = columns(rate, seed, capacity, death)
    return capacity * special.expit(rate * t + np.log(10) * seed) * np.exp(-death * t)


@problem(
    np.linspace(0, 100, 201), power=(0.8, 1.3), latent=(20, 40), melting=(18, 26), loss=(0, 0.008)
)
def melting(t, power, latent, melting, loss):
    """A temperature that pauses at the melting point."""
    power, latent, melting, loss = columns(power, latent, melting, loss)
    heat = power * t * np.exp(-loss * t / 2)
    return np.minimum(heat, melting) + 0.6 * np.maximum(heat - melting - latent, 0)


@problem(np.linspace(0, 60, 241), dry=(0.8, 1.2), band=(0.8, 1.2), heat=(1.8, 2.6))
def thermostat(t, dry, band, heat):
    """A saw-tooth between two limits."""
    dry, band, heat = columns(dry, band, heat)
    up, down = 6 * band / (heat - dry), 6 * band / dry
    phase = t % (up + down)
    return 20 + band * np.where(phase < up, phase / up, 1 - (phase - up) / down)


@problem(np.geomspace(10, 1000, 200), centre=(70, 140), quality=(3, 8), gain=(0.8, 1.25))
def band_pass(f, centre, quality, gain):
    """A filter's gain in decibels, on a logarithmic axis."""
    centre, quality, gain = columns(centre, quality, gain)
    return 20 * np.log10(gain / np.hypot(1, quality * (f / centre - centre / f)))


@problem(
    np.linspace(0, 12, 241), first=(2, 3), second=(5.5, 7.5), third=(8.5, 10.5), share=(0.4, 1)
)
def chromatogram(t, first, second, third, share):
    """Three peaks, each with a time of its own."""
    first, second, third, share = columns(first, second, third, share)
    peaks = ((first, 1), (second, share), (third, 1.4 - share))
    return sum(size * np.exp(-(((t - at) / (0.05 * at)) ** 2)) for at, size in peaks)


@problem(np.linspace(0, 10, 201), one=(3, 6), two=(4, 7), size=(0.6, 1.4))
def crossing_pulses(t, one, two, size):
    """Two pulses that may come in either order, which no single clock aligns."""
    one, two, size = columns(one, two, size)
    return np.exp(-(((t - one) / 0.4) ** 2)) + size * np.exp(-(((t - two) / 0.4) ** 2))


PROBLEMS = {name: value for name, value in list(globals().items()) if isinstance(value, Problem)}
