"""Headless Chromium. UMBUS_SCREENSHOTS names a folder to keep pictures in."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from rjsmin import jsmin

from umbus_tools.deployment.sources import package_folder

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    """For one module only: while it lasts, no other test can start an event loop."""
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[*QUIET, "--disable-gpu"])


@pytest.fixture
def tab(browser):
    """A phone in Germany. Its page must raise no error, and ask nothing of any other host."""
    troubles = []
    size = {"width": 390, "height": 800}
    with browser.new_context(locale="de-DE", timezone_id="Europe/Berlin", viewport=size) as phone:
        tab = phone.new_page()
        tab.on("pageerror", lambda error: troubles.append(error))
        tab.on("request", lambda request: "//127.0.0.1" in request.url or troubles.append(request))
        yield tab
    assert troubles == []


@pytest.fixture
def look(tab):
    """Nothing may stick out, on a phone or on a desktop."""

    def look(name):
        for width, scheme in ((1200, "light"), (390, "dark")):
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            if folder := os.environ.get("UMBUS_SCREENSHOTS"):
                tab.emulate_media(color_scheme=scheme)
                tab.wait_for_timeout(200)
                tab.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)

    return look


@pytest.fixture
def run_scripts(tab):
    """Loads some of the page's files, and then the test's own code, as a board would get them."""

    def run(names, own_code, with_elements=False):
        folder = package_folder("umbus_logger") / "web"
        if with_elements:
            tab.set_content(
                re.sub("<(script|link) .*", "", (folder / "index.html").read_text("utf-8"))
            )
        sources = [(folder / f"js/{name}.js").read_text("utf-8") for name in names.split()]
        tab.add_script_tag(content=jsmin("".join(sources) + own_code))

    return run
