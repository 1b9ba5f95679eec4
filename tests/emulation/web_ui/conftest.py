import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.emulation.web_ui.tab import TIMEOUT_MS, Tab


@pytest.fixture(scope="module")
def browser():
    """Start Chromium outside any testbed, as it aborts its requests when an interface in its namespace changes."""
    if not (program := shutil.which("chromium")):
        reason = "needs Debian's chromium; run scripts/setup --test"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def tab(browser):
    """Fails the test if the page left its origin, broke its policy or raised an error."""
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        tab = Tab(context.new_page())
        yield tab
    assert tab.errors == []
    assert [url for url in tab.requested if not url.startswith(tab.url)] == []
