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


def marked_change(page):
    """Between the charted closes at the two ends of the chosen episode's span."""
    (span,) = page.evaluate("$('chart').layout.shapes.filter(({ name }) => name === 'chosen')")
    closes = page.evaluate("$('chart').data[0].y")
    ends = closes[span["x0"]], closes[span["x1"]]
    assert (span["y0"], span["y1"]) == pytest.approx(ends, rel=1e-4)
    return ends[1] / ends[0] - 1


def expect(locator):
    return module("playwright.sync_api").expect(locator)
