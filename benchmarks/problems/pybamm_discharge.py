"""PyBaMM: a cell discharged to 2.5 V, which it reaches at a different time in each run.

The reference holds the last voltage from then on.
"""

import os

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import chaospy as cp
import numpy as np
import pybamm

import pce_sa

KEYS = {
    "current": "Current function [A]",
    "D_n": "Negative particle diffusivity [m2.s-1]",
    "D_p": "Positive particle diffusivity [m2.s-1]",
    "eps_n": "Negative electrode active material volume fraction",
    "eps_p": "Positive electrode active material volume fraction",
}
values = pybamm.ParameterValues("Chen2020")
values.update(dict.fromkeys(KEYS.values(), "[input]"))
simulation = pybamm.Simulation(pybamm.lithium_ion.SPM(), parameter_values=values)
inputs = {
    "current": cp.Uniform(4.75, 5.25),
    "D_n": cp.LogNormal(np.log(3.3e-14), 0.4),
    "D_p": cp.LogNormal(np.log(4e-15), 0.3),
    "eps_n": cp.Uniform(0.70, 0.78),
    "eps_p": cp.Uniform(0.63, 0.70),
}
time = np.linspace(0, 3600, 101)


def discharge(**point):
    solution = simulation.solve(
        [0, 4500],
        inputs={KEYS[name]: value for name, value in point.items()},
        t_interp=np.linspace(0, 4500, 501),
    )
    return solution["Time [s]"].entries, solution["Voltage [V]"].entries


def model(**point):
    return pce_sa.Series(*discharge(**point), after="hold")
