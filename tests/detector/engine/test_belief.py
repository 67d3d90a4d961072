"""One step decides which prices are believed, and every kind of event follows it."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.markets import SIGMA, candles, engine, noise, prices, series, story

DAY = 195
AT, OPEN = 6 * DAY + 80, 6 * DAY


def events_of(bars, **settings):
    return engine(**settings).push(bars).events


def standing(events):
    last = {event.id: event for event in events}.values()
    return [event for event in last if event.status != "retracted"]


def closes(shifts=None, count=8 * DAY):
    """A walk, with some closes so many σ off."""
    found = prices(noise(count))
    for at, size in (shifts or {}).items():
        found[at] *= np.exp(SIGMA * size)
    return found


def with_wick(size, volume=None, after=1.0):
    returns = noise(8 * DAY)
    returns[AT + 1 : AT + 9] *= after
    bars = candles(prices(returns))
    bars.low[AT] *= np.exp(-SIGMA * size)
    bars.volume[AT] = 1000 * (volume or 1)
    return bars if volume else replace(bars, volume=None)


@pytest.mark.parametrize(
    ("volume", "status"), [(1, "retracted"), (3, "retracted"), (5, "confirmed")]
)
def test_a_move_that_reverts_is_real_on_heavy_volume(volume, status):
    bars = candles(closes({AT: -15}))
    bars.volume[AT] = 1000 * volume
    first = [e for e in events_of(bars) if e.kind == "jump" and e.log_return < 0]
    assert [event.status for event in first] == ["provisional", status]


@pytest.mark.parametrize(
    ("volume", "after", "statuses"),
    [
        (2, 4, []),
        (3, 1, ["provisional", "retracted"]),
        (3, 4, ["provisional", "confirmed"]),
        (5, 1, ["provisional", "confirmed"]),
        (None, 1, ["provisional", "retracted"]),
        (None, 4, ["provisional", "confirmed"]),
    ],
)
def test_a_wick_is_real_if_volume_or_the_next_bars_bear_it_out(volume, after, statuses):
    spikes = [e for e in events_of(with_wick(20, volume, after)) if e.kind == "spike"]
    assert [event.status for event in spikes] == statuses


def test_a_real_wick_without_volume_is_part_of_the_fall_that_it_ends():
    returns = noise(8 * DAY)
    returns[AT - 4 : AT], returns[AT + 1 : AT + 9] = -4 * SIGMA, 4 * returns[AT + 1 : AT + 9]
    bars = replace(candles(prices(returns)), volume=None)
    bars.low[AT] *= np.exp(-25 * SIGMA)
    deepest = min(standing(events_of(bars)), key=lambda event: event.swing.log_return).swing
    assert deepest.price == bars.low[AT]
    assert deepest.log_return < -40 * SIGMA


@pytest.mark.parametrize("shape", [series, candles])
@pytest.mark.parametrize("size", [-60, 20])
@pytest.mark.parametrize("at", [OPEN - 1, OPEN], ids=["last", "first"])
def test_a_stray_close_at_either_end_of_a_session_leaves_nothing_standing(at, size, shape):
    bars = shape(closes({at: size}))
    if bars.open is not None:
        bars.open[at + 1] = bars.close[at + 1]
    assert standing(events_of(bars)) == []


def test_a_night_that_undoes_a_jump_of_its_own_size_does_not_disprove_it():
    returns = noise(8 * DAY)
    returns[DAY::DAY] = 8 * SIGMA * np.array([1, -1, -1, 1, -1, -1, 1])
    returns[OPEN - 1] = 9 * SIGMA
    assert story(standing(events_of(series(prices(returns))))) == [("jump", "confirmed", None)]


@pytest.mark.parametrize("frozen", [60, 500, 3000])
def test_ordinary_steps_after_equal_closes_are_no_event(frozen):
    returns = np.r_[noise(600), np.zeros(frozen), noise(300, seed=1), 20 * SIGMA, noise(20)]
    events = events_of(series(prices(returns), calendar="24/7"), calendar="24/7")
    assert [event.kind for event in events] == ["incident", "incident", "jump", "jump"]
    assert round(events[-1].log_return / SIGMA) == 20


def daily(move, opens_at=None, sigma=0.02):
    """The event of a day whose close is `move` times the last, and its open `opens_at` times."""
    returns = sigma / SIGMA * noise(400)
    returns[300] = np.log(move)
    settings = {"interval": "1d", "calendar": "24/5"}
    bars = (candles if opens_at else series)(prices(returns), **settings)
    if opens_at:
        bars.open[300] *= opens_at
        ends = bars.open[300], bars.close[300]
        bars.high[300], bars.low[300] = max(ends), min(ends)
    (event,) = standing(events_of(bars, **settings))
    return event


@pytest.mark.parametrize(("move", "split"), [(2, "1:2"), (0.5, "2:1")])
def test_a_daily_candle_is_a_split_only_if_it_opened_there(move, split):
    assert daily(move, opens_at=move).split == daily(move).split == split
    assert daily(move, opens_at=1).split is None


def test_a_volatility_index_that_doubles_is_no_split():
    assert daily(2, sigma=0.07).split is None


@pytest.mark.parametrize(("ratio", "split"), [(70, "1:70"), (285, "1:300"), (2e-3, "500:1")])
def test_a_night_of_any_ratio_from_fifty_on_is_a_possible_split(ratio, split):
    found = closes()
    found[OPEN:] *= ratio
    (gap,) = standing(events_of(series(found)))
    assert (gap.kind, gap.reason, gap.split) == ("gap", "possible_split", split)
