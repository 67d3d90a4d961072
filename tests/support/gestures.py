"""A person's mouse and fingers on a page's chart, and what the chart then shows."""

import time

_VIEW = """(() => {
  const { range, categoryarray } = $("chart").layout.xaxis;
  return categoryarray.filter((_, at) => at > range[0] - 1e-6 && at < range[1] + 1e-6);
})()"""


def until(page, condition, argument=None):
    """Polls on a timer, since a busy page may draw no frames."""
    page.wait_for_function(condition, arg=argument, polling=100, timeout=120_000)


def bars_in_view(page):
    """Their times, in the viewer's zone."""
    until(page, "() => $('chart').querySelector('.nsewdrag')")
    return page.evaluate(_VIEW)


def until_in_view(page, bars):
    until(page, f"(bars) => String({_VIEW}) === String(bars)", bars)


def other_bars_than(page, before):
    until(page, f"(bars) => String({_VIEW}) !== String(bars)", before)
    return bars_in_view(page)


def point(page, across, down=0.5):
    """On the panel of prices, in shares of its width and height."""
    bars_in_view(page)
    box = page.evaluate("""() => {
      $("chart").scrollIntoView({ block: "nearest", behavior: "instant" });
      return $("chart").querySelector(".nsewdrag").getBoundingClientRect().toJSON();
    }""")
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag_to_zoom(page, meanwhile=lambda: None):
    """Gives the bars that are then in view."""
    start, end = point(page, 0.3, 0.4), point(page, 0.6, 0.6)
    page.mouse.move(*start)
    page.mouse.down()
    before = bars_in_view(page)
    page.mouse.move(*end, steps=3)
    meanwhile()
    page.mouse.up()
    until(page, f"(most) => {_VIEW}.length < most", len(before) / 2)
    return bars_in_view(page)


def slide(page, *fingers):
    """Each finger goes from its first point to its second, through the browser's own input."""
    session = page.context.new_cdp_session(page)
    for step in range(9):
        places = [
            {"id": at, "x": x0 + (x1 - x0) * step / 8, "y": y0 + (y1 - y0) * step / 8}
            for at, ((x0, y0), (x1, y1)) in enumerate(fingers)
        ]
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": places})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    session.detach()


def double_tap(page, place):
    """The touches bear their own times, which a busy machine cannot stretch."""
    session, now = page.context.new_cdp_session(page), time.time()
    for step, kind in enumerate(["touchStart", "touchEnd"] * 2):
        places = [] if step % 2 else [dict(zip("xy", place, strict=True))]
        touch = {"type": kind, "touchPoints": places, "timestamp": now + step / 20}
        session.send("Input.dispatchTouchEvent", touch)
    session.detach()


def a_swipe_scrolls_and_zooms_nothing(page):
    """Towards where the page has more to show, and a little askew, as a thumb goes."""
    extent = "(([from, to]) => to - from)($('chart').layout.xaxis.range)"
    high, low = point(page, 0.5, 0.1), point(page, 0.55, 0.9)
    scrolled, before = page.evaluate(f"[scrollY, {extent}]")
    slide(page, (high, low) if scrolled > 100 else (low, high))
    until(page, "(before) => Math.abs(scrollY - before) > 50", scrolled)
    assert page.evaluate(extent) > 0.9 * before


def a_zoom_outlasts_a_new_bar(page, add_bars=lambda: None):
    zoomed = drag_to_zoom(page)
    latest = "$('chart').layout.xaxis.categoryarray.at(-1)"
    before = page.evaluate(latest)
    add_bars()
    until(page, f"(before) => {latest} !== before", before)
    assert bars_in_view(page) == zoomed
