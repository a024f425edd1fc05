"""Our own arithmetic, beside OpenTURNS, chaospy and scikit-learn. Model time is left out."""

from functools import partial

import chaospy as cp
import numpy as np
import openturns as ot
import peers
from harness import check, in_seconds, peak_bytes, table, timed
from problems.functions import problem_of

import pce_sa
from pce_sa import FullGrid, models


def all_indices(inputs, design, values, time=None):
    """From finished values, handed over as a vectorized model would, to every index."""
    sobol = pce_sa.analyze(lambda **_: values, inputs, design, time=time, vectorized=True).sobol()
    return np.array([sobol.first_order, sobol.total_order])


def oscillator_values(instants):
    time = np.linspace(0, 20, instants)
    return time, models.oscillator(
        *FullGrid(5).points(models.oscillator_inputs()).T, time=time
    ).copy()


def series():
    inputs, design = models.oscillator_inputs(), FullGrid(5)
    (time, values), (few, short) = oscillator_values(2001), oscillator_values(201)
    joint = ot.JointDistribution([ot.Uniform(*dist.support()) for dist in inputs.values()])
    weights = np.prod(np.meshgrid(*[np.polynomial.legendre.leggauss(6)[1] / 2] * 5), axis=0).ravel()
    x, y = ot.Sample(design.points(inputs)), ot.Sample(values)

    def openturns():
        basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 5)
        algorithm = ot.IntegrationExpansion(x, weights, y, joint, basis, 252)
        algorithm.run()
        found = ot.FunctionalChaosSobolIndices(algorithm.getResult())
        getters = found.getSobolIndex, found.getSobolTotalIndex
        return np.array(
            [[[get(i, t) for t in range(len(time))] for i in range(5)] for get in getters]
        )

    theirs, expected = timed(openturns, 2)
    seconds, found = timed(lambda: all_indices(inputs, design, values, time), 5)
    check("the difference between their indices", abs(found - expected).max(), at_most=1e-5)
    check("OpenTURNS' time over ours", theirs / seconds, at_least=16)
    check(
        "the peak memory over the outputs' size, those included",
        1 + peak_bytes(lambda: all_indices(inputs, design, values, time)) / values.nbytes,
        at_most=4,
    )
    check(
        "the time for ten times the instants",
        seconds / timed(lambda: all_indices(inputs, design, short, few), 5)[0],
        at_most=10,
    )
    yield "a full grid of 7776 runs by 2001 instants", seconds, "OpenTURNS", theirs


def scalar():
    joint = cp.Iid(cp.Uniform(-np.pi, np.pi), 3)
    nodes, weights = cp.generate_quadrature(8, joint, rule="gaussian")
    basis, at_nodes = cp.generate_expansion(8, joint), models.ishigami(*nodes)

    def chaospy():
        fitted = cp.fit_quadrature(basis, nodes, weights, at_nodes)
        return cp.Sens_m(fitted, joint), cp.Sens_t(fitted, joint)

    inputs = pce_sa.Inputs(joint, names=["x1", "x2", "x3"])
    values = models.ishigami(*FullGrid(8).points(inputs).T)
    theirs = timed(chaospy)[0]
    seconds = timed(
        lambda: all_indices(pce_sa.Inputs(joint, names=inputs.names), FullGrid(8), values), 9
    )[0]
    check("chaospy's time over ours", theirs / seconds, at_least=1000)
    yield "Ishigami on a full grid of order 8", seconds, "chaospy", theirs


def scattered():
    for name, runs in ("WingWeight", 100), ("zoo/schedule/1008", 200):
        problem = problem_of(name)
        x, y = problem.sobol_runs(runs, 0)
        task = f"{runs} scattered runs of {x.shape[1]} inputs ({name})"
        seconds = timed(lambda: pce_sa.fit(problem.inputs, x, y).sobol(), 2)[0]  # noqa: B023
        yield task, seconds, "OpenTURNS", timed(partial(peers.openturns_lars, problem, runs, 0))[0]
        yield "the same", seconds, "Gaussian process", timed(partial(_by_process, problem, x, y))[0]


def _by_process(problem, x, y):
    return problem.indices_of(peers.gaussian_processes(x, y, (x > 0).all(axis=0))[1], 2**13)


def beside_peers():
    found = [*series(), *scalar(), *scattered()]
    rows = [(task, in_seconds(own), peer, in_seconds(other)) for task, own, peer, other in found]
    table(["from outputs to indices", "pce_sa", "peer", "its time"], rows)
