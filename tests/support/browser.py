"""A page in Chromium, with no network."""

import shutil
from contextlib import contextmanager, nullcontext

import pytest
from playwright.sync_api import sync_playwright

PHONE, LAPTOP = 390, 1280


@contextmanager
def launched():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@contextmanager
def opened(path, width, browser=None):
    """Any message, error, dialogue or request of the page fails the test."""
    problems, viewport = [], {"width": width, "height": 800}
    with (
        nullcontext(browser) if browser else launched() as running,
        running.new_page(viewport=viewport, offline=True) as page,
    ):
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.dismiss()))
        page.on(
            "request",
            lambda r: r.is_navigation_request() or r.url[:5] == "data:" or problems.append(r.url),
        )
        page.goto(path.as_uri())
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert problems == []
