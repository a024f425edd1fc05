"""The live page: whether its narrowed figures hold, and how soon it answers in a real browser."""

import shutil

import numpy as np
import pandas as pd
from cases import FRESH, names
from harness import QUIET, check, each, pick_freeze, table
from problems import zoo
from scipy import stats

import pce_sa
from pce_sa.explore.narrowing import MOST_ROWS, Narrowing, Sampled

NARROWED = (1, 3)  # of the leading inputs
FIRST_ROWS = 8  # of a first answer on a slow surrogate
MOVES = 30
# From the key that moves a slider until a frame is drawn with the new text.
TIMED = """async ([handle, shown, key]) => {
    const start = performance.now(), read = () => shown.shadowRoot.textContent, before = read();
    const frame = () => new Promise(requestAnimationFrame);
    handle.dispatchEvent(new KeyboardEvent("keydown", {key, bubbles: true}));
    while (read() == before && performance.now() < start + 5000) await frame();
    await frame();
    return performance.now() - start;
}"""


def of_model(name, count):
    """Its leading inputs are each cut to a random part, of 20% to 70% of their probability."""
    _, family, seed = name.split("/")
    model, rng = zoo.draw(family, int(seed)), np.random.default_rng([int(seed), count])
    found = pce_sa.analyze(model, model.inputs, budget=model.budget, vectorized=True)._of(None)
    low, size = np.zeros(len(model.laws)), np.ones(len(model.laws))
    leading = np.argsort(-found.importance_shares)[:count].tolist()
    size[leading] = rng.uniform(0.2, 0.7, count)
    low[leading] = rng.uniform(0, 1 - size[leading])

    def within(unit):
        return model.from_unit(low + size * unit)

    truth = pick_freeze(model.function, len(size), 2**13, within)[0]
    values = model.function(within(stats.qmc.Sobol(len(size), rng=1).random(2**14)))
    ranges = {i: np.array([[low[i], low[i] + size[i]]]) for i in leading}
    narrowing, rows = Narrowing(Sampled(found.fit), ranges, 0, np.zeros(0, int)), []
    for stage, more in ("first", FIRST_ROWS), ("refined", MOST_ROWS):
        narrowing.extend(more)
        estimate, large = narrowing.estimate(), truth >= 0.01
        value, below, above = estimate.indices
        spread = found.distribution_of(estimate.sample, 0)
        least, most = spread.exceedance_interval(np.quantile(values, 0.9))
        rows.append(
            {
                "narrowed": count,
                "stage": stage,
                "error": abs(value - truth).max(),
                "held": ((below - 0.004 <= truth) & (truth <= above + 0.004))[large].mean(),
                "risk": least <= 0.1 <= most,
                "trusted": estimate.verdict.trusted,
            }
        )
    return rows


def narrowing():
    cases = [(name, count) for name in names("zoo", FRESH[:3]) for count in NARROWED]
    found = pd.DataFrame([row for own in each(of_model, cases, rooms=("explore/",)) for row in own])
    rows = []
    for (count, stage), own in found.groupby(["narrowed", "stage"]):
        worst = own.error[own.trusted].max()
        rows.append([count, stage, len(own), f"{own.error.median():.3f}", f"{own.held.mean():.0%}"])
        rows[-1] += [f"{own.risk.mean():.0%}", own.trusted.sum(), f"{worst:.3f}".replace("nan", "")]
        check(f"{count} narrowed, {stage}: the share that hold", own.held.mean(), at_least=0.9)
        check(f"{count} narrowed, {stage}: the risks that hold", own.risk.mean(), at_least=0.87)
    header = "inputs narrowed", "answer", "models", "median error", "hold", "risks that hold"
    table([*header, "trusted", "worst trusted"], rows)
    check("the largest trusted error", found.error[found.trusted].max(), at_most=0.06)


def _studies():
    inputs = {f"x{i}": stats.uniform(-1, 2) for i in range(9)} | {"x9": stats.gamma(9, scale=1 / 9)}
    x = pce_sa.Sample(120).points(inputs)
    mixed, time = x @ np.random.default_rng(0).normal(size=(10, 12)) / 3, np.linspace(0, 10, 401)
    a, b, c = (x[:, :3] + 0.2 * mixed[:, :3]).T[..., None]
    side = np.linspace(0, 1, 224)
    points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    pairs = {("x1", "x2"): 0.6, ("x3", "x9"): 0.4}
    tied = pce_sa.Inputs(inputs, correlation=pairs)
    yield "a smooth scalar", pce_sa.fit(inputs, x, np.exp(a + b * c).ravel())
    yield "a clipped scalar", pce_sa.fit(inputs, x, np.clip(a + b * c, -0.5, 0.8).ravel())
    yield (
        "twelve outputs",
        pce_sa.fit(inputs, x, {f"y{k}": np.exp(y / 2 + x[:, 0]) for k, y in enumerate(mixed.T)}),
    )
    yield (
        "correlated inputs",
        pce_sa.analyze(lambda **x: x["x0"] + x["x1"] * x["x9"] + x["x2"], tied, budget=80),
    )
    ringing = (2 + b) * np.exp(-(0.4 + 0.1 * c) * time) * np.sin((6 + 2 * a) * time)
    yield "an aligned series of 401 instants", pce_sa.fit(inputs, x, ringing, time=time)
    heat = (3 + a) * np.exp(-(1.5 + b) * points[:, 0]) + c * points[:, 1]
    yield f"a mesh of {len(points):,} nodes", pce_sa.fit(inputs, x, pce_sa.Field(points, heat))


def _answers(page, handle, shown):
    """Seconds for each move. They come at random times, so some meet a refinement."""
    parts = [page.locator(own).first.element_handle() for own in (handle, shown)]
    found = []
    for k, pause in enumerate(np.random.default_rng(0).uniform(0, 600, MOVES)):
        page.wait_for_timeout(pause)
        found.append(page.evaluate(TIMED, [*parts, "PageUp" if k % 2 else "PageDown"]) / 1000)
    return found


def moves():
    from playwright.sync_api import sync_playwright

    rows = []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for label, result in _studies():
            with result.explore(browser=False) as served:
                page = browser.new_page(viewport={"width": 1280, "height": 1600})
                page.goto(served.url)
                page.locator(".value").wait_for()
                page.locator(".working").wait_for(state="detached", timeout=60_000)
                page.locator("#ranges .noUi-handle-upper").first.press("PageDown")
                page.wait_for_timeout(200)
                found = [
                    _answers(page, "#point .noUi-handle", ".readout"),
                    _answers(page, "#ranges .noUi-handle-upper", ".spread"),
                ]
                page.close()
            rows.append([label, *(f"{f(own):.2f} s" for own in found for f in (np.median, max))])
            check(f"the slowest move of {label}", np.max(found), at_most=0.2)
    table(["10 inputs and", "setting an input", "at worst", "narrowing a range", "at worst"], rows)
