"""The page in a real browser, and the server behind it."""

import gc
import itertools
import json
import re
import signal
import socket
import time
import urllib.error
import urllib.request
import weakref
from pathlib import Path

import numpy as np
import psutil
import pytest
from browser import PHONE, chromium, visit
from numpy.testing import assert_allclose
from scipy import stats
from support import PATIENCE, Python, any_trust, uniform, wait_for

import pce_sa

pytest.importorskip("bokeh")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

HOSTILE = "$$x$$<img src=x onerror=alert(1)>"
TIME = np.linspace(0, 4, 9)
POINTS = np.array([(x, y) for x in (0.0, 1, 2) for y in (0.0, 1)])


def model(load, span, **hostile):
    size = load * span + {"a": 0, HOSTILE: 1}[hostile[HOSTILE]]
    heat = pce_sa.Field(POINTS, load * POINTS[:, 0] + span * POINTS[:, 1])
    return {"sag": size, "creep": size * TIME, HOSTILE + "!": heat}


@pytest.fixture(scope="module")
def result():
    inputs = {"load": stats.uniform(1, 2), "span": stats.uniform(2, 2)}
    found = pce_sa.analyze(
        model, inputs | {HOSTILE: pce_sa.Choice(["a", HOSTILE])}, pce_sa.FullGrid(3), time=TIME
    )
    words = {"units": {"sag": HOSTILE}, "descriptions": {"span": HOSTILE}}
    return found.annotated(title=HOSTILE, thresholds={"sag": 6}, **words)


@pytest.fixture(scope="module")
def served(result):
    with result.explore(browser=False) as explorer:
        yield explorer


@pytest.fixture(scope="module")
def browser():
    with chromium() as own:
        yield own


def drag(page, start, share_across, share_down, end):
    """From the middle of `start` to a place in the box of `end`."""
    start.scroll_into_view_if_needed()
    box = end.bounding_box()
    start.hover()
    page.mouse.down()
    page.mouse.move(box["x"] + share_across * box["width"], box["y"] + share_down * box["height"])
    page.mouse.up()


def move(page, panel, number, share, handle=".noUi-handle"):
    """Gives what the slider then shows."""
    track = page.locator(f"#{panel} .noUi-target").nth(number)
    drag(page, track.locator(handle), share, 0.5, track)
    return page.locator(f"#{panel} .bk-slider-value").nth(number).inner_text()


def shows(page, selector, value, tolerance):
    def is_near():
        text = page.locator(selector).first.inner_text()
        return abs(float(re.search(r"-?[\d.]+", text)[0]) - value) <= tolerance

    wait_for(is_near)


def data(page, name, key):
    script = "([n, k]) => Bokeh.documents[0].get_model_by_name(n)?.data[k] ?? []"
    return np.array(page.evaluate(f"own => Array.from(({script})(own))", [name, key]))


def test_a_slider_moves_the_outputs_as_predict_does(browser, served, result):
    with visit(browser, served.url) as page:
        point = [float(move(page, "point", k, share)) for k, share in enumerate((0.9, 0.2))]
        assert_allclose(point, [2.8, 2.4], atol=0.05)
        assert move(page, "point", 2, 1).replace("\u200b", "") == HOSTILE
        x = [[*point, HOSTILE]]
        shows(page, ".readout .value", result.predict(x, "sag")[0], 1e-3)
        shows(page, ".readout .interval", result.prediction_interval(x, "sag")[0, 0], 1e-3)
        assert HOSTILE in page.inner_text("h1") and HOSTILE in page.inner_text(".readout .value")

        page.get_by_label("Output").select_option(index=1)
        page.get_by_text("creep at t = 4 is").wait_for()
        curve = pytest.approx(result.predict(x, "creep")[0], abs=1e-9)
        wait_for(lambda: data(page, "curve", "y") == curve)  # it comes in a message of its own
        assert_allclose(data(page, "curve", "high"), result.prediction_interval(x, "creep")[1, 0])
        assert move(page, "point", 3, 0.25) == "1"
        shows(page, ".readout .value", result.predict(x, "creep")[0, 2], 1e-3)

        page.get_by_label("Output").select_option(index=2)
        page.get_by_text("at (2, 1) is").wait_for()
        image = "(Bokeh.documents[0].get_model_by_name('map')?.data.value[0] ?? [])"
        top = pytest.approx(result.predict(x, HOSTILE + "!").max(), rel=0.01)
        wait_for(lambda: page.evaluate(f"{image}.reduce((a, b) => b > a ? b : a, 0)") == top)
        box = (drawn := page.locator("#point .bk-Figure").first).bounding_box()
        drawn.click(position={"x": 0.53 * box["width"], "y": 0.3 * box["height"]})
        page.get_by_text("at (1, 1) is").wait_for()
        shows(page, ".readout .value", sum(point), 1e-3)


def test_on_a_phone_a_narrower_range_changes_spread_risk_and_indices(browser, served, result):
    with visit(browser, served.url, PHONE) as page:
        shows(page, ".indices .total", result.sobol("sag").total_order[0], 1e-3)
        low, high = map(float, move(page, "ranges", 0, 0.25, ".noUi-handle-upper").split(".."))
        page.locator("#ranges input[type=checkbox]").first.uncheck()
        exact = result.what_if({"load": stats.uniform(low, high - low), HOSTILE: HOSTILE})
        shows(page, ".spread .sd", exact.std("sag"), 0.01)
        shows(page, ".spread .mean", exact.mean("sag"), 0.01)
        shows(page, ".risk .chance", 100 * exact.distribution("sag").exceedance(6), 0.5)
        shows(page, ".indices .total", exact.sobol("sag").total_order[0], 0.006)
        page.get_by_label("Risk of a value").select_option("below")
        page.get_by_label("this limit").fill("4.5")
        page.keyboard.press("Enter")
        shows(page, ".risk .chance", 100 * exact.distribution("sag").cdf(4.5), 1.5)


def test_brushing_names_the_input_behind_an_outcome(browser):
    found = pce_sa.analyze(lambda a, b, c: 9 * c + a, uniform(*"abc"), pce_sa.Sample(64))
    with found.explore(browser=False) as explorer, visit(browser, explorer.url) as page:
        page.get_by_label("Across").select_option(index=1)
        page.locator(".working").wait_for(state="detached")
        (scatter := page.locator(".scatter")).scroll_into_view_if_needed()
        box = scatter.bounding_box()
        page.mouse.move(box["x"] + box["width"] - 12, box["y"] + 0.3 * box["height"])
        page.mouse.down()
        page.mouse.move(box["x"], box["y"], steps=3)
        page.mouse.up()
        said = page.get_by_text("are chosen").inner_text()
        rows = page.evaluate("[...Bokeh.documents[0].get_model_by_name('runs').selected.indices]")
    runs = found.table()
    assert sorted(rows) == sorted(runs.y.nlargest(len(rows)).index)
    assert re.fullmatch(rf"{len(rows)} of the 64 .* stand out by c \(high, [^()]*\)\.", said)


def _studies():
    rain = pce_sa.RandomField([0, 1], mean=1, sd=0.2, length=1, kernel="gaussian")
    dates = np.arange("2026-01-01", "2026-01-04", dtype="datetime64[D]")
    ab, grid = uniform("a", "b"), pce_sa.FullGrid(3)

    def shapes(a, b):
        own = a + b * np.arange(6.0)
        on_line, moving = pce_sa.Field(np.arange(6.0), own), np.outer([1, 2, 3], own)
        over_time = pce_sa.Field(POINTS, np.stack([moving, -moving], axis=-1))
        return {"flat": 1.0, "array": np.outer(own, own[:2]), "rod": on_line, "both": over_time}

    yield pce_sa.analyze(shapes, ab, grid, time=dates)
    yield pce_sa.analyze(lambda a, b: a + b * np.arange(3), ab, grid, time=dates).what_if({"a": 0})
    yield pce_sa.analyze(lambda rain: rain.sum(), {"rain": rain}, budget=10)
    fractions = {("p", "q", "r"): stats.dirichlet([2, 3, 4])}
    yield pce_sa.analyze(lambda p, q, r: p + 2 * q, fractions, pce_sa.Sample(12))
    seen, limit = pce_sa.Measurements(0.5, 0.1), pce_sa.LimitState(above=1.5)
    asked = pce_sa.analyze(lambda a, b: a + b, ab, grid, measurements=seen)
    yield asked.calibrate().result
    yield pce_sa.analyze(lambda a, b: a + b, ab, grid, limit_state=limit, measurements=seen)


@any_trust
def test_every_kind_of_study_follows_every_control():
    """Without a browser, so that an error in a callback is raised here."""
    from bokeh.document import Document
    from bokeh.models import Div, RangeSlider, Slider

    from pce_sa.explore.page import Content, Page

    for found in _studies():
        page = Page(content := Content.of(found._analysis), document := Document())
        for k, output in enumerate(content.outputs):
            page._output.value = str(k)
            page._work()
            for slider in document.select({"type": Slider}):
                slider.value = slider.end
            for slider in document.select({"type": RangeSlider}):
                slider.value = (0, slider.end - 30)
            page._work()
            text = " ".join(own.text for own in document.select({"type": Div}))
            assert re.search(f"{output.output}[^<]* has mean", text) and "nan" not in text
        document.to_json()
    assert list(content.starts) == ["Medians", "Likeliest failure", "Fit to the measurements"]
    assert content.starts["Likeliest failure"].sum() == pytest.approx(1.5, abs=0.01)


def test_the_numbers_do_not_depend_on_the_clock(result, monkeypatch):
    from bokeh.document import Document
    from bokeh.models import Div, RangeSlider

    from pce_sa.explore.page import Content, Page

    def texts(tick):
        monkeypatch.setattr(time, "perf_counter", itertools.count(step=tick).__next__)
        page = Page(Content.of(result._analysis), document := Document())
        for slider in document.select({"type": RangeSlider}):
            slider.value = (0, slider.end - 30)
        page._work()
        first = sorted(div.text for div in document.select({"type": Div}))
        while page._ranges.has_work:
            page._ranges.refine()
        return first, sorted(div.text for div in document.select({"type": Div}))

    assert texts(1e-6) == texts(10)


def test_it_listens_on_loopback_alone_and_under_its_secret(served):
    address, port = re.match(r"(http://127.0.0.1:(\d+))", served.url).groups()
    listening = [own.laddr for own in psutil.Process().net_connections() if own.status == "LISTEN"]
    assert {own.ip for own in listening if own.port == int(port)} == {"127.0.0.1"}
    with pytest.raises(urllib.error.HTTPError, match="404"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address + "/")


def test_a_port_in_use_is_named_and_a_closed_page_frees_its_own(result):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(pce_sa.InputError, match=f"port {port}.*choose another"):
            result.explore(port=port, browser=False)
    for _ in range(2):
        with result.explore(port=port, browser=False) as explorer:
            assert f":{port}/" in explorer.url


def test_older_cycles_are_skipped_while_it_serves_and_collected_afterwards(result):
    def cycle():
        pass

    cycle.itself, alive = cycle, weakref.ref(cycle)
    with result.explore(browser=False):
        del cycle
        gc.collect()
        assert alive()
    gc.collect()
    assert not alive()


def test_the_command_serves_until_ctrl_c(browser, result, tmp_path):
    result.save(tmp_path / "saved")
    process = Python("-m", "pce_sa", "explore", "saved", "--no-browser", "--json", cwd=tmp_path)
    try:
        wait_for((stdout := Path(process._logs[0].name)).read_text)
        with visit(browser, json.loads(stdout.read_text())["url"]) as page:
            page.locator(".readout .value").wait_for()
    finally:
        psutil.Process(process.pid).send_signal(signal.SIGINT)
    assert process.wait() == 0 and process.stderr == "Ctrl-C ends it.\n"


def test_a_notebook_shows_the_page_and_keeps_it_alive(browser, result, tmp_path):
    client, cells = (pytest.importorskip(name) for name in ("nbclient", "nbformat.v4"))
    result.save(tmp_path / "saved")
    cell = cells.new_code_cell(f"import pce_sa\npce_sa.load({str(tmp_path / 'saved')!r}).explore()")
    kernel = client.NotebookClient(cells.new_notebook(cells=[cell]), startup_timeout=PATIENCE)
    with kernel.setup_kernel():
        (shown,) = kernel.execute_cell(cell, 0).outputs
        page = browser.new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.set_content(shown.data["text/html"])
        assert page.frame_locator("iframe").locator(".readout .value").inner_text()
        page.close()
