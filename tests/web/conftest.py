"""A real Chromium, for one file of tests at a time since Playwright holds the thread's loop."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import require_program
from tests.support.waiting import PATIENCE

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
OWN = ("http://127.0.0.1:", "file:", "data:")
# What Chromium says of a 401 or a service that is down, which some tests bring about.
EXPECTED_ERRORS = ("Failed to load resource", "WebSocket connection to")

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens a URL. An exception, a breach of the policy or an outside request fails the test."""
    contexts, faults = [], []

    def heard(message):
        if message.type == "error" and not message.text.startswith(EXPECTED_ERRORS):
            faults.append(message.text)

    def open_page(url, **options):
        defaults = {"viewport": {"width": 1280, "height": 900}, "locale": "en-GB"}
        contexts.append(browser.new_context(**defaults | options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", lambda error: faults.append(error.stack or error.message))
        page.on("console", heard)
        page.on("request", lambda sent: sent.url.startswith(OWN) or faults.append(sent.url))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
