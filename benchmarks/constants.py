"""The constants of the error model: fitted anew for regression, and switched off for grids."""

from unittest import mock

import cases
import numpy as np
from harness import each, say, table
from problems import functions, products, zoo
from scipy import optimize

import pce_sa
from pce_sa import AdaptiveGrid, FullGrid, SparseGrid
from pce_sa.sensitivity import levels
from pce_sa.surrogate import selection
from pce_sa.surrogate.error import assessment, margins
from pce_sa.surrogate.projection import decay
from pce_sa.surrogate.projection import fit as projection

OF_INDICES = ("CROSS", "SHARED", "ANY_FIRST", "ANY_TOTAL", "DILUTION", "CREDIT")
COVERAGE = 0.97  # above 95%, so that the worst family, or level, stays above 90%
PRICE = 30  # of a shortfall in coverage, in log score
SEEDS, PRODUCTS = 6, 12
GRIDS = [FullGrid(k) for k in (1, 2, 3, 5, 8)] + [SparseGrid(3), SparseGrid(5), AdaptiveGrid(60)]
GRIDS += [SparseGrid(k, "leja") for k in (1, 2, 4)]
#: Where each is, the value at which it has no effect, and what it allows for.
OF_GRIDS = {
    "LINEAR_TAIL": (decay, 0, "two nodes show no decay"),
    "ALIASING": (decay, (0, 0, 0), "a rule folds the tail onto the degrees that it has"),
    "SLOWING": (decay, 1, "decay slows at higher degrees"),
    "RESIDUAL_FACTOR": (decay, 1, "the error between nodes exceeds that at them"),
    "ODD_CURVE_SHIFT": (projection, 0, "three nodes show an odd curve as a line"),
    "UNBOUNDED_FACTOR": (decay, 1, "few nodes lie where the probability is"),
    "TAIL_FACTOR": (decay, 1, "the tail is extrapolated"),
    "QUADRATIC_TAIL": (decay, (1, 0, 1), "and from only three nodes"),
    "SHIFT_CANCELLATION": (margins, 1, "its effect on a large index"),
    "NESTED_TAIL": (decay, (0, 0, 9), "very small nested grids"),
    "PROBE_ALLOWANCE": (projection, 0, "very small adaptive grids"),
}


def observed(name):
    """What the constants are applied to in one study, beside the truth."""
    study = cases.case(name)
    with mock.patch.object(assessment, "index_margins", wraps=margins.index_margins) as calls:
        result = study.run()
    own, truth = result._of(None), study.truths["y"]
    found = {
        "name": name,
        "arguments": calls.call_args.args,
        "sampling": own.surrogate.decomposition.sampling_margins,
        "truth": (truth.shares, truth.se, truth.variance * own.layout.weights),
    }
    if study.quantiles:
        spread = result.distribution(samples=2**17)
        found["levels"] = spread._sample.error, spread._quantile(cases.LEVELS), study.quantiles()
    return found


def of_indices(study):
    shares = np.nan_to_num(study["arguments"][0])
    below, above = np.swapaxes(margins.index_margins(*study["arguments"]), 0, 1) + study["sampling"]
    truth, se, weights = study["truth"]
    # Stricter than the benchmarks' score, which forgives any miss by the reference's own error.
    reach = np.hypot(np.where(truth < shares, below, above), 2 * se)
    miss, counted = np.maximum(abs(shares - truth) - reach, 0), (truth >= 0.01) * weights
    width = np.minimum(below, shares) + np.minimum(above, 1 - shares)
    return [np.average(each, weights=counted) for each in (width + 40 * miss, miss == 0)]


def of_levels(study):
    error, estimate, truth = study["levels"]
    reach = error.reach(estimate, cases.LEVELS, 0)
    miss = np.maximum(abs(estimate - truth) - reach, 0)
    return np.exp(np.log(2 * reach + 40 * miss).mean()), np.mean(miss == 0)


def fitted(module, names, measure, studies):
    """The constants, and a function that gives the log score and coverage of studies under them."""

    def under(constants, some):
        with mock.patch.multiple(module, **dict(zip(names, constants))):
            score, held = np.transpose([measure(study) for study in some])
        return np.log(score).mean(), held.mean()

    def cost(logs):
        score, held = under(np.exp(logs), studies)
        return score + PRICE * max(COVERAGE - held, 0)

    start = np.log([getattr(module, name) for name in names])
    simplex = start + np.vstack([0 * start, 0.5 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": 40 * len(names)}
    return np.exp(optimize.minimize(cost, start, method="Nelder-Mead", options=options).x), under


def _studies():
    names = cases.names("zoo", range(SEEDS))
    for seed, variant in enumerate(cases.VARIANTS[1:]):
        names += cases.names(variant, [seed])
    names += [f"smooth@{runs}/{name}/5" for name in functions.SMOOTH for runs in (50, 100)]
    return each(observed, names + [f"product@{30 + 10 * (k % 4)}/any/{k}" for k in range(100, 132)])


def _row(label, module, names, measure, studies):
    constants, under = fitted(module, names, measure, studies)
    used, alone = [getattr(module, name) for name in names], []
    for family in zoo.FAMILIES:
        own = [study for study in studies if family in study["name"]]
        others = [study for study in studies if family not in study["name"]]
        alone.append(under(fitted(module, names, measure, others)[0], own)[1])
    cells = []
    for own in used, constants:
        cells += [", ".join(f"{value:.2f}" for value in own), f"{under(own, studies)[1]:.0%}"]
    return label, len(studies), *cells, f"{min(alone):.0%} to {max(alone):.0%}"


def of_regression():
    studies = _studies()
    with_levels = [study for study in studies if "levels" in study]
    rows = [
        _row("indices", margins, OF_INDICES, of_indices, studies),
        _row("quantiles", levels, ("SYSTEMATIC", "UNSAMPLED"), of_levels, with_levels),
    ]
    header = "intervals of", "studies", "constants in use", "hold", "fitted now", "hold"
    table([*header, "hold in a family that is left out of the fit"], rows)


def grid_coverage(without, seed):
    (model, inputs, truth), held = products.problem(seed), []
    module, neutral, _ = OF_GRIDS.get(without, (margins, margins.CROSS, ""))
    alone = mock.patch.object(selection, "_best_on_grid", lambda first, *_: first)
    with alone, mock.patch.object(module, without if without in OF_GRIDS else "CROSS", neutral):
        for design in GRIDS:
            sobol = pce_sa.analyze(model, inputs, design, vectorized=True).sobol()
            low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
            held.append((low - 1e-4 <= truth) & (truth <= high + 1e-4))
    return np.mean(held)


def of_grids():
    found = each(
        grid_coverage, [(n, seed) for n in ["none", *OF_GRIDS] for seed in range(PRODUCTS)]
    )
    whole, *held = np.reshape(found, (-1, PRODUCTS)).mean(axis=1)
    say(f"With all constants, {whole:.1%} of the intervals hold.")
    rows = [(f"`{n}`", own[2], f"{share:.1%}") for (n, own), share in zip(OF_GRIDS.items(), held)]
    table(["constant", "allows for", "hold without it"], rows)
