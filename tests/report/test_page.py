import shutil

import numpy as np
import pytest
from support import any_findings, uniform

import pce_sa

HOSTILE = "<script>alert(1)</script>"
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


@any_findings
@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_the_report_in_a_real_browser(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    time = np.linspace(0, 1, 6)

    def model(**point):
        a, b = point.values()
        if a == b == 0:
            raise ValueError('"><img src=x onerror=alert(2)>')
        return {HOSTILE: a + a * b, "series": a + time * b}

    pce_sa.analyze(model, uniform(HOSTILE, "$b_"), pce_sa.FullGrid(4), time=time).report(
        tmp_path / "report.html"
    )
    address, requests, complaints = (tmp_path / "report.html").as_uri(), [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=BROWSER,
            args=["--disable-background-networking", "--disable-component-update"],
        )
        page = browser.new_page(viewport={"width": 375, "height": 700})
        page.on("request", lambda request: requests.append(request.url))
        for event in "console", "pageerror", "dialog":
            page.on(event, lambda what: complaints.append(what))
        page.goto(address)
        assert "Validation" not in page.inner_text("body")
        page.click(".overview a:text('series')")
        assert "The runs themselves" in page.content() and "Over time" in page.inner_text("body")
        page.emulate_media(media="print")
        assert page.locator("#output-1 img").first.is_visible()
        page.emulate_media(media="screen")
        page.click("details.output summary")
        text = page.inner_text("body")
        assert page.evaluate("document.scripts.length") == 0
        assert page.evaluate(
            "document.images.length > 10 && [...document.images].every(i => i.naturalWidth > 0)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        browser.close()
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert f"{HOSTILE} is driven by {HOSTILE} (100%)" in text
    assert "onerror=alert(2)" in text
    text = text[text.index("To reproduce") + 1 :]  # past the contents
    order = [
        "What matters",
        "Interactions\n",
        "Distribution and risk",
        "Morris",
        "Validation",
        "Over time",
        "Failed runs",
        "To reproduce",
    ]
    assert [text.index(heading) for heading in order] == sorted(
        text.index(heading) for heading in order
    )
