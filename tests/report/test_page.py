import numpy as np
import pytest
from browser import DESKTOP, PHONE, chromium, visit
from support import any_findings, uniform

import pce_sa

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)</script>"


@any_findings
def test_the_report_in_a_real_browser(tmp_path):
    time = np.linspace(0, 1, 6)

    def model(**point):
        a, b = point.values()
        if a == b == 0:
            raise ValueError('"><img src=x onerror=alert(2)>')
        return {HOSTILE: a + a * b, "series": a + time * b}

    pce_sa.analyze(model, uniform(HOSTILE, "$b_"), pce_sa.FullGrid(4), time=time).report(
        tmp_path / "report.html"
    )
    with chromium() as browser, visit(browser, (tmp_path / "report.html").as_uri(), PHONE) as page:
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


def test_seventeen_inputs_open_on_a_sentence_and_a_picture_and_fit_the_page(tmp_path):
    inputs = uniform(*(f"a_rather_long_name_{k}" for k in range(17)))
    x = pce_sa.Sample(40).points(inputs)
    result = pce_sa.fit(inputs, x, {"first": x.sum(axis=1), "second": x @ np.arange(17.0)})
    result.report(tmp_path / "report.html")
    with chromium() as browser:
        for screen in DESKTOP, PHONE:
            with visit(browser, (tmp_path / "report.html").as_uri(), screen) as page:
                for part in ".finding", ".opening img":
                    box = page.locator(part).first.bounding_box()
                    assert box["y"] + box["height"] <= screen["height"]
                shares = [own.bounding_box() for own in page.locator(".share").all()[:17]]
                assert max(own["x"] + own["width"] for own in shares) <= screen["width"]
                assert page.inner_text(".overview").count("good to") == 2
