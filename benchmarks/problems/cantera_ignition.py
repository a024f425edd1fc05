"""Cantera: hydrogen igniting in air. The temperature jumps between two instants."""

import cantera as ct
import chaospy as cp
import numpy as np

import pce_sa

gas = ct.Solution("h2o2.yaml")
REACTIONS = {
    "k_branch": "H + O2 <=> O + OH",
    "k_term": "H + O2 + N2 <=> HO2 + N2",
    "k_oh": "H2 + OH <=> H + H2O",
}
POSITIONS = {name: gas.reaction_equations().index(equation) for name, equation in REACTIONS.items()}
inputs = {
    "T0": cp.Uniform(1020, 1080),
    "phi": cp.Uniform(0.8, 1.2),
    "k_branch": cp.LogNormal(0, 0.15),
    "k_term": cp.LogNormal(0, 0.2),
    "k_oh": cp.LogNormal(0, 0.2),
}
time = np.linspace(0, 4e-4, 101)


def model(T0, phi, **multipliers):
    for name, position in POSITIONS.items():
        gas.set_multiplier(multipliers[name], position)
    gas.TP = T0, ct.one_atm
    gas.set_equivalence_ratio(phi, "H2", "O2:1,N2:3.76")
    reactor = ct.IdealGasConstPressureReactor(gas, clone=False)
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-6, 1e-12
    steps, temperatures = [0.0], [T0]
    while steps[-1] < time[-1]:
        steps.append(network.step())
        temperatures.append(reactor.T)
    return pce_sa.Series(steps, temperatures)
