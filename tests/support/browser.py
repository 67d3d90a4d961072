from contextlib import contextmanager

import pytest

from tests.support.tools import module, tool

_PATIENCE = 90_000


@pytest.fixture(scope="module")
def browser():
    path = tool("chromium", "chromium-browser", "google-chrome")
    module("playwright")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=_PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def first_tab(browser, **options):
    """Fails the test on a script error, a dialog, or a request that leaves this machine."""
    context, trouble = browser.new_context(**options), []
    context.set_default_timeout(_PATIENCE)
    context.on("weberror", lambda error: trouble.append(error.error))
    context.on("dialog", trouble.append)
    local = ("http://127.0.0.1:", "file:", "data:")
    context.route(lambda url: not url.startswith(local), lambda r: trouble.append(r) or r.abort())
    yield context.new_page()
    context.close()
    assert not trouble


@pytest.fixture
def page(browser):
    with first_tab(browser, viewport={"width": 1280, "height": 800}) as opened:
        yield opened


@pytest.fixture
def phone(browser):
    size = {"width": 390, "height": 844}
    with first_tab(browser, viewport=size, has_touch=True, is_mobile=True) as opened:
        yield opened


def marked_change(page):
    """Between the charted prices at the two ends of the chosen episode's span."""
    (span,) = page.evaluate("$('chart').layout.shapes.filter(({ name }) => name === 'chosen')")
    at = """([name, place]) => {
      const [prices, { xaxis }] = [$("chart").data[0], $("chart").layout];
      return (prices.y ?? prices[name])[prices.x.indexOf(xaxis.categoryarray[place])];
    }"""
    furthest = "low" if span["y1"] < span["y0"] else "high"
    ends = page.evaluate(at, ["close", span["x0"]]), page.evaluate(at, [furthest, span["x1"]])
    assert (span["y0"], span["y1"]) == pytest.approx(ends, rel=1e-4)
    return ends[1] / ends[0] - 1


def expect(locator):
    return module("playwright.sync_api").expect(locator)


def figure(change):
    return f"{change:+.2%}".replace("-", "−")


def listed(page, column="symbol"):
    return page.locator(f"#events td.{column}")


def row_of(page, symbol):
    name = page.get_by_role("button", name=symbol, exact=True)
    return page.locator("#events tr:not(.inside)").filter(has=name)


def until_refreshed(page):
    """The page has drawn what the server held at this call. Each refresh begins with the status."""
    for _ in range(2):
        with page.expect_request("**/api/status*"):
            pass


def overflowing(page):
    """The text of each cell that is cut off, by its own width or by its list's."""
    return page.evaluate("""() => {
      const edge = $("rows").getBoundingClientRect().left + $("rows").clientWidth + 1;
      const isCut = (n) => n.scrollWidth > n.clientWidth || n.getBoundingClientRect().right > edge;
      return [...$("rows").querySelectorAll("td, th")].filter(isCut).map((n) => n.textContent);
    }""")
