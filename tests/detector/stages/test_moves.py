import numpy as np
import pytest

from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.times import format_time
from tests.support.markets import (
    SIGMA,
    candles,
    engine,
    joined,
    noise,
    prices,
    series,
    story,
    times,
)

START = 5 * 195 + 100
PROVISIONAL, CONFIRMED = ("move", "provisional", None), ("move", "confirmed", None)


def market(sizes, start=START, after=40):
    """Noise, then returns of so many σ between two bars that stand still, then noise again."""
    return series(prices([*noise(start - 1), 0, *SIGMA * np.array(sizes), *[0] * 3, *noise(after)]))


def moves(bars, **settings):
    outcome = engine(**settings).push(bars)
    told = [
        pair for pair in zip(outcome.sources, outcome.events, strict=True) if pair[1].kind == "move"
    ]
    return [source for source, _ in told], [event for _, event in told]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("method", ["combined", "lm"])
def test_a_crash_is_one_event_with_its_whole_size_raised_while_it_happens(sign, method):
    sizes = sign * np.array([2, 3, 5, 6, 5, -1, 6, 4, 3])
    bars = market(sizes)
    sources, (first, last) = moves(bars, method=method)
    assert story([first, last]) == [PROVISIONAL, CONFIRMED]
    assert sources == [START + 3, START + 8 + 3]
    assert (first.id, first.time) == (last.id, format_time(int(bars.time[START + 3])))
    assert (last.since, last.until) == tuple(format_time(int(bars.time[START + n])) for n in (0, 8))
    assert first.log_return == pytest.approx(SIGMA * sizes[:4].sum())
    assert last.log_return == pytest.approx(SIGMA * sizes.sum())
    assert last.price == bars.close[START + 8]
    assert sign * last.scores["move"] > sign * first.scores["move"] > 7
    assert last.probability > first.probability > 0.45


def test_a_slide_in_which_no_bar_is_a_jump_is_told():
    events = [e for e in engine().push(market([-2.6] * 12)).events if e.kind != "swing"]
    assert story(events) == [PROVISIONAL, CONFIRMED]
    assert events[1].log_return == pytest.approx(-12 * 2.6 * SIGMA)


@pytest.mark.parametrize("sizes", [[30], [3, 30, 4, 3], [30, -30], [30, 0, 0, -30], [6, -6] * 5])
def test_what_is_hardly_more_than_its_largest_bar_is_no_move(sizes):
    assert moves(market(sizes))[1] == []


def test_a_flash_crash_ends_at_its_low_and_the_recovery_is_another_move():
    sources, events = moves(market([-6] * 5 + [5] * 6))
    assert story(events) == [PROVISIONAL, CONFIRMED] * 2
    assert sources[1] == START + 4 + 3
    assert [e.log_return / SIGMA for e in events[1::2]] == pytest.approx([-30, 30])
    assert events[1].until < events[3].since


def test_it_is_confirmed_within_15_bars_and_no_bar_counts_twice():
    sources, events = moves(market(-5 * 1.04 ** np.arange(34)))
    assert sources[1] - sources[0] == 15
    assert story(events) == [PROVISIONAL, CONFIRMED] * 2
    assert events[1].until < events[3].since


@pytest.mark.parametrize(("bars_left", "source"), [(2, 1), (4, 3)])
def test_the_close_ends_a_move(bars_left, source):
    start = 6 * 195 - bars_left
    sources, events = moves(market([-8] * bars_left, start))
    assert story(events) == [PROVISIONAL, CONFIRMED]
    assert sources[1] == start + source


def test_no_run_spans_the_night():
    assert moves(market([-4, -4, -30, -4, -4], 6 * 195 - 2))[1] == []


def test_a_crash_goes_on_across_a_missing_bar():
    bars = market([-5] * 8)
    events = moves(joined([bars[: START + 4], bars[START + 5 :]]))[1]
    assert [event.log_return / SIGMA for event in events[1:]] == pytest.approx([-40])


def test_a_move_that_a_bad_print_made_is_retracted():
    events = moves(market([3, 3, 10, -10]))[1]
    assert story(events) == [PROVISIONAL, ("move", "retracted", "second_look")]


def test_a_bad_print_adds_nothing_to_a_move():
    events = moves(market([-8, -8, -1, -40, 40]))[1]
    assert story(events) == [PROVISIONAL, CONFIRMED]
    assert events[1].log_return == pytest.approx(-17 * SIGMA)


def test_an_open_move_survives_a_restart_under_another_method():
    bars, old, new = market([-6] * 8), engine(), engine(method="hampel")
    told = old.push(bars[: START + 4]).events
    restore_state(new, dump_state(old))
    told += new.push(bars[START + 4 :]).events
    assert [event for event in told if event.kind == "move"] == moves(bars)[1]


def test_the_threshold_applies_and_random_walks_give_none():
    assert moves(market([-4] * 4))[1]
    assert not moves(market([-4] * 4), threshold=0.95)[1]
    rng, stamps = np.random.default_rng(0), times(20_000)
    walks = (series(prices(rng.normal(0, SIGMA, 20_000)), stamps, f"S{n}") for n in range(10))
    assert moves(joined(walks))[1] == []


def crash_with_a_wick(volume, length=25):
    """Five bars down. The next one goes `length` σ further, and closes where it opened."""
    bars = candles(market([-6] * 5).close)
    bars.low[START + 5] *= np.exp(-length * SIGMA)
    bars.volume[START : START + 6] = [*[5000] * 5, volume]
    return bars


def test_a_moves_size_is_taken_to_its_extreme_and_its_candle_is_the_whole_runs():
    bars = crash_with_a_wick(30_000)
    last, run = moves(bars)[1][-1], slice(START, START + 6)
    assert (last.price, last.low) == (bars.low[START + 5],) * 2
    assert last.log_return == pytest.approx(np.log(last.price / bars.close[START - 1]))
    assert last.until == format_time(int(bars.time[START + 5]))
    assert (last.high, last.volume) == (bars.high[run].max(), 55_000)
    assert last.volume_ratio == pytest.approx(55 / 6, rel=0.25)


def test_a_stray_trade_does_not_deepen_a_move():
    last = moves(crash_with_a_wick(1000))[1][-1]
    assert last.log_return == pytest.approx(-30 * SIGMA, abs=SIGMA)
