"""How likely is the cantilever to sag by over 20 mm? Needs `ccx` on the PATH."""

from pathlib import Path

import numpy as np
from scipy import stats

import pce_sa

inputs = {
    "modulus": stats.lognorm(0.04, scale=2.1e11),
    "width": stats.lognorm(0.02, scale=0.03),
    "height": stats.lognorm(0.025, scale=0.02),
    "load": stats.lognorm(0.2, scale=100),
}
calculix = pce_sa.Command(
    ["ccx", "beam"],
    templates=[Path(__file__).with_name("beam.inp")],
    outputs={"deflection": pce_sa.Column("beam.dat", 2)},
    timeout=60,
)
too_far = pce_sa.LimitState(below=-0.02)
result = pce_sa.analyze(calculix, inputs, budget=40, limit_state=too_far, store="sag.runs")
found = result.reliability()
print(found, found.sobol(), sep="\n\n")
result.report("sag.html")

# By beam theory the sag is 4 load / (modulus width height^3), which is lognormal too.
sag = stats.lognorm(np.linalg.norm([0.04, 0.02, 3 * 0.025, 0.2]), scale=400 / (6.3e9 * 0.02**3))
print(f"\nThe probability over beam theory's: {found.probability / sag.sf(0.02):.2f}")
