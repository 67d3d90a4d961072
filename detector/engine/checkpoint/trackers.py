"""Makes episodes of checkpoints in which moves, spikes and swings each had a state of their own.

The moves' ring of bars is played to the tracker, and each open alert gets an episode that owes it
a verdict. Ranks start afresh, since no day's largest runs were kept.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jumpwatch.detector.engine.checkpoint.contents import StoredState
from jumpwatch.detector.envelope import CorruptCheckpoint
from jumpwatch.detector.features import BAR
from jumpwatch.detector.jit import Record
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, MISSING, OVERNIGHT
from jumpwatch.detector.stages.base import SUMMARY_FIELDS
from jumpwatch.detector.stages.episodes import Episodes
from jumpwatch.detector.stages.episodes.path import POINTS
from jumpwatch.detector.stages.episodes.runs import HIDDEN
from jumpwatch.detector.stages.episodes.tracker import MOVE, SWING
from jumpwatch.detector.state_spec import Arrays, fields_of

_RING = 16


def episodes_from(stored: Mapping[str, StoredState], tracker: Episodes, rows: int) -> Arrays:
    old = {
        f"{owner}.{path}": values
        for owner in {"move", "spike", "swing"} & stored.keys()
        for path, values in fields_of(stored[owner].arrays).items()
    }
    state = tracker.state.blank(rows)
    try:
        for age in range(_RING - 1, -1, -1):
            tracker(state, _bars(old, tracker, age), [])
        tracker.forget_candidates(state)
        for owner, reopen in _ALERTS.items():
            for row in np.flatnonzero(old.get(owner, False)):
                own = {name: array[row] for name, array in state.items()}
                reopen({path: values[row] for path, values in old.items()}, own, tracker)
    except (KeyError, IndexError, ValueError, ArithmeticError) as error:
        raise CorruptCheckpoint(f"the state of moves is not valid: {error!r}") from None
    return state


def _bars(old: Arrays, tracker: Episodes, age: int) -> Any:
    """Each symbol's bar so far back. They are marked cold, so that none is news."""
    grid, count = tracker.parameters.grid, old["move.run.count"]
    rows = np.flatnonzero(count > age)
    bars, at = np.zeros(len(rows), BAR), (count[rows] - 1 - age) % _RING
    for name in ("time", "close", "return", *SUMMARY_FIELDS):
        bars[name] = old[f"move.ring.{name}"][rows, at] if f"move.ring.{name}" in old else math.nan
    for side in ("high", "low"):
        if (stray := old.get(f"move.ring.stray_{side}")) is not None:
            bars[side][stray[rows, at]] = math.nan
    segment, number = grid.locate(bars["time"])
    before, earlier = grid.locate(old["move.ring.time"][rows, at - 1])
    bars["row"], bars["day"], bars["span"] = rows, segment["day"], np.maximum(number - earlier, 1)
    causes = count[rows] == age + 1, segment["breaks_before"] > before["breaks_before"]
    bars["after"] = np.select([*causes, bars["span"] > 1], [FIRST, OVERNIGHT, MISSING], ADJACENT)
    bars["span"][causes[0]] = 1
    bars["week_sigma"], bars["widening"] = old["move.ring.sigma"][rows, at], 1.0
    bars["differences"], bars["spike_sigma"] = tracker.parameters.differences, math.nan
    return bars


def _number(own: Arrays, time: int) -> int:
    """Of the point with that time, or else of the newest."""
    count = int(own["path"]["count"])
    numbers = range(count - 1, max(count - POINTS, 0), -1)
    return next((n for n in numbers if own["points"][n % POINTS]["time"] == time), count - 1)


def _reopen_spike(old: Arrays, own: Arrays, tracker: Episodes) -> None:
    number = _number(own, int(old["spike.watch.spike.time"]))
    size = math.copysign(old["spike.watch.spike.size"], old["spike.watch.spike.return"])
    point = own["points"][number % POINTS]
    point["spike"], point["high" if size > 0 else "low"] = size, old["spike.watch.spike.price"]
    own["path"]["spikes"] = 1 << min(own["path"]["count"] - 1 - number, 7)


def _reopen_move(old: Arrays, own: Arrays, tracker: Episodes) -> None:
    """It goes on being followed. Version 1 knew only closes, and its furthest so far."""
    move = {path.removeprefix("move.move."): value for path, value in old.items()}
    price, until = (
        move.get("extent.extreme", move["close"]),
        move.get("extent.until", move.get("until")),
    )
    episode = _episode(own, tracker, MOVE, move["time"], move["since"], until, move["start"], price)
    episode["alert"]["statistic"] = max(move["statistic"], tracker.rules.sigmas)
    episode["open"], episode["last"] = True, own["path"]["count"] - 1
    for name in SUMMARY_FIELDS:
        found = move.get(f"extent.candle.{name}", math.nan)
        episode["firm"]["candle"][name] = episode["firm"]["running"][name] = found


def _reopen_swing(old: Arrays, own: Arrays, tracker: Episodes) -> None:
    since, time, whole = (old[f"swing.watch.alert.{each}"] for each in ("first", "last", "return"))
    price = old["swing.watch.alert_price"]
    start = price - whole if tracker.parameters.differences else price / np.exp(whole)
    episode = _episode(own, tracker, SWING, time, since, time, start, price)
    episode["alert"]["statistic"] = tracker.rules.sigmas
    for name in SUMMARY_FIELDS:
        episode["firm"]["candle"][name] = math.nan


def _episode(own: Arrays, tracker: Episodes, kind: int, *run: Any) -> Record:
    """With an open alert of that kind."""
    time, since, until, start, price = run
    grid, episode = tracker.parameters.grid, own["episodes"][HIDDEN + 1 + (kind == SWING)]
    last = _number(own, until)
    point, bars = own["points"][last % POINTS], np.ptp(grid.locate(np.array([since, until]))[1]) + 1
    level, end = (start, price) if tracker.parameters.differences else np.log([start, price])
    episode["first"], episode["clock"], episode["last"] = last - bars, point["clock"] - bars, last
    episode["start"], episode["since"], episode["level"] = since - grid.interval, since, level
    episode["named"], episode["named_kind"], episode["sign"] = time, kind, 1 if end > level else -1
    episode["week_sigma"], episode["day"] = point["week_sigma"], point["day"]
    firm, alert = episode["firm"], episode["alert"]
    firm["through"], firm["number"], firm["time"], firm["clock"] = last, last, until, point["clock"]
    firm["price"] = price
    firm["length"] = firm["steepest"] = episode["told"] = episode["shown"] = abs(end - level)
    alert["number"], alert["time"], alert["kind"], alert["open"] = _number(own, time), time, kind, 1
    own["path"]["busy"] = True
    return episode


_ALERTS = {
    "spike.watch.open": _reopen_spike,
    "move.run.open": _reopen_move,
    "swing.watch.open": _reopen_swing,
}
