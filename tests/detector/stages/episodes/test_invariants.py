"""What holds for every event, in markets where shocks of all kinds crowd each other."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from jumpwatch.detector.events import RAREST
from jumpwatch.detector.times import parse_duration, parse_time
from tests.detector.stages.episodes.planted import MARKETS, market
from tests.support.markets import engine, in_order, of_prices

SEEDS = range(1, 5)
pytestmark = pytest.mark.parametrize("name", MARKETS)


@cache
def feed(name):
    """A symbol for each seed, in order of time."""
    each = {f"S{seed}": market(name, seed)[0] for seed in SEEDS}
    parts = (replace(bars, symbol=[symbol] * len(bars)) for symbol, bars in each.items())
    return in_order(*parts), each


def pushed(name, cuts=()):
    bars, judge = feed(name)[0], engine(**market(name)[1])
    found = [e for a, b in pairwise([0, *cuts, len(bars)]) for e in judge.push(bars[a:b]).events]
    found += judge.settle(np.arange(len(SEEDS))).events
    assert len(found) > 500
    return of_prices(found)


events = cache(pushed)


def grouped(found, field):
    groups = defaultdict(list)
    for event in found:
        groups[getattr(event, field)].append(event)
    return groups


def test_every_swing_is_borne_out_by_the_bars(name):
    interval = parse_duration(events(name)[0].interval)
    for symbol, own in grouped(events(name), "symbol").items():
        bars = feed(name)[1][symbol]
        closing = {time + interval: n for n, time in enumerate(bars.time.tolist())}
        for event in own:
            swing = event.swing
            start, end = closing[parse_time(swing.start)], closing[parse_time(swing.end)]
            extremes = bars.high if swing.log_return > 0 else bars.low
            assert swing.price in (bars.close[end], extremes is not None and extremes[end])
            assert math.isclose(
                swing.log_return, math.log(swing.price / bars.close[start]), abs_tol=1e-9
            )
            assert swing.start <= event.time < event.as_of
            assert swing.start < swing.end <= event.as_of
            assert end - start <= swing.within
            assert 1 <= swing.rank <= swing.days + 1
            assert 0 < event.rarity <= RAREST


def test_an_episode_goes_one_way_from_one_close_and_has_its_first_events_id(name):
    for episode, own in grouped(events(name), "episode").items():
        assert len({part.log_return > 0 for event in own for part in (event, event.swing)}) == 1
        assert len({(event.symbol, event.swing.start) for event in own}) == 1
        assert episode in {event.id for event in own if event.as_of == own[0].as_of}


def test_no_two_standing_runs_have_the_same_span_and_size(name):
    runs = [e for e in events(name) if e.kind in ("move", "swing") and e.status == "confirmed"]
    told = Counter((e.symbol, e.since, e.until, e.log_return) for e in runs)
    assert [span for span, count in told.items() if count > 1] == []


def test_every_provisional_event_gets_one_verdict_in_the_same_episode(name):
    for own in grouped(events(name), "id").values():
        statuses = [event.status for event in own]
        assert statuses in (
            ["confirmed"],
            ["provisional", "confirmed"],
            ["provisional", "retracted"],
        )
        assert own[0].episode == own[-1].episode


def test_how_bars_are_cut_into_batches_changes_nothing(name):
    count, rng = len(feed(name)[0]), np.random.default_rng(0)
    one_by_one = range(count // 2, count // 2 + 200)
    assert pushed(name, sorted({*rng.integers(1, count, 100), *one_by_one})) == events(name)
