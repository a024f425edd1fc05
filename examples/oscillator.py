"""A damped, forced oscillator on a full and a sparse grid: at t = 15, and over time."""

import chaospy as cp
import numpy as np
from matplotlib import pyplot

import pce_sa
from pce_sa.models import oscillator, oscillator_inputs

time = np.linspace(0, 20, 201)


def model(**point):
    y = oscillator(**point, time=time)
    return {"y(15)": y[:, 150], "y": y}


designs = {"full": pce_sa.FullGrid(5), "sparse": pce_sa.SparseGrid(5)}
comparison = pce_sa.compare(model, oscillator_inputs(), designs, time=time, vectorized=True)
print(comparison, end="\n\n")

# An uncertain forcing frequency shifts the phase more and more, so it needs more points.
inputs = oscillator_inputs() | {"w": cp.Uniform(0.95, 1.05)}
design = pce_sa.FullGrid({"c": 3, "k": 4, "f": 3, "y0": 3, "y1": 3, "w": 7})
forced = pce_sa.analyze(model, inputs, design, time=time, vectorized=True)
print(forced.sobol("y"))

figure, axes = pyplot.subplots(2, 2, figsize=(12, 8), layout="constrained")
comparison.plot(axes[0, 0], output="y(15)")
comparison.plot_difference(axes[0, 1], output="y")
comparison.results["sparse"].sobol("y").plot(axes[1, 0], kind="stacked")
forced.sobol("y").plot(axes[1, 1], kind="stacked")
figure.savefig("oscillator_grids.png")
