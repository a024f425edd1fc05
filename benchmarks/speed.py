"""Our own arithmetic, beside OpenTURNS and chaospy. Model time is left out.

python benchmarks/speed.py [part ...]
"""

import sys
import warnings

import chaospy as cp
import numpy as np
import openturns as ot
from harness import check, finish, peak_bytes, timed

import pce_sa
from pce_sa import FullGrid, SparseGrid, models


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
    print(f"7776 runs by 2001 instants: OpenTURNS {theirs:.2f} s, pce_sa {seconds:.3f} s")
    check("difference between their indices", abs(found - expected).max(), at_most=1e-5)
    check("OpenTURNS' time over ours", theirs / seconds, at_least=10)
    check(
        "peak memory over the outputs' size, those included",
        1 + peak_bytes(lambda: all_indices(inputs, design, values, time)) / values.nbytes,
        at_most=4,
    )
    check(
        "time for ten times the instants",
        seconds / timed(lambda: all_indices(inputs, design, short, few), 5)[0],
        at_most=10,
    )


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
    print(f"Ishigami at order 8: chaospy {theirs:.1f} s, pce_sa {1000 * seconds:.1f} ms")
    check("chaospy's time over ours", theirs / seconds, at_least=1000)


def wide():
    for width, level in (100, 2), (20, 3):
        joint = cp.Iid(cp.Uniform(), width)
        seconds = timed(
            lambda j=joint, k=level: pce_sa.analyze(
                lambda x: np.exp(x.mean()), j, SparseGrid(k)
            ).sobol()
        )[0]
        check(f"seconds for SparseGrid({level}) in {width} inputs", seconds, at_most=10)


def regression():
    rng = np.random.default_rng(0)
    x, joint = rng.random((5000, 20)), cp.Iid(cp.Uniform(), 20)
    y = 1 / (1 + x @ 0.8 ** np.arange(20) / 3) + 0.1 * np.sin(5 * x[:, 0] * x[:, 7])
    check(
        "seconds to fit 5000 runs of 20 inputs",
        timed(lambda: pce_sa.fit(joint, x, y))[0],
        at_most=60,
    )
    check("GB for the same", peak_bytes(lambda: pce_sa.fit(joint, x, y)) / 1e9, at_most=2)
    inputs, time = models.oscillator_inputs(), np.linspace(0, 20, 2001)
    x = pce_sa.Sample(100).points(inputs)
    y = models.oscillator(*x.T, time=time)
    three = timed(lambda: pce_sa.fit(inputs, x, {str(k): y[:, k] for k in (500, 1000, 2000)}))[0]
    check(
        "time for 2001 instants over that for three outputs",
        timed(lambda: pce_sa.fit(inputs, x, y, time=time))[0] / three,
        at_most=2,
    )


def sampling():
    inputs, time = pce_sa.Inputs(models.oscillator_inputs()), np.linspace(0, 20, 2001)
    result = pce_sa.analyze(
        lambda **x: models.oscillator(**x)[:, 150], inputs, SparseGrid(5), vectorized=True
    )
    x = inputs.sample(10**6)
    check(
        f"seconds for a million values of {result.quality().terms} terms",
        timed(lambda: result.predict(x), 2)[0],
        at_most=2,
    )
    result = pce_sa.analyze(
        lambda **x: models.oscillator(**x, time=time),
        inputs,
        FullGrid(5),
        time=time,
        vectorized=True,
    )
    check(
        "GB for quantile bands over 2001 instants",
        peak_bytes(lambda: result.distribution().quantile([0.05, 0.5, 0.95])) / 1e9,
        at_most=1,
    )


def dependence():
    names = [f"x{i}" for i in range(10)]
    marginals = {
        name: cp.LogNormal(0, 0.3) if i % 2 else cp.Uniform(1, 2) for i, name in enumerate(names)
    }
    pairs = {
        (a, b): 0.6 ** (j - i) for i, a in enumerate(names) for j, b in enumerate(names) if i < j
    }

    def study():
        def model(**x):
            return sum(x[name] / (1 + i) for i, name in enumerate(names)) + x["x0"] * x["x5"]

        result = pce_sa.analyze(
            model, pce_sa.Inputs(marginals, correlation=pairs), SparseGrid(3), vectorized=True
        )
        return result.sobol(), result.shapley()

    seconds, (_, shapley) = timed(study)
    check("seconds for Shapley and Kucherenko indices of 10 correlated inputs", seconds, at_most=30)
    check("their standard error", shapley.standard_error.max(), at_most=0.002)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pce_sa.AccuracyWarning)
    parts = {
        part.__name__: part for part in (series, scalar, wide, regression, sampling, dependence)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
    finish()
