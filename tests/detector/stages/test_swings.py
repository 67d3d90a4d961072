"""Each shock's whole swing and its rarity, and the swings that are events of their own."""

import numpy as np
import pytest

from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.events import RAREST, SHOCKS
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import MINUTE, format_time, parse_time
from tests.support.markets import SIGMA, candles, engine, noise, prices, series, simulated

AT = 6 * 195 + 80


def events_of(*sigmas, before=AT, **settings):
    bars = series(prices([*noise(before), *np.array(sigmas) * SIGMA, *noise(30) / 4]), **settings)
    return engine(**settings).push(bars).events, bars


def test_every_shock_has_a_rarity_and_uses_no_later_bar():
    bars, judge = simulated(symbols=4, bars=3000, settings={"spike_rate": "0.003"}), engine()
    outcome = judge.push(bars)
    assert {event.kind for event in outcome.events} == set(SHOCKS)
    for event, source in zip(outcome.events, outcome.sources, strict=True):
        assert 0 < event.rarity <= RAREST
        assert event.swing.start < event.swing.end <= event.as_of
        assert event.as_of == format_time(int(bars.time[source]) + 2 * MINUTE)
        assert event.swing.log_return / event.log_return > 0.999


def test_a_larger_jump_is_rarer_up_to_the_cap():
    rarities = [events_of(size)[0][0].rarity for size in (8, 11, 15, 100)]
    assert rarities == sorted(set(rarities))
    assert (rarities[0] < 30, rarities[-1]) == (True, RAREST)
    (small, _), _ = events_of(8)
    assert [EventFilter(min_rarity=days)(small) for days in (0.5, 30)] == [True, False]


def test_a_symbols_first_day_has_a_rarity_from_the_prior():
    assert 1 < events_of(10, before=100)[0][0].rarity < events_of(20, before=100)[0][0].rarity


def test_what_a_symbol_does_every_day_becomes_common():
    returns = noise(30 * 195)
    returns[100::195] = 15 * SIGMA
    events = engine().push(series(prices(returns))).events
    rarities = [e.rarity for e in events if (e.kind, e.status) == ("jump", "provisional")]
    assert rarities[0] > 20
    assert rarities[-1] < 3


def test_a_verdict_tells_how_far_it_went_on():
    events, bars = events_of(-10, -2, -2, -2, -2)
    alert, verdict = (event for event in events if event.kind == "jump")
    assert verdict.rarity > alert.rarity
    assert verdict.swing.price == pytest.approx(bars.close[AT : AT + 9].min())
    assert verdict.swing.log_return < -0.0165
    assert verdict.log_return == alert.log_return


def test_a_steady_slide_is_told_as_it_grows():
    events, bars = events_of(*[-4] * 10)
    swings = [e for e in events if e.kind == "swing" and e.status == "provisional"]
    assert len(swings) >= 2
    assert swings[-1].log_return < -0.033
    assert parse_time(swings[-1].as_of) <= bars.time[AT + 10]
    assert {e.id for e in events if e.status == "confirmed"} >= {e.id for e in swings}


def test_a_lone_jump_is_no_swing_event_and_its_swing_is_itself():
    (alert, verdict), _ = events_of(40)
    assert (alert.kind, verdict.kind) == ("jump", "jump")
    assert (alert.swing.start, alert.swing.price) == (alert.time, alert.price)


def test_a_stray_trade_and_a_bad_print_add_nothing_to_a_jump_before_them():
    returns = noise(AT + 30) / np.where(np.arange(AT + 30) > AT, 4, 1)
    returns[[AT, AT + 4, AT + 5]] = -0.012, -0.1, 0.1
    bars = candles(prices(returns))
    bars.low[AT + 2] *= 0.9
    events = engine().push(bars).events
    verdict = [e for e in events if parse_time(e.time) == bars.time[AT]][-1]
    assert (verdict.status, verdict.swing.log_return > -0.02) == ("confirmed", True)
    assert "swing" not in {event.kind for event in events}


def test_a_checkpoint_without_swings_judges_the_next_jump_alike():
    _, bars = events_of(*noise(20) / SIGMA, 12)
    old, new = engine(), engine()
    old.push(bars[:AT])
    old.symbols.drop(old.detectors.swings.state)
    restore_state(new, dump_state(old))
    found, expected = new.push(bars[AT:]).events[0], engine().push(bars).events[0]
    assert found.swing.size == pytest.approx(expected.swing.size, rel=0.15)
