"""The Ishigami function from 60 runs, against its closed form."""

import chaospy as cp
import numpy as np

import pce_sa
from pce_sa.models import ishigami, ishigami_indices

inputs = {name: cp.Uniform(-np.pi, np.pi) for name in ("x1", "x2", "x3")}
result = pce_sa.analyze(ishigami, inputs, budget=60)
print(result)

sobol = result.sobol()
error = abs(np.array([sobol.first_order, sobol.total_order]) - ishigami_indices()).max()
print(f"\nLargest error against the closed form: {error:.1e}")
