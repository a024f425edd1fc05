"""Measurements of a series, their true posterior, and six series on which nothing was tuned."""

import numpy as np
from scipy import special

from .more_series import columns
from .series import Problem, problem, rk4


def measurements(p, seed=0, count=20, noise=0.03):
    """Rows of `p.time`, the values measured there at a random true point, and their sd."""
    rng = np.random.default_rng(seed)
    truth = p(p.from_unit(rng.uniform(0.15, 0.85, len(p.bounds))))[0]
    rows, sd = np.linspace(0, len(p.time) - 1, count + 1).astype(int)[1:], noise * np.ptp(truth)
    return rows, truth[rows] + sd * rng.normal(size=count), sd


def posterior(p, rows, values, sd, draws=2000, seed=0):
    """Draws by tempered sequential Monte Carlo, with differential-evolution moves."""
    rng, d = np.random.default_rng(seed), len(p.bounds)

    def misfit(u):
        return (((p(p.from_unit(u))[:, rows] - values) / sd) ** 2).sum(axis=1) / 2

    u, power = rng.random((draws, d)), 0.0
    cost = misfit(u)
    while power < 1:
        for step in (1 - power) * 0.7 ** np.arange(60):
            weights = np.exp(-step * (cost - cost.min()))
            if weights.sum() ** 2 > 0.5 * draws * (weights @ weights):
                break
        kept = rng.choice(draws, draws, p=weights / weights.sum())
        u, cost, power = u[kept], cost[kept], min(power + step + 1e-12, 1)
        for _ in range(20 if power == 1 else 6):
            moved = u + 1.4 / d**0.5 * (u[rng.permutation(draws)] - u[rng.permutation(draws)])
            new = np.where(((moved > 0) & (moved < 1)).all(1), misfit(moved.clip(0, 1)), np.inf)
            taken = np.log(rng.random(draws)) < power * (cost - new)
            u[taken], cost[taken] = moved[taken], new[taken]
    return p.from_unit(u)


def posterior_error(found, right):
    """The largest shift of any input's 5%, 50% or 95% point, in true posterior sd."""
    points = [np.quantile(own, [0.05, 0.5, 0.95], axis=0) for own in (found, right)]
    return float((abs(points[0] - points[1]) / right.std(axis=0)).max())


@problem(
    np.linspace(0, 24, 241),
    uptake=(0.6, 2.5),
    clearance=(3, 9),
    volume=(20, 45),
    exchange=(2, 10),
    tissue=(30, 90),
    dose=(90, 110),
)
def drug(t, uptake, clearance, volume, exchange, tissue, dose):
    """The level in the blood after a tablet, with two compartments."""

    def slope(_, gut, blood, deep):
        flow = exchange * (blood - deep)
        return -uptake * gut, (uptake * gut - clearance * blood - flow) / volume, flow / tissue

    return rk4(slope, (dose, 0, 0), t, 1, watch=1)


@problem(np.linspace(0, 80, 401), drive=(0.45, 0.8), pace=(0.06, 0.1), a=(0.6, 0.8), b=(0.7, 0.85))
def neuron(t, drive, pace, a, b):
    """FitzHugh and Nagumo's spikes."""

    def slope(_, v, w):
        return v - v**3 / 3 - w + drive, pace * (v + a - b * w)

    return rk4(slope, (-1.2 + 0 * drive, -0.6), t, 2)


@problem(
    np.linspace(0, 3, 301),
    mass=(250, 400),
    spring=(14e3, 24e3),
    damper=(600, 1500),
    wheel=(30, 50),
    speed=(4, 8),
    bump=(0.04, 0.07),
)
def quarter_car(t, mass, spring, damper, wheel, speed, bump):
    """The height of a car's body as it passes a bump."""

    def slope(now, body, rise, axle, hop):
        road = bump * np.exp(-(((speed * now - 3) / 0.6) ** 2))
        force = spring * (axle - body) + damper * (hop - rise)
        return rise, force / mass, hop, (1.8e5 * (road - axle) - force) / wheel

    return rk4(slope, (0 * mass, 0, 0, 0), t, 2)


@problem(
    np.linspace(0, 0.6, 301),
    diffusivity=(0.6, 1.6),
    loss=(0.1, 1.5),
    energy=(0.8, 1.2),
    delay=(0.0, 0.04),
)
def laser_flash(t, diffusivity, loss, energy, delay):
    """The back face of a disc after a pulse of heat on its front (Parker et al. 1961)."""
    diffusivity, loss, energy, delay = columns(diffusivity, loss, energy, delay)
    age = np.maximum(t - delay, 1e-6) * diffusivity
    images = sum(np.exp(-((2 * k + 1) ** 2) / (4 * age)) for k in range(5))
    return energy * 2 / np.sqrt(np.pi * age) * images * np.exp(-loss * age)


@problem(
    np.linspace(0, 48, 241),
    growth=(0.2, 0.4),
    affinity=(0.5, 3),
    gain=(0.35, 0.6),
    decay=(0.005, 0.04),
    inoculum=(0.03, 0.2),
)
def fermenter(t, growth, affinity, gain, decay, inoculum):
    """Monod's growth, until the sugar runs out."""

    def slope(_, cells, sugar):
        made = growth * cells * sugar.clip(0) / (affinity + sugar.clip(0))
        return made - decay * cells, -made / gain

    return rk4(slope, (inoculum, 20), t, 4)


@problem(
    np.linspace(0, 60, 241),
    lag=(3, 9),
    stores=(2.5, 5),
    runoff=(0.25, 0.6),
    second=(18, 26),
    base=(0.005, 0.02),
)
def hydrograph(t, lag, stores, runoff, second, base):
    """A river after two storms, through Nash's cascade."""
    lag, stores, runoff, second, base = columns(lag, stores, runoff, second, base)

    def response(since):
        age = np.maximum(since, 1e-9) * stores / lag
        return np.exp((stores - 1) * np.log(age) - age - special.gammaln(stores)) * stores / lag

    return base + runoff * (response(t - 2) + 0.7 * response(t - second))


PROBLEMS = {name: value for name, value in list(globals().items()) if isinstance(value, Problem)}
