"""Fields on meshes: the aquifer on two meshes, and the memory and time of large ones.

python benchmarks/meshes.py [--only aquifer size input]
"""

import argparse
import json
import tempfile
import warnings

import meshio
import numpy as np
from harness import check, finish, in_release, timed
from problems.aquifer import inputs as with_modes
from scipy.spatial import Delaunay
from skfem import Basis, BilinearForm, ElementTriP1, LinearForm, MeshTri, condense, solve
from skfem.helpers import dot, grad

import pce_sa

WELL, WELL_RADIUS = np.array([650.0, 450.0]), 30.0
SEEDS, RUNS, SAMPLES = 3, 150, 4096
SIZE = """
import json, sys, time, warnings
import meshio, numpy as np, pce_sa
from problems import many

warnings.simplefilter("ignore")
side, how = round(int(sys.argv[1]) ** 0.5), sys.argv[2]
points = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), -1).reshape(-1, 2)
n = np.arange(side**2).reshape(side, side)
quads = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], -1).reshape(-1, 4)
mesh = meshio.Mesh(points, [("triangle", np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]))])
inputs = dict(list(many.INPUTS.items())[:4])
x = pce_sa.Sample(60).points(inputs)
pce_sa.fit(inputs, x, x[:, 0]).sobol()  # so that all is imported


def model(**point):
    return pce_sa.Field(mesh, many.field(np.array([[*point.values()]]), side**2)[0])


def resident(key):  # getrusage would give the parent's peak, if that is higher
    return 1024 * int(open("/proc/self/status").read().partition(key + ":")[2].split()[0])


before, start = resident("VmRSS"), time.process_time()
if how == "analyze":
    result = pce_sa.analyze(model, inputs, budget=60)
else:
    y = np.empty((60, side**2))
    for row, point in zip(y, x):
        row[:] = many.field(point[None], side**2)[0]
    result = pce_sa.fit(inputs, x, pce_sa.Field(mesh, y))
result.sobol().aggregated(), result.save("saved")
size, seconds = 60 * side**2 * 8, time.process_time() - start
peak = resident("VmHWM")
print(json.dumps({"whole": peak / size, "added": (peak - before) / size, "s": seconds}))
"""


def aquifer(graded):
    """Steady flow to a well in a square kilometre, as in problems/aquifer.py."""
    along = np.linspace(0, 1000, 21)
    points = np.stack(np.meshgrid(along, along), -1).reshape(-1, 2)
    if graded:
        turns = np.exp(2j * np.pi * (np.arange(40) + np.arange(14)[:, None] / 2) / 40)
        rings = (np.geomspace(8, 110, 14)[:, None] * turns).ravel()
        far = points[np.hypot(*(points - WELL).T) > 130]
        points = np.vstack([far, WELL, WELL + np.column_stack([rings.real, rings.imag])])
    mesh = meshio.Mesh(points, [("triangle", Delaunay(points).simplices)])
    basis = Basis(MeshTri(points.T.copy(), mesh.cells[0].data.T.copy()), ElementTriP1())
    stiffness = BilinearForm(lambda u, v, w: w.t * dot(grad(u), grad(v)))
    area = LinearForm(lambda v, w: v).assemble(basis)
    # A point sink would have no limit as the mesh is refined.
    well = area * np.exp(-((np.hypot(*(points - WELL).T) / WELL_RADIUS) ** 2) / 2)
    west, east = points[:, 0] == 0, points[:, 0] == 1000
    mean = np.exp(0.8**2 / 2)  # of a field whose logarithm has mean 0 and sd 0.8
    soil = {"mean": mean, "sd": mean * np.expm1(0.8**2) ** 0.5, "log": True, "on": "cells"}
    length = np.array([400, 300]) / 2**0.5
    inputs = {name: own for name, own in with_modes.items() if not name.startswith("mode_")}
    inputs["soil"] = pce_sa.RandomField(mesh, length=length, kernel="gaussian", **soil)

    def model(transmissivity, recharge, pumping, west_head, river_head, soil):
        matrix = stiffness.assemble(basis, t=transmissivity * soil[:, None])
        load, head = (
            recharge * area - pumping * well / well.sum(),
            west_head * west + river_head * east,
        )
        return pce_sa.Field(
            mesh, solve(*condense(matrix, load, head, D=np.flatnonzero(west | east)))
        )

    return model, inputs


def two_meshes():
    warnings.simplefilter("ignore", pce_sa.AccuracyWarning)
    found, held = {}, []
    for name, (model, inputs) in ("uniform", aquifer(False)), ("graded", aquifer(True)):
        brute = pce_sa.monte_carlo_sobol(model, inputs, samples=SAMPLES, method="saltelli")
        truth = np.array([brute.aggregated().first_order, brute.aggregated().total_order])
        print(f"{name}, brute force, total: {truth[1].round(3)}")
        for seed in range(SEEDS):
            seconds, result = timed(lambda: pce_sa.analyze(model, inputs, budget=RUNS, rng=seed))  # noqa: B023
            sobol = result.sobol().aggregated()
            found[name, seed] = np.array([sobol.first_order, sobol.total_order])
            low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
            held.append((low <= truth) & (truth <= high))
            variance, each = result.variance(), np.nan_to_num(result.sobol().total_order)
            print(
                f"{name}, seed {seed}: {sobol.total_order.round(3)}, off by "
                f"{abs(found[name, seed] - truth).max():.3f}, half width "
                f"{np.ptp(sobol.total_order_interval, axis=0).max() / 2:.3f}, {seconds:.0f} s; "
                f"with nodes weighing equally {(each @ variance / variance.sum()).round(3)}",
                flush=True,
            )
    check("intervals that hold brute force's index", np.mean(held), at_least=0.9)
    for seed in range(SEEDS):
        gap = abs(found["uniform", seed] - found["graded", seed]).max()
        check(f"the two meshes' largest difference, seed {seed}", gap, at_most=0.02)


def sizes():
    for how in "analyze", "fit":
        with tempfile.TemporaryDirectory() as folder:
            small, large = (
                json.loads(in_release(False, "-c", SIZE, count, how, cwd=folder))
                for count in (20_000, 200_000)
            )
        print(f"{how}, 200,000 nodes: {large['s']:.1f} s; the whole process, {large['whole']:.2f}")
        check(f"{how}: resident memory added, over the field's size", large["added"], at_most=5)
        check(f"{how}: the time for ten times the nodes", large["s"] / small["s"], at_most=11)


def large_input():
    points = np.random.default_rng(0).random((100_000, 2))
    made = {"mean": 0, "sd": 1, "length": 0.05, "kernel": "exponential"}
    seconds, field = timed(lambda: pce_sa.RandomField(points, **made))
    each, draws = timed(lambda: field.sample(20))
    print(
        f"100,000 points: {seconds:.1f} s to make, {each / 20:.2f} s a run; "
        f"{len(field.mode_shares)} modes hold {field.mode_shares.sum():.0%} of the variance"
    )
    check("the error of its draws' variance", abs(draws.var() - 1), at_most=0.05)


def main():
    parts = {"aquifer": two_meshes, "size": sizes, "input": large_input}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(parts), choices=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
    finish()


if __name__ == "__main__":
    main()
