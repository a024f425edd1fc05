"""A CalculiX cantilever against beam theory. Needs `ccx` on the PATH."""

from pathlib import Path

import chaospy as cp

import pce_sa

inputs = {
    "modulus": cp.Normal(2.1e11, 1e10),
    "width": cp.Uniform(0.028, 0.032),
    "height": cp.Uniform(0.019, 0.021),
    "load": cp.Uniform(90, 110),
}
calculix = pce_sa.Command(
    ["ccx", "beam"],
    templates=[Path(__file__).with_name("beam.inp")],
    outputs={"deflection": pce_sa.Column("beam.dat", 2)},  # node, ux, uy, uz
    timeout=60,
)


def beam_theory(modulus, width, height, load):
    return -4 * load / (modulus * width * height**3)


design = pce_sa.SparseGrid(3)
result = pce_sa.analyze(calculix, inputs, design, workers=2, store="cantilever.runs")
theory = pce_sa.analyze(beam_theory, inputs, design)
print(result)
print(f"\nMean deflection over beam theory's: {result.mean() / theory.mean():.4f}")
gap = abs(result.sobol().total_order - theory.sobol().total_order).max()
print(f"Largest difference in a total index: {gap:.1e}")
