import pytest

from tests.support.tools import module, tool


@pytest.fixture(scope="module")
def browser():
    path = tool("chromium", "chromium-browser", "google-chrome")
    module("playwright")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a dialog, or a request that leaves this machine."""
    opened, trouble = browser.new_page(), []
    opened.on("pageerror", trouble.append)
    opened.on("dialog", trouble.append)
    local = ("http://127.0.0.1:", "file:", "data:")
    opened.route(lambda url: not url.startswith(local), lambda r: trouble.append(r) or r.abort())
    yield opened
    opened.close()
    assert not trouble


def expect(locator):
    return module("playwright.sync_api").expect(locator)
