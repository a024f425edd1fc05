"""Further series with moving features, in closed form. The constants of the method were chosen
with these and those of series.py in view."""

import numpy as np
from scipy import special

from .series import Problem, problem


def columns(*values):
    return (value[:, None] for value in values)


def noise(scale, shape, *inputs):
    """Repeatable, and as good as independent between runs and instants."""
    phase = sum(value * 7919.0 * (k + 1) for k, value in enumerate(inputs)) * 1e3
    unit = np.sin(phase + 12.9898 * np.arange(shape[1]) ** 1.5) * 43758.5453 % 1
    return scale * special.ndtri(unit.clip(1e-9, 1 - 1e-9))


@problem(np.linspace(0, 4, 201), height=(1.5, 2.5), bounce=(0.7, 0.85), gravity=(9.3, 10.3))
def ball(t, height, bounce, gravity):
    """A bouncing ball: a kink at each impact."""
    height, bounce, gravity = columns(height, bounce, gravity)
    speed = np.sqrt(2 * gravity * height)
    start, y = -speed / gravity, 0
    for _ in range(25):
        y = np.maximum(y, speed * (t - start) - gravity * (t - start) ** 2 / 2)
        start, speed = start + 2 * speed / gravity, speed * bounce
    return y


@problem(np.linspace(0, 60, 121), inflow=(0.8, 1.4), area=(8, 12), leak=(0.05, 0.15), top=(2, 2.6))
def tank(t, inflow, area, leak, top):
    """A leaking tank that fills to its overflow."""
    inflow, area, leak, top = columns(inflow, area, leak, top)
    return np.minimum(inflow / leak * -np.expm1(-leak * t / area), top)


@problem(
    np.linspace(0.1, 10, 199),
    speed=(0.7, 1.5),
    mixing=(0.01, 0.03),
    mass=(0.8, 1.2),
    decay=(0, 0.1),
)
def plume(t, speed, mixing, mass, decay):
    """A pulse of tracer that passes a well."""
    speed, mixing, mass, decay = columns(speed, mixing, mass, decay)
    return (
        mass / np.sqrt(mixing * t) * np.exp(-((4 - speed * t) ** 2) / (4 * mixing * t) - decay * t)
    )


@problem(np.linspace(0, 12, 301), delay=(0.5, 2), zeta=(0.08, 0.2), omega=(2.5, 4), gain=(0.9, 1.1))
def servo(t, delay, zeta, omega, gain):
    """A step response that rings after a dead time."""
    delay, zeta, omega, gain = columns(delay, zeta, omega, gain)
    s, damped = np.maximum(t - delay, 0), np.sqrt(1 - zeta**2)
    ring = np.exp(-zeta * omega * s) * np.sin(damped * omega * s + np.arccos(zeta)) / damped
    return gain * (1 - ring)


@problem(
    np.linspace(0, 8, 241), omega=(4, 5.5), decay=(0.1, 0.25), size=(0.8, 1.2), phase=(-1.5, 1.5)
)
def noisy_ring(t, omega, decay, size, phase):
    """An oscillation of uncertain phase, with noise of 2% of its amplitude."""
    omega, decay, size, phase = columns(omega, decay, size, phase)
    y = size * np.exp(-decay * t) * np.sin(omega * t + phase)
    return y + noise(0.02, y.shape, omega, decay, size, phase)


@problem(np.linspace(0, 10, 201), first=(2, 4), second=(6, 8), echo=(-0.4, 0.6), width=(0.3, 0.45))
def echo(t, first, second, echo, width):
    """A peak, and in six runs of ten a second one."""
    first, second, echo, width = columns(first, second, echo, width)
    late = np.maximum(echo, 0) * np.exp(-(((t - second) / width) ** 2))
    return np.exp(-(((t - first) / width) ** 2)) + late


@problem(
    np.linspace(0, 10, 201), load=(0.7, 1.6), strength=(4, 9), drop=(0.4, 0.7), creep=(0, 0.03)
)
def fracture(t, load, strength, drop, creep):
    """A part that fails suddenly; in one run of ten, not within the time."""
    load, strength, drop, creep = columns(load, strength, drop, creep)
    return 1 + creep * t - drop * special.expit((t - strength / load) / 0.08)


@problem(
    np.linspace(0, 10, 251), a=(1.5, 3), b=(2, 4), one=(0.8, 1.2), two=(0.4, 0.8), lag=(0.08, 0.15)
)
def stages(t, a, b, one, two, lag):
    """Two steps, one after the other."""
    a, b, one, two, lag = columns(a, b, one, two, lag)
    return one * special.expit((t - a) / lag) + two * special.expit((t - a - b) / lag)


@problem(np.linspace(0, 20, 301), slow=(1.8, 2.2), fast=(2.9, 3.6), share=(0.6, 1))
def beats(t, slow, fast, share):
    """Two oscillations with clocks of their own, which one clock cannot align."""
    slow, fast, share = columns(slow, fast, share)
    return np.sin(slow * t) + share * np.sin(fast * t)


@problem(np.linspace(0, 48, 145), gain=(0.9, 1.3), limit=(0.85, 1), offset=(0, 0.15), loss=(0, 0.1))
def inverter(t, gain, limit, offset, loss):
    """A daily cycle that is clipped at both ends, and does not move."""
    gain, limit, offset, loss = columns(gain, limit, offset, loss)
    return np.clip(gain * np.sin(np.pi * (t - 6) / 12) * (1 - loss * t / 48) - offset, 0, limit)


PROBLEMS = {name: value for name, value in list(globals().items()) if isinstance(value, Problem)}
