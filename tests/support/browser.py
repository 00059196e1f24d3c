"""A page in Chromium, with no network."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

PHONE, LAPTOP = 390, 1280
_HEIGHT = 800
_LONGEST_WAIT_MS = 15_000


@contextmanager
def launched():
    """Yield a function that opens a file at some width, always in the same tab of one browser.

    Any message, error, dialogue or request of the page fails the test, and so does a page that is
    wider than its window.
    """
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, problems = browser.new_page(offline=True, has_touch=True), []
        page.set_default_timeout(_LONGEST_WAIT_MS)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.dismiss()))
        page.on(
            "request",
            lambda r: r.is_navigation_request() or r.url[:5] == "data:" or problems.append(r.url),
        )

        @contextmanager
        def open_file(path, width, address=""):
            page.goto("about:blank")
            problems.clear()
            page.emulate_media(media="null")
            page.set_viewport_size({"width": width, "height": _HEIGHT})
            page.goto(path.as_uri() + address)
            yield page
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert problems == []

        yield open_file


@contextmanager
def opened(path, width):
    """Open one file in a browser of its own."""
    with launched() as open_file, open_file(path, width) as page:
        yield page
