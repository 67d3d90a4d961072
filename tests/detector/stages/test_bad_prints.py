import numpy as np
import pytest

from tests.support.markets import SIGMA, joined, noise, prices, scanned, series, story, upheld

AT = 1060
ALERT, BAD_PRINT = ("jump", "provisional", None), ("jump", "retracted", "bad_print")


def misprinted(errors, at=AT, seed=0):
    closes = prices(noise(1400, seed))
    closes[at : at + len(errors)] *= np.exp(SIGMA * np.array(errors))
    return series(closes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("errors", [[15], [-300], [20, 20], [-25] * 3, [40] * 4, [40, 30]])
def test_it_is_retracted_leaves_no_jump_on_its_way_back_and_does_not_raise_sigma(errors, seed):
    events, scores = scanned(misprinted(errors, seed=seed))
    assert set(story(events)) == {ALERT, BAD_PRINT}
    assert len({event.id for event in events}) == len(events) / 2 <= len(set(errors))
    assert not scores["jump"].any()
    clean, later = scanned(misprinted([], seed=seed))[1], slice(AT + len(errors) + 1, None)
    for sigma in (lambda t: t["sigma"], lambda t: t["return"] / t["day_z"]):
        ratio = (sigma(scores[later]) / sigma(clean[later]))[np.isfinite(clean["sigma"][later])]
        assert ratio.max() < 1.12
        assert ratio[100:] == pytest.approx(1, abs=0.03)


def test_a_wrong_price_that_stands_for_long_is_two_jumps():
    assert np.flatnonzero(scanned(misprinted([30] * 5))[1]["jump"]).tolist() == [AT, AT + 5]


def test_news_that_the_next_bar_undoes_is_kept_if_the_market_stays_wild():
    returns = [*noise(AT), 15 * SIGMA, -15 * SIGMA, *4 * noise(30, seed=3)]
    events, scores = scanned(series(prices(returns)))
    assert BAD_PRINT not in story(events)
    assert scores["jump"][AT : AT + 2].tolist() == [1, 1]
    assert scores["alert"][AT : AT + 2].tolist() == [1, 0]


def test_a_price_that_comes_only_part_of_the_way_back_was_no_bad_print():
    events, scores = scanned(series(prices([*noise(AT), 60 * SIGMA, -50 * SIGMA, *noise(30)])))
    assert BAD_PRINT not in story(events)
    assert scores["jump"][AT : AT + 2].tolist() == [1, 1]


def test_a_price_that_fades_back_was_no_bad_print():
    assert scanned(misprinted([20, 17, 11, 9]))[1]["jump"][AT] == 1


def test_one_just_after_a_jump_leaves_the_jump_standing():
    bars = misprinted([0, 0, 30])
    bars.close[AT:] *= np.exp(12 * SIGMA)
    events, scores = scanned(bars)
    assert np.flatnonzero(scores["jump"]).tolist() == [AT]
    assert story(events).count(BAD_PRINT) == 1


def test_its_way_back_across_a_missing_bar_is_no_gap():
    bars = misprinted([30])
    assert story(scanned(joined([bars[: AT + 1], bars[AT + 2 :]]))[0]) == [ALERT, BAD_PRINT]


def test_one_just_before_the_close_is_retracted_with_the_close():
    assert story(scanned(misprinted([30], at=6 * 195 - 2))[0]) == [ALERT, BAD_PRINT]


def test_a_jump_soon_after_one_is_still_found():
    bars = misprinted([500])
    bars.close[AT + 12 :] *= np.exp(8 * SIGMA)
    assert np.flatnonzero(scanned(bars)[1]["jump"]).tolist() == [AT + 12]


def test_a_last_close_that_the_next_open_undoes_is_retracted_and_leaves_no_gap():
    assert story(scanned(misprinted([30], at=6 * 195 - 1))[0]) == [ALERT, BAD_PRINT]


def test_a_verdict_at_the_next_open_has_that_bars_close():
    bars = misprinted([30], at=6 * 195 - 1)
    assert [event.swing.close for event in scanned(bars)[0]] == [*bars.close[6 * 195 - 1 :][:2]]


def test_a_last_close_that_the_next_open_keeps_is_confirmed_then():
    bars = misprinted([])
    bars.close[6 * 195 - 1 :] *= np.exp(30 * SIGMA)
    assert story(scanned(bars[: 6 * 195])[0]) == [ALERT]
    assert story(scanned(bars[: 6 * 195 + 1])[0]) == upheld("jump")
