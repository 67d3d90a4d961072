"""Spreads, rates and power prices: symbols that are judged by differences of price."""

from dataclasses import replace

import numpy as np
import pytest

from jumpwatch import Detector
from jumpwatch.detector.bars import Reason
from jumpwatch.detector.envelope import IncompatibleCheckpoint, seal
from jumpwatch.detector.events import sizes_from_difference
from jumpwatch.detector.stages.methods import METHODS
from tests.support.markets import (
    SIGMA,
    candles,
    engine,
    in_order,
    market_events,
    markets,
    noise,
    prices,
    scanned,
    series,
    shocked,
    story,
    upheld,
)

SPREADS = {"calendar": "24/7", "differences": "*"}


def eventful():
    """Candles with a jump, a slide and a spike, whose returns are too small for logs to matter."""
    returns = noise(1500)
    returns[600], returns[900:906] = 14 * SIGMA, -4.5 * SIGMA
    bars = candles(prices(returns), calendar="24/7")
    bars.high[1200], bars.volume[1200] = bars.high[1200] * np.exp(15 * SIGMA), 30_000
    return bars


def mapped(bars, change):
    names = "open", "high", "low", "close"
    return replace(bars, **{name: change(getattr(bars, name)) for name in names})


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1e-3, 0), (1e4, 0), (50, -7), (50, 7)])
def test_differences_of_log_prices_give_what_log_returns_do_at_any_level_and_unit(unit, shift):
    bars = eventful()
    level = np.log(bars.close[599])
    expected, scores = scanned(bars, calendar="24/7")
    events, found = scanned(mapped(bars, lambda p: unit * (np.log(p) - level) + shift), **SPREADS)
    assert {event.kind for event in expected} >= {"jump", "move", "spike"}
    assert [(e.id, e.status) for e in events] == [(e.id, e.status) for e in expected]
    np.testing.assert_allclose(found["lm"], scores["lm"], 1e-6)
    for event, same in zip(events, expected, strict=True):
        assert event.difference == pytest.approx(unit * same.log_return, 1e-4)
        assert event.swing.difference == pytest.approx(unit * same.swing.log_return, 1e-3)
        assert event.swing.size == pytest.approx(same.swing.size, 0.02)
        assert event.low == pytest.approx(same.low and unit * (np.log(same.low) - level) + shift)
        assert event.change * event.difference > 0 < event.log_return * event.difference


@pytest.mark.parametrize("method", [name for name, each in METHODS.items() if not each.family])
def test_every_method_finds_a_jump_from_exactly_zero(method):
    closes = (20 * noise(1000)).cumsum().round(3)
    closes -= closes[899]
    closes[900:] += -0.4 - closes[900]
    events, scores = scanned(series(closes, calendar="24/7"), **SPREADS, method=method)
    assert len(scores) == 1000
    largest = max(events, key=lambda event: abs(event.difference))
    assert (largest.kind, largest.price, largest.difference) == ("jump", -0.4, -0.4)


def test_a_night_is_judged_in_sigmas_and_never_in_percent_or_as_a_split():
    closes = 10 + (100 * noise(195 * 6)).cumsum()
    closes[195 * 3 :] += 0.69  # As a log return it would be a split, and large by any standard.
    closes[195 * 5 :] -= 20
    events = scanned(series(closes), differences="*")[0]
    assert story(events) == upheld("gap", "overnight")
    assert [(e.split, e.difference) for e in events] == [(None, pytest.approx(-20, abs=0.3))] * 2


def test_what_is_no_number_is_still_rejected():
    outcome = engine(**SPREADS).push(series([0, -1, np.nan, -np.inf, -2e30], calendar="24/7"))
    assert [(each.source, each.reason) for each in outcome.rejections] == [
        (source, Reason.BAD_PRICE) for source in (2, 3, 4)
    ]


def test_symbols_in_differences_make_no_market_event():
    assert market_events(shocked(20, 10))
    assert market_events(shocked(20, 10), differences="*") == []


@pytest.mark.parametrize(
    ("price", "difference", "change", "log_return"),
    [(3, 1, 0.5, np.log(1.5)), (-1, -3, -1.5, -np.log(2.5)), (0, 2, 1, np.log(2)), (0, 0, 0, 0)],
)
def test_the_relative_sizes_stay_finite_and_keep_their_sign(price, difference, change, log_return):
    expected = {"difference": difference, "change": change, "log_return": log_return}
    assert sizes_from_difference(price, difference) == pytest.approx(expected)


def share_and_spread():
    returns = noise(400)
    returns[300] = -0.02
    spread = 0.1 + 20 * (returns.cumsum() - returns[:300].sum())
    return in_order(series(prices(returns), symbol="SPY"), series(spread, symbol="2s10s-SPREAD"))


def test_patterns_choose_the_symbols_and_a_saved_detector_goes_on(tmp_path):
    bars, detector = share_and_spread(), Detector(differences="T10Y2Y, *-SPREAD")
    first, rest = bars[:604], bars[604:]
    events = detector.push_many(first.symbol, first.time, first.close)
    detector.save(tmp_path / "state")
    detector = Detector.load(tmp_path / "state")
    events += detector.push_many(rest.symbol, rest.time, rest.close)
    assert [(e.symbol, e.status, e.difference) for e in events] == [
        (symbol, status, difference)
        for status in ("provisional", "confirmed")
        for symbol, difference in (("SPY", None), ("2s10s-SPREAD", -0.4))
    ]
    assert not detector.rejected


def test_a_symbol_that_changes_over_starts_afresh_and_the_others_stay_warm():
    before, after = markets(), markets(differences="*-SPREAD")
    before.engines["XNYS"].push(share_and_spread()[:400])
    after.restore(seal(before.snapshot()))
    assert {name: each.symbols.names for name, each in after.engines.items()} == {
        "XNYS": ["SPY"],
        "XNYS in differences": [],
    }
    with pytest.raises(IncompatibleCheckpoint, match=r"differences False \(now True\)"):
        markets(differences="*").restore(seal(before.snapshot()))
