"""The market in messages, from bars through the engine, and against plain pandas."""

import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.detector.engine.market_returns import ABSENT, PAGE_BARS, page_parts
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.market.series import Market
from jumpwatch.detector.times import MINUTE
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import Templates
from jumpwatch.scanning.messages import MessageScan
from tests.support.markets import engine, in_order, noise, prices, series, times

DAY, SETTINGS = 720, {"interval": "2m", "calendar": "24/7"}
SHOCK = 6 * DAY + 300
BAR = pd.Timedelta("2min")


def returns_of(symbols=14, bars=SHOCK + 90, common=0.5):
    own = np.column_stack([noise(bars, seed) for seed in range(symbols)])
    return own * np.sqrt(1 - common) + noise(bars, 99)[:, None] * np.sqrt(common)


def closes_of(returns, **settings):
    stamps = pd.to_datetime(times(len(returns), **SETTINGS | settings), utc=True).rename("time")
    names = [f"S{number:02}" for number in range(returns.shape[1])]
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), stamps, names).round(4)


def told(returns, since=SHOCK, **settings):
    closes = closes_of(returns, **settings)
    found = jumpwatch.messages(closes, **SETTINGS | settings)
    return list(found[found.time > closes.index[since]].itertuples())


def over(closes, start, end):
    before, after = (
        closes.loc[: pd.Timestamp(time) - BAR].ffill().iloc[-1] for time in (start, end)
    )
    return after / before - 1


def test_the_market_is_all_symbols_and_its_leaders_went_furthest():
    returns = returns_of()
    returns[SHOCK] -= np.r_[0.06, 0.05, np.linspace(0.03, 0.04, 9), 0.002, -0.004, -0.005]
    returns[2 * DAY] += 0.05
    (message,), closes = told(returns), closes_of(returns)
    market, *leaders = message.facts
    true = over(closes, market["start"], market["end"])
    assert market["change"] == market["now"] == pytest.approx(true.median(), abs=1e-6)
    assert [market[name] for name in ("up", "down", "of", "rank", "days")] == [2, 12, 14, 2, 7]
    assert message.title.endswith(" · 12 of 14 down · 2nd largest in 7 days")
    assert [each["symbol"] for each in leaders] == list(true.nsmallest(6).index)
    assert "\nLed by S00 −" in message.body


def test_a_leader_needs_no_event_of_its_own():
    returns = returns_of()
    returns[:, 3] *= 20
    returns[SHOCK] = np.where(np.arange(14) == 3, -0.05, -0.03)
    returns[SHOCK - 10 : SHOCK] = 0
    leader = told(returns)[0].facts[1]
    assert (leader["symbol"], "rank" in leader) == ("S03", False)
    assert leader["change"] == pytest.approx(np.expm1(-0.05), abs=1e-5)


@pytest.mark.parametrize(
    ("market", "second", "lead", "words"),
    [
        (0, 0, "S00", " · alone"),
        (0, -0.008, "S00", " · market "),  # Another went more than half as far.
        (-0.002, 0, "S00", " · market −0.2"),
        (-0.005, 0, "S00", " · market −0.5"),  # Two fifths, and no shock of the market's.
        (-0.008, 0, "*", " · 14 of 14 down"),
    ],
)
def test_a_symbols_own_move_or_the_markets(market, second, lead, words):
    returns = returns_of()
    returns[SHOCK - 10 : SHOCK + 20] /= 100
    returns[SHOCK] += market
    returns[SHOCK, :2] = -0.012, second or market
    (message,) = told(returns)
    assert message.facts[0]["symbol"] == lead
    assert words in message.title


@pytest.mark.parametrize(("own", "lead"), [(-0.06, "*"), (-0.11, "S00")])
def test_in_a_shock_a_symbol_must_go_four_times_as_far(own, lead):
    returns = returns_of(bars=SHOCK + 1)
    returns[SHOCK - 10 :] /= 100
    returns[SHOCK] = np.r_[own, [-0.02] * 13]
    assert filtered(returns, min_return=0.05)[0].facts[0].symbol == lead


def test_a_crash_is_one_story_down_and_back_and_down_again():
    returns = returns_of(bars=SHOCK + 60)
    returns[SHOCK - 10 :] /= 10
    for bar, size in [(0, -0.03), (1, -0.002), (3, -0.013), (12, 0.02), (24, -0.025)]:
        returns[SHOCK + bar] += size * np.linspace(0.8, 1.2, 14)
    found = told(returns)
    assert [each.title.partition(" in ")[0].rpartition(" ")[0] for each in found] == [
        *("Market", "Market now", "Market back", "Market back")
    ]
    assert found[1].facts[0]["start"] == found[0].facts[0]["start"]
    for before, message in pairwise(found):
        assert (
            f"The last message said {before.title.partition(' in ')[0].split()[-1]}."
            in message.body
        )


def test_a_symbol_that_outgrows_the_market_is_told_by_itself():
    returns = returns_of()
    returns[SHOCK - 10 : SHOCK + 30] /= 10
    returns[SHOCK] -= 0.03
    returns[SHOCK + 2, 5] -= 0.06
    market, own = told(returns)
    assert market.title.startswith("Market −3.")
    assert own.title.startswith("S05 ")
    assert " · market −3." in own.title


def test_an_opening_is_ranked_among_openings():
    returns = returns_of(bars=195 * 9)
    returns[195 * 3 + 50] += 0.09
    returns[195 * 8] -= 0.05
    (message,) = told(returns, 195 * 8, calendar="XNYS")[:1]
    assert " overnight · 14 of 14 down · largest in 8 days" in message.title
    assert "Largest fall across a break in the 8 days seen." in message.body


def test_a_watch_list_has_no_market_and_one_message_names_all_that_went_along():
    returns = returns_of(symbols=9)
    returns[SHOCK - 10 : SHOCK + 30] /= 10
    returns[SHOCK, :3] -= 0.03, 0.02, 0.02
    returns[SHOCK + 3, 0] -= 0.03
    first, second = told(returns)
    assert [each["symbol"] for each in second.facts[:1] + first.facts[:1]] == ["S00", "S00"]
    assert {each["symbol"] for each in second.facts} == {"S00", "S01", "S02"}
    assert "market" not in (first.title + first.body).lower()
    latest = over(closes_of(returns), second.facts[1]["start"], second.time)
    assert second.facts[1]["now"] == pytest.approx(latest[second.facts[1]["symbol"]], abs=1e-5)


def test_a_person_who_follows_a_symbol_hears_of_that_with_its_market():
    returns = returns_of()
    returns[SHOCK] -= 0.03
    (message,) = filtered(returns, symbol=("S03",))
    assert message.title.startswith("S03 −")
    assert " · market −" in message.title


def filtered(returns, **wanted):
    closes, detector = closes_of(returns), engine(**SETTINGS)
    bars = in_order(
        *(series(closes[s].to_numpy(), closes.index.as_unit("ns").asi8, s) for s in closes)
    )
    scan = MessageScan(Pager(Templates(""), EventFilter(**wanted)), io.BytesIO())
    scan.add_events((outcome := detector.push(bars)).events)
    scan.add_parts(page_parts(outcome, detector.config))
    return [each for each in scan.messages() if each.time > closes.index[SHOCK].value]


def market_of(bars, size=10**9, keep=lambda page: True):
    detector, sums, pages = engine(**SETTINGS), b"", {}
    for start in range(0, len(bars), size):
        for part in page_parts(detector.push(bars[start : start + size]), detector.config):
            sums += part.sums
            pages[part.page] = pages.get(part.page, b"") + part.returns
    return Market("2m 24/7", sums, lambda name, page: pages[page] if keep(page) else None)


STAMPS = times(600, **SETTINGS)
WALKS = [series(prices(noise(600, n)), STAMPS, f"S{n}") for n in range(12)]
NOW = int(STAMPS[-1]) + 2 * MINUTE


@pytest.mark.parametrize("size", [7, 500])
def test_thin_symbols_stand_at_their_last_close_in_any_batches(size):
    rng = np.random.default_rng(0)
    thin = [each[np.flatnonzero(rng.random(600) < 0.5)] for each in WALKS]
    board = market_of(in_order(*thin), size).board(int(STAMPS[560]), NOW)
    closes = pd.DataFrame({each.symbol[0]: pd.Series(each.close, each.time) for each in thin})
    true = np.log(closes.ffill().iloc[-1] / closes.loc[: STAMPS[559]].ffill().iloc[-1])
    found = board.returns(int(STAMPS[560]), NOW)
    assert {name: found[at] for name, at in board.symbols.items()} == pytest.approx(
        true.to_dict(), abs=1e-7
    )


@pytest.mark.parametrize(("silent", "counted"), [(100, True), (160, False)])
def test_a_symbol_that_is_long_silent_leaves_and_joins_anew(silent, counted):
    gone = WALKS[0][: 600 - silent]
    assert ("S0" in market_of(in_order(gone, *WALKS[1:])).board(NOW, NOW).symbols) == counted
    back = WALKS[0][np.r_[: 598 - silent, 598, 599]]
    back.close[-2:] *= 3
    board = market_of(in_order(back, *WALKS[1:])).board(NOW, NOW)
    assert (board.returns(NOW - 10 * MINUTE, NOW)[board.symbols["S0"]] > 1) == counted


def test_a_price_that_is_back_is_neither_up_nor_down():
    closes = np.r_[WALKS[0].close[:-5], 25.965, 25.91, 26.04, 25.99, 25.965]
    board = market_of(in_order(series(closes, STAMPS, "S0"), *WALKS[1:])).board(NOW, NOW)
    assert board.returns(NOW - 8 * MINUTE, NOW)[board.symbols["S0"]] == 0


def test_nothing_is_said_of_bars_that_are_no_longer_stored():
    last = int(STAMPS[-1]) // (PAGE_BARS * 2 * MINUTE)
    board = market_of(in_order(*WALKS), keep=lambda page: page >= last - 1).board(NOW, NOW)
    assert board.covers(NOW - PAGE_BARS * 2 * MINUTE)
    assert not board.covers(NOW - ABSENT * 2 * MINUTE)
    assert market_of(in_order(*WALKS), keep=lambda page: False).board(NOW, NOW) is None


@pytest.mark.parametrize(("missing", "whole"), [(0, True), (1, True), (2, False)])
def test_a_bar_is_whole_with_nearly_all_its_symbols(missing, whole):
    bars = in_order(*WALKS)
    assert market_of(bars[: len(bars) - missing]).is_whole(NOW) == whole
