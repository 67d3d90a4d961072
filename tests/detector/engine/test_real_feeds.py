"""What real feeds do, and what must come of it."""

import numpy as np
import pytest

from jumpwatch.detector.sessions.grid import ADJACENT
from jumpwatch.detector.statistics.splits import possible_split
from tests.support.markets import (
    SIGMA,
    engine,
    noise,
    prices,
    scanned,
    series,
    story,
    times,
    upheld,
)

ALWAYS = {"calendar": "24/7"}


def in_cents(count, seed=0):
    """A quiet stock that flickers between 20.49 and 20.51."""
    return 20.5 + 0.01 * np.random.default_rng(seed).choice([-1, 0, 0, 0, 1], count)


@pytest.mark.parametrize(
    "closes",
    [
        [20.5] * 300 + [20.51] * 20,
        [*in_cents(500), *[20.5] * 300, *[20.51] * 20],
        [*prices(noise(500), 20).round(2), *[prices(noise(500), 20).round(2)[-1]] * 300],
        20.5 + 0.01 * (np.arange(900) // 2 % 2),
        prices(noise(900) * (np.arange(900) % 2)),
    ],
    ids=["flat", "quiet then flat", "active then flat", "tick and zero", "move and zero"],
)
def test_flat_and_alternating_prices_raise_nothing(closes):
    closes = [*closes, closes[-1] + 0.01, closes[-1] + 0.01]
    detector = engine(**ALWAYS)
    outcome = detector.push(series(closes, **ALWAYS))
    (bars,) = outcome.bars
    assert story(outcome.events) == []
    assert np.isfinite(bars["z"][(bars["fault"] == 0) & (bars["after"] == ADJACENT)]).all()
    assert not np.isinf(outcome.bars[0]["lm"]).any()
    assert all(np.isfinite(verdicts["score"]).all() for verdicts in outcome.verdicts)


def test_a_stuck_feed_that_catches_up_is_no_jump():
    closes = prices(noise(1200))
    closes[1000:1060] = closes[999]
    closes[1060:] *= closes[999] * np.exp(8 * SIGMA) / closes[1060]
    assert scanned(series(closes, **ALWAYS), **ALWAYS)[0] == []


def test_a_jump_is_found_again_after_huge_returns_and_a_flat_stretch():
    returns = [*noise(300), *[2, 1, -3] * 5, *[0] * 300, *noise(900), 0.02, *noise(20)]
    scores = scanned(series(prices(returns), **ALWAYS), **ALWAYS)[1]
    assert np.flatnonzero(scores["jump"][700:]).tolist() == [len(returns) - 21 - 700]


@pytest.mark.parametrize(
    ("missing", "sigmas", "expected"),
    [(25, 1.5, []), (200, 1.5, []), (25, 12, upheld("gap", "missing_bars"))],
)
def test_a_move_across_missing_bars_is_judged_by_their_length(missing, sigmas, expected):
    one_minute = {"interval": "1m", **ALWAYS}
    returns = noise(1100)
    returns[1000] = sigmas * SIGMA * (missing + 1) ** 0.5
    stamps = np.delete(times(1100 + missing, **one_minute), np.s_[1000 : 1000 + missing])
    assert story(scanned(series(prices(returns), stamps), **one_minute)[0]) == expected


@pytest.mark.parametrize(("usual", "expected"), [(0.03, []), (0.003, upheld("gap", "overnight"))])
def test_an_overnight_move_is_judged_by_the_symbols_other_nights(usual, expected):
    returns = noise(195 * 50)
    returns[::195] = usual * np.resize([1, -0.8, 0.6, -1.2], 50)
    returns[195 * 49] = 0.05
    events = scanned(series(prices(returns)))[0]
    assert story(event for event in events if event.time >= "2024-03") == expected


@pytest.mark.parametrize(
    ("days_before", "statuses"), [(0.1, ["confirmed"]), (5, ["provisional", "confirmed"])]
)
def test_a_split_is_a_marked_gap_and_later_bars_are_judged_as_usual(days_before, statuses):
    """Before the warm-up there is no σ by which to doubt a close."""
    before = prices(noise(int(195 * days_before)))
    after = noise(195 * 3, seed=1)
    after[0], after[400] = 0, 0.012
    stamps = times(195 * 8)[195 * 5 - len(before) :]
    events = scanned(series([*before * 500 / before[-1], *prices(after, 125)], stamps))[0]
    assert [(e.kind, e.status, e.split) for e in events] == [
        *(("gap", status, "4:1") for status in statuses),
        ("jump", "provisional", None),
        ("jump", "confirmed", None),
    ]


@pytest.mark.parametrize(
    ("ratio", "split"),
    [(1 / 3.91, "4:1"), (10.2, "1:10"), (2 / 3, "3:2"), (0.8, None), (0.4, None)],
)
def test_split_ratios(ratio, split):
    assert possible_split(np.log(ratio)) == split


def test_a_bad_print_is_retracted_with_its_reason():
    events, scores = scanned(series([*in_cents(1000), 20.5, 20.25, 20.5, *in_cents(50, seed=1)]))
    assert story(events) == [("jump", "provisional", None), ("jump", "retracted", "bad_print")]
    assert events[0].price == 20.25
    assert not scores["jump"].any()


def test_a_bad_print_at_the_open_makes_no_jump_of_the_next_bar():
    closes = prices(noise(1100))
    closes[195 * 5] *= 0.85
    assert {event.kind for event in scanned(series(closes))[0]} == {"gap"}


def test_big_news_stays_a_jump_though_the_market_turns_wild():
    returns = [*noise(1000), 0.022, *5 * noise(40, seed=3)]
    assert scanned(series(prices(returns)))[1]["jump"][1000] == 1
