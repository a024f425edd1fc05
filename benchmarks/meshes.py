"""An aquifer's head as a field, on a uniform mesh and on one that is refined around its well."""

import itertools

import meshio
import numpy as np
from harness import check, each, say, table
from problems.aquifer import inputs as with_modes
from scipy.spatial import Delaunay
from skfem import Basis, BilinearForm, ElementTriP1, LinearForm, MeshTri, condense, solve
from skfem.helpers import dot, grad

import pce_sa

WELL, WELL_RADIUS = np.array([650.0, 450.0]), 30.0
SEEDS, RUNS, SAMPLES = 3, 150, 4096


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


def brute_force(graded):
    found = pce_sa.monte_carlo_sobol(*aquifer(graded), samples=SAMPLES, method="saltelli")
    return np.array([found.aggregated().first_order, found.aggregated().total_order])


def on_mesh(graded, seed):
    """The indices with their intervals' ends, and the total ones if all nodes weighed the same."""
    result = pce_sa.analyze(*aquifer(graded), budget=RUNS, rng=seed)
    sobol, variance = result.sobol().aggregated(), result.variance()
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    equal = np.nan_to_num(result.sobol().total_order) @ variance / variance.sum()
    return np.array([[sobol.first_order, sobol.total_order], low, high, [equal, equal]])


def two_meshes():
    truth = np.array(each(brute_force, [False, True]))[:, None]
    found = np.array(each(on_mesh, itertools.product([False, True], range(SEEDS))))
    value, low, high, equal = np.moveaxis(found.reshape(2, SEEDS, *found.shape[1:]), 2, 0)
    held = (low <= truth) & (truth <= high)
    columns = abs(value - truth).max(axis=(2, 3)), (high - low).max(axis=(2, 3)) / 2
    rows = [
        [
            name,
            *(f"{own[k].min():.3f} to {own[k].max():.3f}" for own in columns),
            f"{held[k].mean():.0%}",
        ]
        for k, name in enumerate(("uniform", "refined"))
    ]
    table(["mesh", "largest error", "widest half-width", "hold"], rows)
    gap, unweighted = (abs(own[0] - own[1]).max() for own in (value, equal))
    say(
        f"The two meshes' indices differ by at most {gap:.3f}. With nodes weighing equally, they "
        f"would by {unweighted:.2f}."
    )
    check("the share that hold", held.mean(), at_least=0.9)
    check("the difference between the meshes", gap, at_most=0.02)
