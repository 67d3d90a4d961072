import json
import re
import subprocess
import time

import numpy as np
import pytest

from jumpwatch.detector.service.monitor import stale_rows
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.sessions.loading import load_calendar
from jumpwatch.detector.times import MINUTE
from jumpwatch.notify.metrics import NotifyMetrics
from tests.support.markets import at, engine, joined, noise, prices, series, simulated
from tests.support.tools import ROOT, tool


@pytest.mark.slow
def test_promtool_accepts_them_and_symbols_add_no_series(on_kafka):
    worker = on_kafka.start("--watch", 'SIM00001,a"b\\c').until_ready()
    before = worker.get("/metrics")[1]
    on_kafka.send(simulated("bates", symbols=20_000, bars=3))
    on_kafka.until_checkpointed(60_000)
    text = worker.get("/metrics")[1]
    assert worker.metric("symbols") == 20_000
    assert text.count("\n") == before.count("\n")
    subprocess.run([tool("promtool"), "check", "metrics"], input=text, text=True, check=True)


def test_every_metric_is_documented():
    docs = (ROOT / "docs/monitoring.md").read_text()
    families = [*Metrics().registry.collect(), *NotifyMetrics([]).registry.collect()]
    names = [f.name for f in families if f.name.startswith("jumpwatch_")]
    assert [
        n for n in names if not re.search(f"`{n.removeprefix('jumpwatch_')}(_total)?[`{{]", docs)
    ] == []


@pytest.mark.slow
def test_backlog_is_recorded_but_only_live_jumps_page(on_kafka):
    def send(symbol, **options):
        bars = series(prices([*noise(300), 0.03, *noise(50)]))
        rows = zip(bars.time.tolist(), bars.close.tolist(), strict=True)
        values = [json.dumps({"symbol": symbol, "time": t, "close": c}).encode() for t, c in rows]
        on_kafka.send_values(values, **options)

    send("WAITING")
    worker = on_kafka.start("--watch", "WAITING,OLD,LIVE").until_ready()
    send("OLD", timestamp_ms=int(time.time() - 3600) * 1000)
    send("LIVE")
    worker.until(lambda: worker.metric("events_total", status="confirmed") == 3)
    assert (
        worker.metric("live_jumps_total")
        == worker.metric("watched_jumps_total", symbol="LIVE")
        == 1
    )
    assert worker.metric("watched_last_jump_timestamp_seconds") == pytest.approx(
        time.time(), abs=600
    )


def test_silence_counts_trading_time_only():
    calendar = load_calendar("XNYS")
    moments = np.array([at("2024-01-05T20:55"), at("2024-01-07T12:00"), at("2024-01-08T14:33")])
    assert (np.diff(calendar.trading_time(moments)) // MINUTE).tolist() == [5, 3]
    assert calendar.is_open(moments).tolist() == [True, False, True]


def test_a_symbol_is_stale_by_bars_of_trading_not_by_the_night():
    detector, lengths = engine(), {"BUSY": 197, "OVERNIGHT": 195, "STALE": 150}
    detector.push(joined(series(np.ones(n), symbol=symbol) for symbol, n in lengths.items()))
    assert stale_rows(detector).tolist() == [2]


@pytest.mark.slow
def test_a_bar_that_is_stamped_with_its_open_still_pages(on_kafka):
    def send(symbol, last_open):
        closes = prices([*noise(300), 0.03]).tolist()
        for back, count in ((len(closes) - 1, len(closes) - 1), (0, 1)):
            opens = [last_open - 900 * (back - n) for n in range(count)]
            rows = zip(opens, closes[len(closes) - 1 - back :], strict=False)
            values = [json.dumps({"symbol": symbol, "time": t, "close": c}) for t, c in rows]
            on_kafka.send_values(map(str.encode, values), timestamp_ms=1000 * opens[-1])

    options = "--interval", "15m", "--calendar", "24/7", "--watch", "OLD,LIVE"
    worker, latest = on_kafka.start(*options).until_ready(), int(time.time()) // 900 * 900 - 900
    send("LIVE", latest)
    alert = "watched_last_alert_timestamp_seconds"
    worker.until(lambda: worker.metric(alert, symbol="LIVE"))
    assert worker.metric("event_latency_seconds_bucket", le="300.0") == 1
    send("OLD", latest - 7200)
    worker.until(lambda: worker.metric("events_total", status="provisional") == 2)
    assert not worker.metric(alert, symbol="OLD")
