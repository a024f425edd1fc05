"""Does the rain or the catchment decide a flood, and which hours of the storm matter?

python rainfall.py [RUNS]
"""

import sys

import chaospy as cp
import numpy as np
from matplotlib import pyplot
from scipy import signal

import pce_sa

hours = np.arange(0, 48.5, 0.5)
storm = 0.2 + 5 * np.exp(-(((hours - 16) / 7) ** 2))  # mm/h
inputs = {
    "rain": pce_sa.RandomField(
        hours, mean=storm, sd=0.4 * storm, length=2, kernel="exponential", log=True
    ),
    "runoff": cp.Uniform(0.4, 0.7),
    "delay": cp.Uniform(3, 6),  # h
}


def catchment(rain, runoff, delay):
    """Two linear reservoirs, one after the other."""
    flow, kept = runoff * rain, np.exp(-0.5 / delay)
    for _ in range(2):
        flow = signal.lfilter([1 - kept], [1, -kept], flow)
    return {"flow": flow, "peak": flow.max()}


runs = int(sys.argv[1]) if sys.argv[1:] else 150
result = pce_sa.analyze(catchment, inputs, budget=runs, time=hours)
print(result)
rain = result.field_sensitivity("rain", "peak")
print(f"\nThe hour whose rain tells most of the peak: {hours[rain.by_point.argmax()]:g}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
result.plot(left, output="flow")
rain.plot(right)
figure.savefig("rainfall.png", dpi=120)
