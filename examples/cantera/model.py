"""Hydrogen igniting in air. The temperature jumps, at a time that varies from run to run."""

import cantera as ct

import pce_sa

END = 4e-4  # seconds


def ignite(temperature, richness, branching, termination):
    gas = ct.Solution("h2o2.yaml")
    equations = gas.reaction_equations()
    gas.set_multiplier(branching, equations.index("H + O2 <=> O + OH"))
    gas.set_multiplier(termination, equations.index("H + O2 + N2 <=> HO2 + N2"))
    gas.TP = temperature, ct.one_atm
    gas.set_equivalence_ratio(richness, "H2", "O2:1,N2:3.76")
    reactor = ct.IdealGasConstPressureReactor(gas, clone=False)
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-6, 1e-12
    history = [(0.0, temperature)]
    while history[-1][0] < END:
        history.append((network.step(), reactor.T))
    # The solver's own steps resolve the jump, which falls between two of the study's instants.
    return pce_sa.Series(*zip(*history))
