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
from jumpwatch.scanning.html_report.quality import (
    SeriesQuality,
    length_of,
    other_series,
    worst_first,
)
from jumpwatch.scanning.html_report.summary import largest_first, summary_of
from jumpwatch.scanning.scan import Scan

_HERE = Path(__file__).parent
_STYLES = STATIC / "style.css", _HERE / "report.css", _HERE / "quality.css"
_SHARED = "common", "episodes", "incidents", "table", "market", "viewport", "chart"
_SCRIPTS = (
    *(STATIC / f"{name}.js" for name in _SHARED),
    *(_HERE / f"{name}.js" for name in ("summary", "days", "quality", "report")),
)


def write_report(
    file: IO[bytes],
    title: str,
    scans: Sequence[Scan],
    events: Sequence[Event],
    releases: Releases | None = None,
    markets: Markets = NO_MARKETS,
    on_quality: bool = False,
) -> None:
    """With `on_quality` it leads with the incidents, or says that there were none."""
    statuses = _last_statuses(events)
    last = [event for event in statuses if event.kind != "incident"]
    episodes = largest_first(episode_rows(by_episode(last).values()))
    summary = summary_of(scans, episodes, markets)
    incidents = [event for event in statuses if event.kind == "incident"]
    lengths = {each.id: length_of(each, scans, summary["end"]) for each in incidents}
    incidents.sort(key=lambda each: -lengths[each.id])
    quality = worst_first(scans, incidents) if on_quality else []
    by_size = sorted(quality, key=lambda each: each.bars)
    witnesses = {silence: each.symbol for each in by_size for silence in each.feed_silences}
    shown = _as_charted(incidents, witnesses, quality)
    charts, marks = charts_of(scans, last, episodes, releases, shown)
    data = {
        "title": title.encode(errors="replace").decode(),
        "notes": list(dict.fromkeys(note for scan in scans for note in scan.notes())),
        "summary": summary,
        "largest": [each.episode for each in episodes],
        "events": last,
        "incidents": incidents,
        "lengths": lengths,
        "quality": [each._asdict() for each in quality] if on_quality else None,
        "witnesses": witnesses,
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


def _as_charted(
    incidents: list[Event], witnesses: dict[str, str], quality: list[SeriesQuality]
) -> dict[tuple[str, str], list[Event]]:
    """By series and interval, the worst first: the incidents for which its bars are looked at."""
    shown: dict[tuple[str, str], list[Event]] = {(e.symbol, e.interval): [] for e in quality}
    for each in incidents:
        for name in (witnesses.get(each.id, each.symbol), *other_series(each)):
            shown.get((name, each.interval), []).append(each)
    return {key: own for key, own in shown.items() if own}


def _last_statuses(events: Sequence[Event]) -> list[Event]:
    """In the order in which those were published, since an episode's latest speaks for it."""
    latest = {event.id: place for place, event in enumerate(events)}
    return [events[place] for place in sorted(latest.values())]
