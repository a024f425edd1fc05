import chaospy as cp
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from support import any_trust, uniform

import pce_sa
from pce_sa import FullGrid, SparseGrid

NAMES = ["$cost_1", "_b$^{", "<b>c"]
TIME = np.linspace(0, 1, 12)


def model(**point):
    a, b, c = point.values()
    return {
        "$y": a + 2 * b * c,
        "series": TIME * (a + TIME * b * c),
        "field": np.outer([a, b, c], [1, a]),
    }


@pytest.fixture(scope="module")
def result():
    return pce_sa.analyze(model, uniform(*NAMES), FullGrid(4), time=TIME)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("output", ["$y", "series", "field"])
@pytest.mark.parametrize(
    "method",
    [
        "sobol",
        "shapley",
        "morris",
        "dgsm",
        "regression_importance",
        "monte_carlo_sobol",
        "distribution",
        "quality",
        "main_effect",
        "response_surface",
    ],
)
def test_every_result_prints_tabulates_and_plots(result, method, output):
    settings = dict(matplotlib.rcParams)
    arguments = {"main_effect": NAMES[:1], "response_surface": NAMES[1:]}.get(method, [])
    found = getattr(result, method)(*arguments, output=output)
    assert output in str(found)
    assert "Trusted" in str(found)
    assert "<b>c" not in found._repr_html_()
    assert len(found.to_frame())
    ax = pyplot.subplots()[1]
    assert found.plot(ax) is ax
    ax.figure.canvas.draw()
    assert ax.has_data()
    assert dict(matplotlib.rcParams) | {"backend": 0} == settings | {"backend": 0}


def test_an_input_keeps_its_colour(result):
    def bar_colours(found):
        ax = found.sobol("$y").plot()
        return {
            tick.get_text(): to_hex(bar.get_facecolor())
            for tick, bar in zip(ax.get_yticklabels(), ax.patches)
        }

    lines = {
        line.get_label(): to_hex(line.get_color()) for line in result.sobol("series").plot().lines
    }
    assert len(set(lines.values())) == 3
    assert bar_colours(result) == lines
    assert bar_colours(result.what_if({NAMES[0]: 0})).items() < lines.items()


def test_further_plots(result):
    sobol = result.sobol("series")
    assert "interactions" in sobol.plot(kind="stacked").get_legend_handles_labels()[1]
    assert sobol.plot(kind="interactions").images[0].get_array()[1, 2] == pytest.approx(
        sobol.aggregated().second_order[1, 2]
    )
    assert len(result.monte_carlo_sobol("$y").plot_convergence(known=result.sobol("$y")).lines) == 6
    assert result.regression_importance("$y").plot_residuals().collections
    with pytest.raises(pce_sa.InputError, match="for a series"):
        result.sobol("$y").plot(kind="lines")


@pytest.mark.slow
@any_trust
def test_comparison_plots():
    found = pce_sa.compare(
        model, uniform(*NAMES), [FullGrid(1), FullGrid(2), SparseGrid(4)], time=TIME
    )
    for plot in found.plot, found.plot_difference, found.plot_convergence:
        ax = plot(output="series")
        ax.figure.canvas.draw()
        assert ax.lines
    assert found.results["FullGrid(1)"].sobol("$y").plot().get_title("right") == "not trusted\n"


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("orders", [(4, 5), (4, 7), (2, 9), (1, 16)])
def test_the_convergence_plot_numbers_its_runs_axis(orders):
    designs = [FullGrid(order) for order in (*orders, orders[-1] + 1)]
    found = pce_sa.compare(lambda a, b, c: np.exp(a + b * c), uniform(*"abc"), designs)
    ax = found.plot_convergence()
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    shown = [
        label
        for label in ax.get_xticklabels(which="both")
        if label.get_text() and low <= label.get_position()[0] <= high
    ]
    boxes = [label.get_window_extent() for label in shown]
    assert len(shown) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_thirty_labels_do_not_overlap():
    result = pce_sa.analyze(
        lambda x: x @ np.arange(30.0), cp.Iid(cp.Uniform(), 30), SparseGrid(2), vectorized=True
    )
    ax = result.plot()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 30
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
