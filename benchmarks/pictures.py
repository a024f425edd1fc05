"""Draw the pictures of the manual."""

import contextlib
import io
import re
import shutil
import tempfile

import chaospy as cp
import numpy as np
from harness import HERE, QUIET, pick_freeze
from matplotlib.figure import Figure

import pce_sa


def alignment(path):
    aligned, model, inputs, time = after_running(
        path.parents[1] / "time.md", 1, "rung", "ringing", "inputs", "seconds"
    )
    x, runs = aligned._record.x, aligned._record.values["y"]
    figure = Figure((10, 5.6), dpi=100, layout="constrained")
    (before, after), below = figure.subplots(2, 2, sharex=True, sharey="row")
    shaped = aligned._analysis.fitted[0].surrogate.function
    fitted = getattr(shaped.function, "inner", shaped.function)  # some instants may be plain
    common = fitted.registration.common
    knots = common.knots(fitted.registration.clock(shaped.space.standardise(x[:12])))
    for run, own in zip(runs, common.own_times(knots, common.nodes)):
        before.plot(time, run, lw=0.9, color="0.35", alpha=0.7)
        after.plot(
            time[-1] * np.interp(fitted.at, own, common.nodes), run, lw=0.9, color="0.35", alpha=0.7
        )
    before.set(title=f"12 of {len(x)} runs", ylabel="displacement (mm)", xlim=time[[0, -1]])
    after.set(title="The same runs, each on its fitted clock")
    joint = cp.J(*inputs.values())
    true = pick_freeze(lambda unit: model(*joint.inv(unit.T)[..., None]), len(inputs))[0][1]
    plain = pce_sa.fit(inputs, x, runs, time=time, align=False)
    for ax, name, result in zip(below, ("Plain", "Aligned"), (plain, aligned)):
        ax.plot(time, result.sobol().total_order.T, lw=2, label=list(inputs))
        ax.plot(time[1:], true[:, 1:].T, "k:", lw=1, label=["true", None, None])
        verdict = "trusted" if result.quality().trusted else "not trusted"
        ax.set(title=f"{name} fit: {verdict}", xlabel="time (s)")
    below[0].set(ylabel="total Sobol' index")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path)


def after_running(page, block, *wanted):
    """Run a page's Python blocks up to the one numbered `block`, and give some of their names."""
    names = {}
    with contextlib.chdir(tempfile.mkdtemp()), contextlib.redirect_stdout(io.StringIO()):
        for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)[: block + 1]:
            exec(code, names)
    return [names[name] for name in wanted]


def beam(path):
    figure = Figure((5.5, 2.8), dpi=110, layout="constrained")
    after_running(path.parents[1] / "first-study.md", 0, "result")[0].sobol().plot(
        figure.subplots()
    )
    figure.savefig(path)


def plate(path):
    """Needs CalculiX."""
    with tempfile.TemporaryDirectory() as folder:
        study = pce_sa.load_study(path.parents[2] / "examples/calculix/plate.toml")
        result = study.run(store=folder)
    figure = Figure((10, 3.6), dpi=100, layout="constrained")
    for ax, kind in zip(figure.subplots(1, 2), ("mean", None)):
        result.plot(ax, output="stress", kind=kind)
    figure.savefig(path)


def page(path):
    """Needs Chromium."""
    from playwright.sync_api import sync_playwright

    (result,) = after_running(path.parents[1] / "time.md", 1, "rung")
    units = {"y": "mm", "time": "s", "frequency": "Hz", "damping": "1/s", "amplitude": "mm"}
    result = result.annotated(title="A damped oscillation", units=units)
    with result.explore(browser=False) as served, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        shown = browser.new_page(viewport={"width": 1000, "height": 700})
        shown.goto(served.url)
        for _ in range(4):
            shown.locator("#ranges .noUi-handle-upper").first.press("PageDown")
        shown.wait_for_timeout(1000)
        shown.locator(".working").wait_for(state="detached")
        shown.wait_for_timeout(1000)
        shown.evaluate("scrollTo(0, 0)")
        shown.screenshot(path=path, full_page=True)


def draw():
    for picture in alignment, beam, plate, page:
        picture(HERE.parent / f"docs/images/{picture.__name__}.png")
