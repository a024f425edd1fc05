"""Scalar problems with known indices: UQTestFuns' functions, the rough ones and the zoo's."""

import functools
import json

import numpy as np
import uqtestfuns
from harness import REFERENCE, cached, pick_freeze
from scipy import stats

from . import more_rough, rough

SMOOTH = json.loads((REFERENCE / "smooth.json").read_text())
ROUGH = {name: (f, rough.WIDTH) for name, f in rough.PROBLEMS.items()} | more_rough.PROBLEMS
_LINEAR = "LinkletterDecCoeffs LinkletterInert LinkletterLinear SaltelliLinear Portfolio3D"
# scipy has no truncated Gumbel law for Flood, and SolarCell is too slow for a reference.
_LEFT_OUT = [*_LINEAR.split(), "Flood", "SolarCell"]
FURTHER = [
    name
    for name in uqtestfuns.list_functions(tabulate=False, tag="sensitivity")
    if not name.startswith(tuple(SMOOTH)) and name not in _LEFT_OUT
]
WIDTH = 6  # of a function that may have any
FLOOR = 1e-4


class Problem:
    """`truth` is (first | total, d), and known to within `slack`."""

    def __init__(self, function, distributions, truth, slack):
        self.function, self.truth, self.slack = function, np.array(truth), slack
        self.inputs = {f"x{i}": dist for i, dist in enumerate(distributions)}

    def __call__(self, **columns):
        return self.function(np.column_stack(list(columns.values())))

    def from_unit(self, unit):
        return np.column_stack([dist.ppf(u) for dist, u in zip(self.inputs.values(), unit.T)])

    def sobol_runs(self, runs, seed):
        """Those that every peer gets."""
        x = self.from_unit(stats.qmc.Sobol(len(self.inputs), rng=seed).random(runs))
        return x, self.function(x)

    def indices_of(self, function, samples):
        return pick_freeze(function, len(self.inputs), samples, self.from_unit)[0]

    def error(self, first, total):
        return max(float(abs(np.array([first, total]) - self.truth).max()), FLOOR)


def _laws(function):
    def truncated(centre, sd, low, high):
        return stats.truncnorm((low - centre) / sd, (high - centre) / sd, centre, sd)

    kinds = {
        "uniform": lambda a, b: stats.uniform(a, b - a),
        "normal": stats.norm,
        "lognormal": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
        "trunc-normal": truncated,
        "gumbel": stats.gumbel_r,
        "triangular": lambda a, b, c: stats.triang((c - a) / (b - a), a, b - a),
    }
    return [kinds[own.distribution](*own.parameters) for own in function.prob_input.marginals]


@functools.cache
def problem_of(name):
    """One of `SMOOTH`, `ROUGH` or `FURTHER`; or a zoo model, such as "zoo/truss/1008"."""
    if name.startswith("zoo/"):
        from cases import case

        model, (truth,) = (study := case(name)).model, study.truths.values()
        return Problem(
            model.function, model.laws, truth.shares[..., 0], 2 * truth.se[..., 0] + 2e-4
        )
    known = SMOOTH | json.loads((REFERENCE / "rough.json").read_text())
    if name in ROUGH:
        found = Problem(ROUGH[name][0], [stats.uniform(-1, 2)] * ROUGH[name][1], 0, 0.002)
    elif name in SMOOTH:
        function = getattr(uqtestfuns, name)(*SMOOTH[name]["arguments"])
        found = Problem(function, _laws(function), 0, 3 * SMOOTH[name]["standard_error"])
    else:
        try:
            function = getattr(uqtestfuns, name)()
        except (TypeError, ValueError):
            function = getattr(uqtestfuns, name)(WIDTH)
        found = Problem(function, _laws(function), 0, 0.001)
    if name in known:
        found.truth = np.array([known[name]["first_order"], known[name]["total_order"]])
    else:
        found.truth = cached(f"truth/{name}", lambda: found.indices_of(found.function, 2**17))
    return found
