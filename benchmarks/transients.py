"""Indices over time at budget=100, beside the plain fit and OpenTURNS (Karhunen-Loeve and LARS)."""

import importlib

import numpy as np
import openturns as ot
from harness import REFERENCE, cached, check, each, pick_freeze, say, table
from problems import fresh_series, more_series, series
from scipy import stats

import pce_sa

SIMULATORS = ("cantera_ignition", "pybamm_discharge", "pvlib_power")
SERIES = series.PROBLEMS | more_series.PROBLEMS | fresh_series.PROBLEMS
NOISE = 0.003  # of a reference from 2^15 base samples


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
        (first, total), variance = cached(
            f"truth/series-{name}",
            lambda: pick_freeze(problem, len(inputs), 2**15, problem.from_unit),
        )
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
    joint = ot.JointDistribution([ot.Uniform() if own else ot.Normal() for own in bounded])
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
    ot.Log.Show(ot.Log.NONE)
    model, inputs, options, known = load(name)
    result = pce_sa.analyze(model, inputs, budget=100, **options)
    runs, space = result.table(), result._record.space
    x, y = runs[inputs.names].to_numpy(), result._record.values["y"]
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


def series_table():
    names = [*series.PROBLEMS, *SIMULATORS, *more_series.PROBLEMS, *fresh_series.PROBLEMS]
    found, rows = dict(zip(names, each(one_problem, names))), []
    for name, own in found.items():
        errors = (f"{own[key]:.3f}" for key in ("error", "plain error", "openturns", "aggregated"))
        shares = f"{own['missed']:.2%}", f"{own['held']:.0%}", f"{own['plain held']:.0%}"
        verdict = "yes" if own["trusted"] else "aggregated" if own["aggregated_trusted"] else "no"
        rows.append([name, *errors, *shares, verdict])
    header = "problem", "error", "plain fit", "OpenTURNS", "aggregated error", "missed", "hold"
    table([*header, "the plain fit's", "trusted"], rows)

    def column(key, among=names):
        return np.array([found[name][key] for name in among])

    behind = [name for name, own in found.items() if own["openturns"] < own["error"]]
    say(
        f"OpenTURNS does better on {', '.join(behind) or 'none'}. {column('held').mean():.0%} of "
        f"the intervals hold. Of the plain fit's, {column('plain held').mean():.0%} do, but only "
        f"{column('plain held').min():.0%} on a series with kinks or moving events."
    )
    check(
        "the largest error of the first six", column("error", series.PROBLEMS).max(), at_most=0.02
    )
    check("the variance missed on a simulator", column("missed", SIMULATORS).max(), at_most=0.02)
    check("the share that hold, at worst", column("held").min(), at_least=0.85)
    check("the share that hold", column("held").mean(), at_least=0.92)
    check("the largest trusted error", column("error")[column("trusted")].max(), at_most=0.04)
