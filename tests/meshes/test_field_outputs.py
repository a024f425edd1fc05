"""Most models here are a x + b y + ..., whose variances on the unit square are known."""

import re
import shutil
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import meshio
import numpy as np
import pytest
from grids import box, read_by_vtk, square
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from support import any_trust, uniform

import pce_sa
from pce_sa import Field, FullGrid, InputError, Series, StudyWarning
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store

INPUTS, GRID = uniform("a", "b"), FullGrid(3)
SHARES = [0.25, 0.75]  # the integral of x^2, against that of 1
TIME = np.array([0.0, 1, 3])


def sloping(mesh, a, b):
    return Field(mesh, a * np.asarray(getattr(mesh, "points", mesh))[:, 0] + b)


def total(result, output=None):
    return result.sobol(output).aggregated().total_order


@pytest.fixture(scope="module")
def plane():
    return pce_sa.analyze(lambda a, b: {"h": sloping(square(12, 2.0), a, b)}, INPUTS, GRID)


@pytest.fixture(scope="module")
def moving():
    """A vector over time, on a solid."""
    mesh = box(2)

    def model(a, b):
        u = np.stack([a * mesh.points[:, 0], b + 0 * mesh.points[:, 0]], -1)
        return {"u": Field(mesh, np.multiply.outer(TIME, u), time=TIME)}

    return pce_sa.analyze(model, INPUTS, GRID)


@pytest.mark.parametrize(
    "mesh",
    [
        square(16),
        square(30, 3.0),
        square(30, 3.0).points,
        box(10, 1.5),
        np.linspace(0, 1, 30)[:, None] ** 3,
    ],
)
def test_aggregates_do_not_depend_on_the_grading(mesh):
    result = pce_sa.analyze(lambda a, b: sloping(mesh, a, b), INPUTS, GRID)
    assert_allclose(total(result), SHARES, atol=0.004)


def test_cells_vectors_and_time_are_weighed_too(moving):
    mesh = square(20, 2.0, "quad")
    x = mesh.points[mesh.cells[0].data, 0].mean(axis=1)
    on_cells = pce_sa.analyze(lambda a, b: Field(mesh, a * x + b), INPUTS, GRID)
    assert_allclose(total(on_cells), SHARES, atol=0.002)
    assert_allclose(total(moving), [3 / 11, 8 / 11])  # the trapezoid rule gives x^2 as 3 / 8
    assert moving.mean().shape == (3, 27, 2)
    assert moving.sobol().to_xarray().total_order.dims == ("input", "time", "point", "component")
    frame = moving.sobol().to_frame()
    assert frame.index.names == ["input", "time", "point", "x", "y", "z", "component"]


def test_every_way_to_give_a_field_over_time_agrees():
    mesh, time = square(3), np.linspace(0, 1, 16)  # as many instants as points, and as runs
    x = GRID.points(INPUTS)
    values = np.array([np.outer(time, a * mesh.points[:, 0]) + b for a, b in x])
    row = {tuple(point): own for point, own in zip(x.tolist(), values)}
    results = [
        pce_sa.analyze(lambda a, b: Field(mesh, row[a, b]), INPUTS, GRID, time=time),
        pce_sa.analyze(lambda a, b: Series(time, Field(mesh, row[a, b])), INPUTS, GRID),
        pce_sa.analyze(lambda a, b: Field(mesh, values), INPUTS, GRID, time=time, vectorized=True),
        pce_sa.fit(INPUTS, x, Field(mesh, values, time=time)),
        pce_sa.fit(INPUTS, x, [Field(mesh, Series(time, own)) for own in values]),
    ]
    squares = np.trapezoid(time**2, time) * (Field(mesh, mesh.points[:, 0]) ** 2).mean()
    for result in results:
        assert_allclose(result.sobol().time, time)
        assert total(result)[0] == pytest.approx(squares / (1 + squares), abs=1e-9)
    steady = pce_sa.analyze(
        lambda a, b: {"v": time * a, "h": sloping(mesh, a, b)}, INPUTS, GRID, time=time
    )
    assert steady.sobol("h").time is None


def test_a_large_field_on_its_own_steps_is_interpolated_in_time():
    points = np.linspace(0, 1, 5000)

    def model(a, b):
        own = np.array([0, 1 + 0.5 * a, 2.5])
        return Field(points, Series(own, np.outer(own, a * points + b), after=0))

    result = pce_sa.analyze(model, INPUTS, GRID, time=TIME)
    assert_allclose(
        result.predict([[0.5, 0.25]])[0], np.outer([0, 1, 0], points / 2 + 0.25), atol=1e-9
    )


def test_a_run_on_another_mesh_is_interpolated(plane):
    def model(a, b):
        return sloping(
            square(12, 2.0) if not seen.append(a) and len(seen) == 1 else square(5 + len(seen)),
            a,
            b,
        )

    seen = []
    x = GRID.points(INPUTS)
    result = pce_sa.fit(INPUTS, x, [model(*point) for point in x])
    assert_allclose(result.sobol().total_order, plane.sobol().total_order, atol=1e-9)
    assert "is on another mesh in 15 runs" in " ".join(str(result).split())


@pytest.mark.slow
@any_trust
def test_a_run_on_another_domain_is_refused_by_name():
    x = pce_sa.Sample(12).points(INPUTS)
    fields = [sloping(square(3 + (k == 4), width=1 - 0.5 * (k == 4)), *p) for k, p in enumerate(x)]
    with pytest.warns(StudyWarning, match=r"run 4 .* output 'h' is on a mesh that leaves out 8 of"):
        result = pce_sa.fit(INPUTS, x, {"h": fields})
    assert [run.index for run in result.failed] == [4]
    assert "Some reach beyond that mesh" in " ".join(
        str(pce_sa.fit(INPUTS, x[4:], fields[4:])).split()
    )


def test_a_mesh_whose_shape_is_an_input_is_compared_node_by_node():
    def model(a, b):
        mesh = square(3, width=2 + a)
        return Field(mesh, mesh.points[:, 0] + b)

    result = pce_sa.analyze(model, INPUTS, GRID)
    assert_allclose(result.sobol().total_order[0, -1], 0.5)
    assert "compared point by point" in " ".join(str(result).split())


def test_the_mesh_is_stored_once_and_comes_back(tmp_path):
    calls = []

    def model(a, b):
        calls.append(a)
        return {"h": sloping(square(30), a, b), "g": sloping(square(30), b, a)}

    first = pce_sa.analyze(model, INPUTS, GRID, store=tmp_path / "runs", version="1")
    assert len(list(tmp_path.glob("runs/meshes/*"))) == 1
    assert (tmp_path / "runs/runs.sqlite").stat().st_size < 1.3 * 16 * 2 * 31**2 * 8
    first.save(tmp_path / "saved")
    with zipfile.ZipFile(tmp_path / "saved") as archive:
        assert [own.file_size for own in archive.infolist()].count(128 + 1800 * 3 * 4) == 1
    expected, first = total(first, "h"), None
    shutil.move(tmp_path / "runs", tmp_path / "moved")
    again = pce_sa.analyze(model, INPUTS, GRID, store=tmp_path / "moved", keep_runs=True)
    assert len(calls) == 16
    for result in again, pce_sa.load(tmp_path / "saved"):
        assert_allclose(total(result, "h"), expected)


def test_a_store_is_tied_to_the_models_mesh_and_not_to_our_own_code(tmp_path):
    def run(mesh):
        return pce_sa.analyze(lambda a, b: sloping(mesh, a, b), INPUTS, GRID, store=tmp_path)

    run(square(2))
    with Store(tmp_path, look=True) as store:
        assert not any("Field" in part for part in store.setting("model")["firm"])
    with pytest.raises(pce_sa.StoreError, match="another model: 'mesh'"):
        run(square(3))


def test_a_run_keeps_its_mesh_if_the_store_cannot(tmp_path):
    (tmp_path / "meshes").write_text("no folder can be made here")
    campaign = pce_sa.Campaign(INPUTS, GRID, store=tmp_path)
    points = campaign.points()
    campaign.add(points, [sloping(square(7, 2.0), a, b) for a, b in zip(points.a, points.b)])
    assert_allclose(total(campaign.result()), SHARES, atol=0.02)
    with Store(tmp_path, look=True) as store:
        assert "bytes" in codec.encode(store.get(points.run_id[0]).outputs)[0]


SOLVER = """
import sys, meshio, numpy as np
a, b = map(float, sys.argv[1:])
points = np.array([[0.0, 0], [1, 0], [0, 3]])
with meshio.xdmf.TimeSeriesWriter("out.xdmf") as writer:
    writer.write_points_cells(points, [("triangle", [[0, 1, 2]])])
    for t in 1.0, 2.0:
        writer.write_data(t, {"h": t * (a * points[:, 0] + b), "g": a * points[:, 1] + b})
"""


@pytest.mark.slow
@any_trust
def test_a_changed_reader_finds_its_field_in_the_kept_files(tmp_path):
    def run(**reader):
        outputs = {"f": pce_sa.MeshData("out.xdmf", **reader)}
        model = pce_sa.Command(
            [sys.executable, "-c", SOLVER, "{{ a }}", "{{ b }}"], outputs=outputs
        )
        return pce_sa.analyze(model, INPUTS, FullGrid(1), store=tmp_path, workers=2)

    assert_allclose(total(run(name="h", step="all")), SHARES)
    made = sorted(path.stat().st_mtime_ns for path in tmp_path.glob("files/*"))
    assert_allclose(total(run(name="g")), [0.75, 0.25])
    assert sorted(path.stat().st_mtime_ns for path in tmp_path.glob("files/*")) == made


def test_derive_gives_the_maximum_the_mean_and_a_probe(plane, moving):
    def numbers(h):
        return {"mean": h.mean(), "probe": h.at(0.3, 0.7), "twice": 2 * h}

    result = plane.derive(numbers)
    assert result.predict([[0.8, 0.1]], "mean") == pytest.approx(0.5, abs=2e-3)
    assert plane.derive(lambda h: np.max(h + 9 * h.points[:, 0])).mean() == pytest.approx(9)
    assert result.predict([[0.8, 0.1]], "probe") == pytest.approx(0.34)
    assert_allclose(total(result, "twice"), total(plane))
    tip = moving.derive(lambda u: u.component("x").at([1, 0.2, 0.9]))
    assert_allclose(tip.sobol().time, TIME)
    assert_allclose(tip.predict([[0.5, 0]])[0], TIME / 2, atol=1e-12)


def test_vtk_opens_the_export_whatever_the_names(tmp_path):
    mesh, odd = square(3), 'ø <"&>'
    inputs = {odd: INPUTS["a"], "b": INPUTS["b"]}

    def model(**x):
        return {
            "h": sloping(mesh, 2 * x[odd], x["b"]),
            "k": Field(mesh, np.full(18, x["b"])),
            "s": x["b"],
        }

    result = pce_sa.analyze(model, inputs, GRID)
    result.export(tmp_path / "indices.vtu")
    grid, data = read_by_vtk(tmp_path / "indices.vtu")
    x = mesh.points[:, 0]
    assert (grid.GetNumberOfPoints(), grid.GetNumberOfCells()) == (16, 18)
    assert_allclose(data[f"h_total_order_{odd}"], 4 * x**2 / (4 * x**2 + 1), atol=1e-12)
    assert_allclose([data["h_mean"], data["h_sd"]], [result.mean("h"), result.std("h")])
    assert_allclose(data["h_leader"], x < 0.5)
    assert_allclose(data["k_first_order_b"], np.ones(18))
    assert data["h_trusted"].all()


def test_a_field_over_time_is_exported_pooled_or_by_instant(moving, tmp_path):
    moving.export(tmp_path / "all.vtu")
    moving.export(tmp_path / "each.pvd")
    x = box(2).points[:, 0]
    assert_allclose(
        read_by_vtk(tmp_path / "all.vtu")[1]["u_total_order_a"], x**2 / (1 + x**2), atol=1e-12
    )
    sd = Field.read(tmp_path / "each.pvd", "u_sd", step="all")
    assert_allclose(sd.time, TIME)
    assert_allclose(sd.values, moving.std())


def test_an_export_needs_one_mesh(tmp_path):
    def model(a, b):
        return {"h": sloping(square(2), a, b), "g": sloping(square(3).points, a, b), "s": a}

    result = pce_sa.analyze(model, INPUTS, GRID)
    with pytest.raises(InputError, match="different meshes; export each on its own"):
        result.export(tmp_path / "a.vtu")
    with pytest.raises(InputError, match="no output is a Field"):
        result.export(tmp_path / "a.vtu", "s")
    result.export(tmp_path / "a.vtu", "g")
    assert len(meshio.read(tmp_path / "a.vtu").cells_dict["triangle"]) == 18


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y)).astype(int)
    return pixels[-row, column, :3] / 255


@pytest.mark.slow
def test_maps_show_the_right_colour_in_the_right_place():
    mesh = square(6, 2.0)
    result = pce_sa.analyze(lambda a, b: sloping(mesh, 2 * a, b), INPUTS, GRID)
    ax = result.plot()
    a, b = (
        patch.get_facecolor()[:3]
        for _, patch in sorted(
            zip([t.get_text() for t in ax.get_legend().get_texts()], ax.get_legend().get_patches())
        )
    )
    assert_allclose([colour_at(ax, 0.9, 0.5), colour_at(ax, 0.2, 0.5)], [a, b], atol=0.01)
    ax = result.plot(name="b")
    assert_allclose(
        colour_at(ax, 25 / 36, 0.5),
        pyplot.get_cmap("viridis")(1 / (1 + 4 * (25 / 36) ** 2))[:3],
        atol=0.03,
    )
    pyplot.close("all")


@pytest.mark.parametrize(
    "mesh",
    [
        np.linspace(0, 1, 5)[::-1, None],
        meshio.Mesh(np.eye(3), [("line", [[0, 1], [1, 2]])]),
        meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]),
        box(2).points,
    ],
)
def test_lines_surfaces_and_bare_points_are_mapped(mesh):
    result = pce_sa.analyze(lambda a, b: sloping(mesh, 2 * a, b), INPUTS, GRID)
    for ax, title in (result.plot(), "leads y"), (result.plot(kind="sd"), "deviation of y"):
        assert ax.get_title("left").endswith(title) and (ax.lines or ax.collections)
    pyplot.close("all")


def test_a_field_over_time_is_mapped_at_an_instant_and_drawn_along_time(moving):
    assert moving.plot(kind="mean", time=1.2).get_title("left") == "Size of the mean of u at t = 1"
    assert_allclose(moving.sobol().plot(kind="lines").lines[0].get_ydata()[1:], 3 / 11)
    with pytest.raises(InputError, match="time must lie from 0"):
        moving.plot(time=9)
    pyplot.close("all")


@pytest.mark.slow
def test_the_report_has_maps_and_names_places_by_coordinates(moving, tmp_path):
    moving.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "Which input leads where" in page and "by the volume" in page
    assert re.search(r"at \([\d., ]+\), t = 3, component \d, where it varies most", page)
    assert "of the 27 points, within (0, 0, 0) to (1, 1, 1)" in page


def test_dependent_inputs_are_mapped_by_their_shapley_effects():
    mesh = square(10, 2.0)
    inputs = pce_sa.Inputs(dict.fromkeys("ab", stats.norm()), correlation={("a", "b"): 1e-9})
    with ThreadPoolExecutor(2) as pool:
        result = pce_sa.analyze(lambda a, b: sloping(mesh, a, b), inputs, GRID, executor=pool)
    assert_allclose(result.shapley().aggregated().effects, SHARES, atol=0.01)
    assert result.plot(name="a").get_title("left") == "Shapley effect of a in y"
    pyplot.close("all")
