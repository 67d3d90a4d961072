import json

import numpy as np
import pytest

from jumpwatch.detector.events import event_id
from jumpwatch.detector.times import format_time
from tests.support.markets import engine, model, noise, prices, scanned, series, simulated, story

PROVISIONAL, CONFIRMED = ("jump", "provisional", None), ("jump", "confirmed", None)
LOOK_AHEAD = model().manifest.architecture.look_ahead


def with_jump(at, length):
    returns = noise(length)
    returns[at] = 0.012
    return series(prices(returns))


def test_provisional_at_the_close_and_confirmed_at_the_final_evaluation():
    bars = with_jump(1000, 1100)
    outcome = engine().push(bars)
    assert story(outcome.events) == [PROVISIONAL, CONFIRMED]
    assert outcome.sources == [1000, 1000 + LOOK_AHEAD]
    first, second = (json.loads(event.to_json()) for event in outcome.events)
    assert first["id"] == second["id"]
    assert second["time"] == format_time(int(bars.time[1000]))
    assert (second["symbol"], second["interval"], second["price"]) == ("X", "2m", bars.close[1000])
    assert second["return"] == pytest.approx(0.012)
    assert second["probability"] > 0.9
    assert second["scores"].keys() == {"lm", "bilstm", "autoencoder", "local", "day"}


def test_the_end_of_a_file_settles_nothing():
    events, scores = scanned(with_jump(1000, 1003))
    assert story(events) == [PROVISIONAL]
    assert scores["alert"][1000] == scores["jump"][1000] == 1
    assert np.isnan(scores["score"][1000])


def test_the_last_bar_of_a_session_settles_what_is_pending():
    outcome = engine().push(with_jump(5 * 195 - 3, 5 * 195))
    assert story(outcome.events) == [PROVISIONAL, CONFIRMED]
    assert outcome.sources[1] == 5 * 195 - 1


def test_the_next_session_settles_it_if_the_last_bar_never_came():
    bars, detector = with_jump(5 * 195 - 3, 5 * 195 + 1), engine()
    assert story(detector.push(bars[: 5 * 195 - 1]).events) == [PROVISIONAL]
    assert story(detector.push(bars[5 * 195 :]).events) == [CONFIRMED]


def test_every_event_follows_one_of_three_paths():
    paths = {}
    for event in scanned(simulated(symbols=30, bars=10 * 195, settings={"missing_rate": "0"}))[0]:
        paths.setdefault(event.id, []).append(event.status)
    expected = {("provisional", "confirmed"), ("provisional", "retracted"), ("confirmed",)}
    assert set(map(tuple, paths.values())) == expected


def test_ids_never_change():
    assert event_id("SPY", "2m", "2024-09-18T18:00:00Z", "jump") == "43fd81c2900a53406a549ff7"
    assert engine(interval="120s").config.interval == "2m"


def test_the_threshold_trades_misses_for_false_alarms():
    bars = simulated(symbols=20, bars=2000)
    loose, usual, strict = (scanned(bars, threshold=t)[1]["jump"] for t in (0.1, 0.45, 0.9))
    assert (loose >= usual).all()
    assert (usual >= strict).all()
    assert loose.sum() > usual.sum() > strict.sum() > 0


def test_the_screen_passes_few_bars_and_changes_no_score_that_it_passes():
    bars = simulated(symbols=10, bars=1500)
    screened, full = (scanned(bars, score_all=off)[1] for off in (False, True))
    passed = screened["probability"] > 0
    assert 0.005 < passed.mean() < 0.05
    np.testing.assert_array_equal(screened["score"][passed], full["score"][passed])
    assert (full["probability"] > 0).mean() > 0.5
