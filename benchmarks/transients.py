"""Indices over time at budget=100, beside the plain fit and OpenTURNS (Karhunen-Loeve and LARS).

    python benchmarks/transients.py [--only NAME ...] [--jobs 2]

The error is the largest, over inputs and both orders, of an index's mean absolute error over time,
with instants weighted by their variance.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import importlib
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import openturns as ot
from harness import REFERENCE, check, finish, in_release, pick_freeze
from problems import fresh_series, more_series, series
from scipy import stats

import pce_sa

SIMULATORS = ("cantera_ignition", "pybamm_discharge", "pvlib_power")
SETS = {
    "series": series.PROBLEMS,
    "simulators": SIMULATORS,
    "more series": more_series.PROBLEMS,
    "fresh series": fresh_series.PROBLEMS,
}
SERIES = series.PROBLEMS | more_series.PROBLEMS | fresh_series.PROBLEMS
NOISE = 0.003  # of a reference from 2^15 base samples
TIMED = """
import sys, time, warnings, numpy as np, pce_sa
from pce_sa import models
from problems.series import PROBLEMS
from scipy import stats
warnings.simplefilter("ignore")
if problem := PROBLEMS.get(sys.argv[1]):
    inputs = {name: stats.uniform(a, b - a) for name, (a, b) in problem.bounds.items()}
    x, instants = pce_sa.Sample(100).points(inputs), problem.time
    y = problem(x)
else:
    inputs, instants = models.oscillator_inputs(), np.linspace(0, 20, 201)
    x = (pce_sa.SparseGrid(5) if sys.argv[1] == "grid" else pce_sa.Sample(100)).points(inputs)
    y = models.oscillator(*x.T)
fit, start = pce_sa.fit, time.process_time()
total = fit(inputs, x, y, time=instants).sobol().total_order
print(time.process_time() - start, *total.ravel())
"""


def load(name):
    """The model with its options, its inputs, and the reference."""
    stored = REFERENCE / f"{name}.npz"
    known = dict(np.load(stored)) if stored.exists() else {}
    if name in SIMULATORS:
        study = importlib.import_module(f"problems.{name}")
        known["noise"] = 2 * np.nan_to_num([known["first_order_se"], known["total_order_se"]])
        return study.model, pce_sa.Inputs(study.inputs), {"time": study.time}, known
    problem = SERIES[name]
    inputs = pce_sa.Inputs({k: stats.uniform(a, b - a) for k, (a, b) in problem.bounds.items()})
    if not known:
        (first, total), variance = pick_freeze(lambda u: problem(problem.from_unit(u)), len(inputs))
        known = {"first_order": first, "total_order": total, "variance": variance, "noise": NOISE}
    known["x"] = inputs.sample(256, rng=1234)
    known["y"] = problem(known["x"])
    options = {"time": problem.time, "vectorized": True}
    return lambda **x: problem(np.column_stack(list(x.values()))), inputs, options, known


def openturns_indices(scores, y):
    """On Gaussian scores or uniform ranks, whichever each input is polynomial in."""
    width, mesh = scores.shape[1], ot.RegularGrid(0, 1, y.shape[1])
    fields = ot.ProcessSample(mesh, 0, 1)
    for row in y - y.mean(axis=0):
        fields.add(ot.Field(mesh, row[:, None]))
    decomposition = ot.KarhunenLoeveSVDAlgorithm(fields, 1e-4, True)
    decomposition.setNbModes(30)
    decomposition.run()
    found = decomposition.getResult()
    modes = np.array([np.ravel(mode) for mode in found.getScaledModesAsProcessSample()])
    bounded = abs(scores).max(axis=0) <= 1
    joint = ot.JointDistribution([ot.Uniform() if each else ot.Normal() for each in bounded])
    families = [
        ot.StandardDistributionPolynomialFactory(joint.getMarginal(i)) for i in range(width)
    ]
    order = ot.HyperbolicAnisotropicEnumerateFunction(width, 0.75)
    basis, fits = ot.OrthogonalProductPolynomialFactory(families, order), []
    for degree in 3, 5, 8, 12:
        if (size := order.getBasisSizeFromTotalDegree(degree)) <= 600:
            selection = ot.LeastSquaresMetaModelSelectionFactory(
                ot.LARS(), ot.CorrectedLeaveOneOut()
            )
            strategies = ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(selection)
            algorithm = ot.FunctionalChaosAlgorithm(
                scores, found.project(fields), joint, *strategies
            )
            algorithm.run()
            result = algorithm.getResult()
            terms = np.array([list(order(k)) for k in result.getIndices()]) > 0
            fits.append((terms, (np.array(result.getCoefficients()) @ modes) ** 2))
    for terms, squares in fits:
        count = terms.sum(axis=1)
        yield np.array([terms.T & (count == 1), terms.T]) @ squares / ((count > 0) @ squares)


def measured(result, known):
    truth = np.nan_to_num([known["first_order"], known["total_order"]])
    weights, sobol = known["variance"] / known["variance"].sum(), result.sobol()
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    held = (low - known["noise"] <= truth) & (truth <= high + known["noise"])
    counted = (truth >= 0.01) * weights
    gap = np.nan_to_num([sobol.first_order, sobol.total_order]) - truth
    pooled = weights * np.gradient(np.asarray(result._of(None).layout.time))
    residuals = result.predict(known["x"]) - known["y"]
    return {
        "error": (abs(gap) @ weights).max(),
        "aggregated": abs(gap @ pooled / pooled.sum()).max(),
        "missed": (residuals**2).mean(axis=0).sum() / known["y"].var(axis=0).sum(),
        "held": (held * counted).sum() / counted.sum(),
        "trusted": result.quality().trusted,
        "aggregated_trusted": result.quality().aggregated_trusted,
    }


def one_problem(name):
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    model, inputs, options, known = load(name)
    result = pce_sa.analyze(model, inputs, budget=100, **options)
    table, space = result.table(), result._record.space
    x, y = table[inputs.names].to_numpy(), result._record.values["y"]
    plain = pce_sa.fit(inputs, x, y, time=options["time"], align=False)
    z, bounded = space.scores(x), [np.isfinite(law.support).all() for law in space.laws]
    scores = np.where(bounded, 2 * stats.norm.cdf(z) - 1, z)
    # OpenTURNS gets the degree that is best in hindsight.
    theirs = min(
        series.index_error(*found, _without_nan(known)) for found in openturns_indices(scores, y)
    )
    alone = {f"plain {key}": value for key, value in measured(plain, known).items()}
    return measured(result, known) | alone | {"openturns": theirs}


def _without_nan(known):
    return {key: np.nan_to_num(value) for key, value in known.items()}


def side_by_side(name):
    """CPU seconds now over those of the first release, and the largest change in an index."""
    old, new = (
        np.array(in_release(old, "-c", TIMED, name).split(), float) for old in (True, False)
    )
    print(f"{name}: {new[0]:.2f} s, against {old[0]:.2f} s in the first release")
    return new[0] / old[0], abs(new - old)[1:].max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    names = options.only or [name for each in SETS.values() for name in each]
    found = {}
    print(
        "| name | error | plain | OpenTURNS | aggregated | missed | held | plain held | trusted |"
    )
    with ProcessPoolExecutor(options.jobs) as pool:
        for name, row in zip(names, pool.map(one_problem, names)):
            found[name] = row
            print(
                f"| {name} |",
                *(
                    f"{row[key]:.3f} |"
                    for key in ("error", "plain error", "openturns", "aggregated")
                ),
                f"{row['missed']:.2%} | {row['held']:.0%} | {row['plain held']:.0%} |",
                "yes |"
                if row["trusted"]
                else "aggregated |"
                if row["aggregated_trusted"]
                else "no |",
                flush=True,
            )
    if options.only:
        return

    def column(key, among=names):
        return np.array([found[name][key] for name in among])

    check("largest error on the six series", column("error", series.PROBLEMS).max(), at_most=0.02)
    check("of which trusted", column("trusted", series.PROBLEMS).sum(), at_least=4)
    check("variance missed on a simulator", column("missed", SIMULATORS).max(), at_most=0.02)
    check("their aggregated error", column("aggregated", SIMULATORS).max(), at_most=0.02)
    check("intervals that hold, worst problem", column("held").min(), at_least=0.85)
    check("intervals that hold, over all", column("held").mean(), at_least=0.92)
    check(
        "largest error of a trusted result", column("error")[column("trusted")].max(), at_most=0.04
    )
    for name in "ringing", "duffing", "predators":
        check("its time over the first release's", side_by_side(name)[0], at_most=2)
    for name in "grid", "sample":
        ratio, change = side_by_side(name)
        check("the oscillator's time over the first release's", ratio, at_most=1.2)
        check("the change in its indices", change, at_most=1e-3)
    finish()


if __name__ == "__main__":
    main()
