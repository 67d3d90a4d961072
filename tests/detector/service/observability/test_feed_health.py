"""A feed of which little can be judged says so, with the remedy."""

import json
import time
import warnings

import numpy as np
import pytest

import jumpwatch
from jumpwatch.detector.engine.diagnosis import FeedProblem
from jumpwatch.detector.service.observability.feed_health import FeedHealth
from jumpwatch.detector.service.observability.metrics import Metrics
from tests.support.formats import written
from tests.support.markets import noise, prices, series, times

CLOSES = prices(noise(60))
COARSE = series(CLOSES, interval="5m")


def pushed(stamps, closes=CLOSES):
    detector = jumpwatch.Detector()
    for stamp, close in zip(stamps, closes, strict=True):
        detector.push_many("X", [stamp], [close])


@pytest.mark.parametrize(
    ("stamps", "closes", "remedy"),
    [
        (COARSE.time, CLOSES, "--interval 5m"),
        (times(60, "2024-01-06T12:00", calendar="24/7"), CLOSES, "--calendar"),
        (times(60, "2024-01-03T10:00", calendar="24/7"), CLOSES, "--extended-hours"),
        (np.r_[times(20), np.resize(times(19), 40)], CLOSES, "in order"),
        (times(60), -CLOSES, "bad_price"),
    ],
)
def test_each_trouble_has_its_remedy(stamps, closes, remedy):
    with pytest.warns(jumpwatch.DataWarning, match=remedy):
        pushed(stamps, closes)


@pytest.mark.parametrize(
    "stamps",
    [
        times(60, "2024-01-02T20:40", calendar="24/7"),
        np.sort(np.random.default_rng(0).choice(times(600), 60, replace=False)),
        times(30).repeat(2),
    ],
    ids=["a market's evening", "a thin symbol", "everything twice"],
)
def test_what_is_no_trouble(stamps):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pushed(stamps, np.ones(60))
    assert not caught


def test_ignored_messages_are_a_trouble_until_a_bar_comes(monkeypatch):
    feed, now = FeedHealth(Metrics()), time.monotonic()
    feed.observe_ignored(50, 0, 120)
    monkeypatch.setattr(time, "monotonic", lambda: now + 30)
    feed.update()
    assert "--prices trades" in feed.current[FeedProblem.IGNORED]
    feed.observe_ignored(50, 1, 120)
    feed.update()
    assert feed.current == {}


@pytest.mark.slow
def test_coarse_bars_show_everywhere_and_the_trouble_ends_with_them(embedded, cli):
    status = "status", "--redis", embedded.redis.url
    assert "no worker" in cli(*status, status=3).stdout
    worker = embedded.start().until_ready()
    embedded.send(COARSE)
    worker.until(
        lambda: "--interval 5m" in str(json.loads(worker.get("/api/status")[1])["problems"])
    )
    assert worker.metric("feed_trouble", cause="coarse_bars") == 1
    assert "--interval 5m" in worker.log
    assert "--interval 5m" in cli(*status, status=3).stdout

    embedded.send(series(prices(noise(600)), times(600, "2024-02-01"), "FINE"))
    worker.until(lambda: not json.loads(worker.get("/api/status")[1])["problems"])
    assert json.loads(cli(*status, "--json").stdout)["workers"][0]["symbols"] == 2


@pytest.mark.slow
def test_a_symbol_on_two_partitions_names_the_partitioner(embedded):
    worker = embedded.start().until_ready()
    values = [each.value for each in written("plain", series(CLOSES))]
    embedded.send_values(values[::2], 0)
    embedded.send_values(values[1::2], 1)
    worker.until(lambda: "murmur2_random" in worker.get("/api/status")[1])


@pytest.mark.slow
def test_silence_is_counted_for_each_calendar_that_has_symbols(embedded):
    worker = embedded.start("--calendar", "XNYS,*-USD=24/7").until_ready()
    embedded.send(series(CLOSES, times(60, calendar="24/7"), "BTC-USD"))
    embedded.until_checkpointed(60)
    assert worker.metric("bars_total") == 60
    assert worker.metric("calendar_open", calendar="24/7") == 1
    assert worker.metric("calendar_silence_seconds", calendar="24/7") > 0
    assert np.isnan(worker.metric("calendar_silence_seconds", calendar="XNYS"))
