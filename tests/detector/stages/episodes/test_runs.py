"""Where episodes begin and end, and the moves and swings that they raise."""

import numpy as np
import pytest

from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from tests.detector.stages.episodes.shapes import (
    AT,
    LAST_OF_DAY,
    bar_of,
    closing_at,
    events,
    run,
    sigmas,
    wick,
)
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

PROVISIONAL, CONFIRMED = ("move", "provisional", None), ("move", "confirmed", None)
BAD_PRINT = "move", "retracted", "bad_print"


def episodes(found):
    """Each one's last event."""
    return list({event.episode: event for event in found}.values())


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("method", ["combined", "lm"])
def test_a_crash_is_one_episode_with_its_whole_size_raised_while_it_happens(sign, method):
    bars = run(sign * np.array([2, 3, 5, 6, 5, -1, 6, 4, 3]))
    found = events(bars, method=method)
    assert {event.episode for event in found} == {found[0].id}
    first, *_, last = moves = [event for event in found if event.kind == "move"]
    assert story(moves) == [PROVISIONAL, CONFIRMED] * 3
    assert (bar_of(bars, first.time), closing_at(bars, first.as_of)) == (AT + 3, AT + 3)
    assert (bar_of(bars, last.since), bar_of(bars, last.until)) == (AT, AT + 8)
    assert [sigmas(first), sigmas(last)] == pytest.approx([sign * 16, sign * 33])
    assert last.price == last.swing.price == bars.close[AT + 8]
    assert sign * last.scores["move"] > sign * first.scores["move"] > 12
    assert last.probability > first.probability > 0.45


def test_a_slide_in_which_no_bar_is_a_jump_is_published_each_time_it_grows_by_a_quarter():
    found = events(run([-2.6] * 12))
    assert story(found) == [PROVISIONAL, CONFIRMED] * 3
    assert [sigmas(event) / -2.6 for event in found[::2]] == pytest.approx([7, 9, 12])
    assert [event.id for event in found[::2]] == [event.id for event in found[1::2]]


@pytest.mark.parametrize("sizes", [[30], [3, 30, 4, 3], [30, -30], [30, 0, 0, -30], [8, -8] * 5])
def test_what_is_hardly_more_than_its_jump_is_no_move_or_swing(sizes):
    assert {event.kind for event in events(run(sizes))} == {"jump"}


def test_a_lone_jumps_swing_is_itself():
    alert, verdict = events(run([40]))
    assert (alert.swing.start, alert.swing.price) == (alert.time, alert.price)
    assert alert.episode == verdict.episode == alert.id


def test_a_jumps_verdict_tells_how_far_it_went_on():
    bars = run([-10, -2, -2, -2, -2])
    alert, verdict = events(bars, "jump")
    assert verdict.swing.price == bars.close[AT + 4]
    assert verdict.swing.size > alert.swing.size
    assert verdict.log_return == alert.log_return


def test_a_flash_crash_ends_at_its_low_and_the_recovery_is_another_episode():
    fall, rise = episodes(events(run([-6] * 5 + [2] + [4] * 7), "move"))
    assert [sigmas(fall), sigmas(rise)] == pytest.approx([-30, 30])
    assert (fall.status, rise.status) == ("confirmed", "confirmed")
    assert fall.swing.end == rise.swing.start


def test_an_episode_ends_at_45_bars_and_no_bar_counts_twice():
    first, second = episodes(events(run([-3] * 70)))
    assert [sigmas(first), sigmas(second)] == pytest.approx([-3 * 45, -3 * 25])
    assert first.swing.end == second.swing.start


def test_a_small_step_after_an_episode_has_ended_is_no_news():
    assert len(episodes(events(run([-3] * 45 + [-0.5])))) == 1


@pytest.mark.parametrize(("pause", "count"), [(9, 1), (10, 2)])
def test_ten_bars_without_a_further_price_end_an_episode(pause, count):
    assert len(episodes(events(run([-30, *[1e-6] * pause, -30])))) == count


def test_the_close_ends_an_episode_and_only_the_next_open_can_show_that_close_false():
    bars = run([-8] * 2, LAST_OF_DAY - 1)
    alert, verdict = events(bars, "move")
    assert story([alert, verdict]) == [PROVISIONAL, CONFIRMED]
    assert closing_at(bars, verdict.as_of) == LAST_OF_DAY + 1


def test_a_gap_begins_an_episode_that_leaves_out_the_day_before():
    bars = run([-4, -4, -30, -4, -4], LAST_OF_DAY - 1)
    gap = events(bars, "gap")[-1]
    assert (gap.episode, gap.swing.within) == (gap.id, 15)
    assert closing_at(bars, gap.swing.start) == LAST_OF_DAY
    assert sigmas(gap.swing) == pytest.approx(-38)


def test_a_crash_goes_on_across_a_missing_bar():
    bars = run([-5] * 8)
    (last,) = episodes(events(joined([bars[: AT + 4], bars[AT + 5 :]])))
    assert sigmas(last.swing) == pytest.approx(-40)


@pytest.mark.parametrize("size", [15, 20])
def test_an_ordinary_distance_for_a_long_silence_is_no_run(size):
    """A random walk goes 10 σ in 100 bars."""
    at = AT - 60
    returns = noise(at + 140)
    returns[at : at + 100] = size * SIGMA / 100
    bars = series(prices(returns))
    assert events(joined([bars[:at], bars[at + 99 :]])) == []


def test_a_move_that_a_bad_print_made_is_retracted_and_shown_as_it_seemed():
    alert, verdict = events(run([3, 3, 10, -10]), "move")
    assert story([alert, verdict]) == [PROVISIONAL, BAD_PRINT]
    assert [sigmas(verdict), sigmas(verdict.swing)] == pytest.approx([16, 16])
    assert verdict.probability == 0


def test_a_bad_print_adds_nothing_to_a_move():
    moves = events(run([-8, -8, -1, -40, 40]), "move")
    assert story(moves) == [PROVISIONAL, CONFIRMED, PROVISIONAL, BAD_PRINT]
    assert [sigmas(event.swing) for event in moves[1::2]] == pytest.approx([-17, -17])


def test_a_stray_trade_and_a_bad_print_add_nothing_to_a_jump_before_them():
    bars = candles(run([-12, 0, 0, 0, -100, 100]).close)
    bars.low[AT + 2] *= 0.9
    found = events(bars)
    standing = [event for event in found if event.status == "confirmed"]
    assert [(event.kind, bar_of(bars, event.time)) for event in standing] == [("jump", AT)]
    assert sigmas(found[-1].swing) == pytest.approx(-12, abs=1.5)


@pytest.mark.parametrize("volume", [1000, None], ids=["at once", "after its probation"])
def test_a_stray_trade_in_a_jumps_own_bar_adds_nothing_to_it(volume):
    (last,) = episodes(events(wick(-50, volume, body=-20)))
    assert sigmas(last.swing) == pytest.approx(-20, abs=3)


def crash_with_a_wick(volume):
    """Five bars down. The next one goes 25 σ further, and closes where it opened."""
    bars = candles(run([-6] * 5).close)
    bars.low[AT + 5] *= np.exp(-25 * SIGMA)
    bars.volume[AT : AT + 6] = [*[5000] * 5, volume]
    return bars


def test_a_moves_size_is_taken_to_its_extreme_and_its_candle_is_the_whole_runs():
    bars = crash_with_a_wick(30_000)
    last = events(bars, "move")[-1]
    assert (last.price, last.low) == (bars.low[AT + 5],) * 2
    assert last.log_return == pytest.approx(np.log(last.price / bars.close[AT - 1]))
    assert bar_of(bars, last.until) == AT + 5
    assert (last.high, last.volume) == (bars.high[AT : AT + 6].max(), 55_000)
    assert last.volume_ratio == pytest.approx(55 / 6, rel=0.25)


def test_a_stray_trade_does_not_deepen_a_move():
    assert sigmas(events(crash_with_a_wick(1000), "move")[-1]) == pytest.approx(-30, abs=1)


@pytest.mark.parametrize(("depth", "kind"), [(-17, "move"), (-23, "swing")])
def test_a_run_is_a_move_if_its_close_keeps_half_and_otherwise_a_swing(depth, kind):
    bars = candles(run([-3.5] * 3).close)
    bars.low[AT + 2], bars.volume[AT + 2] = bars.close[AT - 1] * np.exp(depth * SIGMA), 30_000
    assert [event.kind for event in events(bars, "move", "swing")] == [kind] * 2


def test_an_open_move_survives_a_restart_under_another_method():
    bars, old, new = run([-2.6] * 12), engine(), engine(method="hampel")
    told = old.push(bars[: AT + 8]).events
    assert story(told) == [PROVISIONAL]
    restore_state(new, dump_state(old))
    told += new.push(bars[AT + 8 :]).events
    assert [event for event in told if event.kind == "move"] == events(bars)


def test_the_threshold_applies_and_random_walks_give_none():
    assert events(run([-4] * 4), "move")
    assert not events(run([-4] * 4), "move", threshold=0.95)
    rng, stamps = np.random.default_rng(0), times(20_000)
    walks = (series(prices(rng.normal(0, SIGMA, 20_000)), stamps, f"S{n}") for n in range(10))
    assert events(joined(walks), "move", "swing") == []
