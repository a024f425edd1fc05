"""A lithium-ion cell that is discharged to 2.5 V, which it reaches at a different time in each run.

pip install pybamm, then: python discharge.py [RUNS]
"""

import os
import sys

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import chaospy as cp
import numpy as np
import pybamm

import pce_sa

PARAMETERS = {
    "current": "Current function [A]",
    "diffusivity": "Negative particle diffusivity [m2.s-1]",
    "anode_fraction": "Negative electrode active material volume fraction",
    "cathode_fraction": "Positive electrode active material volume fraction",
}
values = pybamm.ParameterValues("Chen2020")
values.update(dict.fromkeys(PARAMETERS.values(), "[input]"))
cell = pybamm.Simulation(pybamm.lithium_ion.SPM(), parameter_values=values)


def discharge(**point):
    given = {PARAMETERS[name]: value for name, value in point.items()}
    solution = cell.solve([0, 4500], inputs=given, t_interp=np.linspace(0, 4500, 301))
    seconds, volts = solution["Time [s]"].entries, solution["Voltage [V]"].entries
    # An empty cell stays at its cut-off.
    return {"voltage": pce_sa.Series(seconds, volts, after="hold"), "runtime": seconds[-1]}


inputs = {
    "current": cp.Uniform(4.75, 5.25),
    "diffusivity": cp.LogNormal(np.log(3.3e-14), 0.4),
    "anode_fraction": cp.Uniform(0.70, 0.78),
    "cathode_fraction": cp.Uniform(0.63, 0.70),
}
budget = int(sys.argv[1]) if len(sys.argv) > 1 else 80
result = pce_sa.analyze(discharge, inputs, budget=budget, time=np.linspace(0, 3600, 101))
print(result)
result.report("discharge.html")
