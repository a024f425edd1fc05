"""A real Chromium, for the report and the live page."""

import contextlib
import shutil

import pytest
from support import PATIENCE

NAMES = ["chromium", "chromium-browser", "google-chrome"]
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 700}


@contextlib.contextmanager
def chromium():
    if not (path := next(filter(None, map(shutil.which, NAMES)), None)):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        yield driver.chromium.launch(executable_path=path, args=quiet, timeout=1000 * PATIENCE)


@contextlib.contextmanager
def visit(browser, address, viewport=DESKTOP):
    """The page must raise no error or dialog, ask for nothing elsewhere, and fit its screen."""
    page, requests, complaints = browser.new_page(viewport=viewport), [], []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda said: said.type in ("error", "warning") and complaints.append(said))
    for event in "pageerror", "dialog":
        page.on(event, lambda what: complaints.append(what))
    page.goto(address)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
    page.close()
    assert not complaints
    assert [url for url in requests if not url.startswith(("data:", "blob:", address))] == []
