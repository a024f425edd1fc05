"""Stochastic models of inputs uniform on [-1, 1]. Each takes one point and a seed."""

import random

import numpy as np

TIME = np.linspace(0, 5, 26)


def _ishigami(x):
    a, b, c = np.pi * x
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def noisy_ishigami(x, seed):
    return _ishigami(x) + 1.664 * np.random.default_rng(seed).normal()


def growing_noise(x, seed):
    mean = 2 * x[0] + x[1] + 1.5 * x[2] ** 2 + x[0] * x[3]
    return mean + 0.53 * np.exp(0.8 * x[1]) * np.random.default_rng(seed).normal()


def counts(x, seed):
    """Skewed noise whose size follows the mean."""
    return np.random.default_rng(seed).poisson(8 * np.exp(x @ [1.1, 0.7, -0.4, 0.2, 0]))


def relaxation(x, seed):
    """A series with a random walk on top."""
    steps = np.random.default_rng(seed).normal(size=len(TIME))
    return (2 + x[0]) * (1 - np.exp(-(1 + 0.7 * x[1]) * TIME)) + 0.3 * x[2] + 0.075 * steps.cumsum()


def workshop(x, seed):
    """The mean time that 60 jobs spend at two machines in a row, simulated with SimPy."""
    import simpy

    draw, world, times = random.Random(seed), simpy.Environment(), []
    machines = [
        (simpy.Resource(world), 0.5 + 0.3 * x[1]),
        (simpy.Resource(world), 0.45 + 0.2 * x[2]),
    ]

    def job(arrival):
        yield world.timeout(arrival)
        for machine, mean in machines:
            with machine.request() as turn:
                yield turn
                yield world.timeout(draw.gammavariate(2, mean / 2))
        times.append(world.now - arrival)

    for arrival in np.cumsum([draw.expovariate(0.6 + 0.2 * x[0]) for _ in range(60)]):
        world.process(job(arrival))
    world.run()
    return np.mean(times)


# Each with its number of inputs.
PROBLEMS = {
    f.__name__: (f, width)
    for f, width in [
        (noisy_ishigami, 3),
        (growing_noise, 4),
        (counts, 5),
        (relaxation, 3),
        (workshop, 3),
    ]
}
