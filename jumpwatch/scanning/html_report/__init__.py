"""The page of `scan --html`: data, scripts and styles in one file."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO

import msgspec

from jumpwatch.detector.episode_rows import by_episode, episode_rows
from jumpwatch.detector.events import Event
from jumpwatch.detector.market.series import NO_MARKETS, Markets
from jumpwatch.detector.releases import Releases
from jumpwatch.detector.web.assets import STATIC, plotly_script
from jumpwatch.scanning.html_report.charts import charts_of
from jumpwatch.scanning.html_report.summary import largest_first, summary_of
from jumpwatch.scanning.scan import Scan

_HERE = Path(__file__).parent
_STYLES = STATIC / "style.css", _HERE / "report.css"
_SHARED = "common", "episodes", "incidents", "table", "market", "viewport", "chart"
_SCRIPTS = (
    *(STATIC / f"{name}.js" for name in _SHARED),
    *(_HERE / f"{name}.js" for name in ("summary", "days", "report")),
)


def write_report(
    file: IO[bytes],
    title: str,
    scans: Sequence[Scan],
    events: Sequence[Event],
    releases: Releases | None = None,
    markets: Markets = NO_MARKETS,
) -> None:
    last = _last_statuses(events)
    episodes = largest_first(episode_rows(by_episode(last).values()))
    charts, marks = charts_of(scans, last, episodes, releases)
    data = {
        "title": title.encode(errors="replace").decode(),
        "notes": list(dict.fromkeys(note for scan in scans for note in scan.notes())),
        "summary": summary_of(scans, episodes, markets),
        "largest": [each.episode for each in episodes],
        "events": last,
        "charts": charts,
        "releases": [each.as_mark() for each in marks],
    }
    # Without a "<", no text in the data can close the element.
    encoded = msgspec.json.encode(data).replace(b"<", rb"\u003c")

    top, _, rest = (_HERE / "report.html").read_bytes().partition(b"<!-- styles -->")
    body, _, bottom = rest.partition(b"<!-- scripts -->")
    file.write(b"%b<style>%b</style>%b" % (top, b"".join(map(Path.read_bytes, _STYLES)), body))
    file.write(b'<script id="data" type="application/json">%b</script>' % encoded)
    for script in (plotly_script(), *_SCRIPTS):
        file.write(b"<script>%b</script>" % script.read_bytes())
    file.write(bottom)


def _last_statuses(events: Sequence[Event]) -> list[Event]:
    """In the order in which those were published, since an episode's latest speaks for it."""
    latest = {event.id: place for place, event in enumerate(events)}
    return [events[place] for place in sorted(latest.values())]
