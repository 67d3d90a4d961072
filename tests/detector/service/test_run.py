"""The service when nothing goes wrong, on both brokers."""

import json
import socket
from collections import Counter

import pytest

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.stages.methods import METHODS
from tests.support.deployment import by_symbol, undisturbed
from tests.support.markets import fitted, joined, noise, prices, series, simulated
from tests.support.tools import free_port, run_cli, shared


@pytest.mark.slow
def test_real_bars_through_kafka_give_the_events_of_scan(deployment, cli):
    path = shared("data/real/SPY_1m_2024-2025.csv.gz")
    options = ["--interval", "2m", "--calendar", "XNYS"]
    worker = deployment.start(*options)
    cli("replay", path, "--kafka", deployment.kafka.servers, "--topic", deployment.topic)
    printed = cli("scan", path, *options, "--format", "jsonl").stdout
    expected = by_symbol(map(json.loads, printed.splitlines()))
    deployment.until_checkpointed(102_236)
    assert deployment.events() == expected
    for (kind, status), count in Counter((e["kind"], e["status"]) for e in expected).items():
        assert worker.metric("events_total", kind=kind, status=status) == count
    assert worker.metric("messages_total") == 102_236
    assert worker.metric("bars_off_session_total") > 0


@pytest.mark.slow
def test_a_simulation_is_detected_and_a_restart_changes_nothing(deployment):
    bars = simulated(symbols=20, bars=1000)
    worker = deployment.start().until_ready()
    assert worker.get("/healthz")[0] == worker.get("/")[0] == 200
    deployment.send(bars[:9000])
    deployment.until_checkpointed(9000)
    worker.terminate()
    deployment.send(bars[9000:])
    worker = deployment.start()
    deployment.until_checkpointed(len(bars))
    assert deployment.events() == undisturbed(bars)
    assert worker.metric("messages_total") == len(bars) - 9000
    assert worker.metric("symbols", state="warm") == 20
    assert worker.metric("lag_messages") == worker.metric("faults_total") == 0


def test_bad_messages_are_counted_kept_and_skipped(deployment):
    def bar(minute, close=100.0, day="2024-01-02"):
        return json.dumps(
            {"symbol": "M", "time": f"{day}T15:{minute}:00Z", "close": close}
        ).encode()

    sent = [
        (b"{nope", "bad_json"),
        (None, "tombstone"),
        (b'{"symbol": "M"}', "missing_field"),
        (bar(20, float("nan")), "bad_price"),
        (bar(20, 0), "bad_price"),
        (bar(20, -3), "bad_price"),
        (b" " * 600_000, "too_large"),
        (bar(21), None),
        (bar(23), None),
        (bar(22), "late"),
        (bar(23), "duplicate"),
        (bar(23, 101), "revised"),
        (bar(24, day="2031-01-02"), "future"),
        (bar(24), None),
    ]
    worker, bars = deployment.start(), simulated(symbols=5, bars=1000)
    deployment.send_values([value for value, _ in sent])
    deployment.send(bars)
    deployment.until_checkpointed(len(sent) + len(bars))
    expected, kept = [reason for _, reason in sent if reason], deployment.rejected()
    assert [reason for reason, _ in kept] == expected
    assert (kept[0][1]["value"], kept[0][1]["offset"], kept[1][1]["value"]) == ("{nope", 0, None)
    assert "2031" in kept[-1][1]["value"]
    for reason, count in Counter(expected).items():
        assert worker.metric("rejected_messages_total", reason=reason) == count
    assert deployment.events() == undisturbed(bars)


@pytest.mark.slow
def test_both_streams_are_capped(embedded):
    bars = simulated(symbols=60, bars=1000, settings={"jump_rate": "0.01"})
    worker = embedded.start("--max-events", 100, "--max-rejected", 100)
    embedded.send(bars)
    embedded.send_values([b"x"] * 1000)
    embedded.until_checkpointed(len(bars) + 1000)
    assert worker.metric("events_total") > 600
    assert worker.metric("rejected_messages_total") == 1000
    assert 100 <= len(embedded.events()) <= 200
    assert 100 <= len(embedded.rejected()) <= 200


@pytest.mark.slow
@pytest.mark.parametrize("differences", ["none", "X"])
def test_a_warm_start_judges_the_first_live_bars_and_publishes_no_history(
    embedded, tmp_path, differences
):
    closes = prices([*noise(500), 0.02, *noise(500), 0.02, *noise(20)])
    bars = series(closes - closes[1000] * (differences == "X"))
    rows = (
        f"X,{t.astype('M8[ns]')}Z,{c}\n" for t, c in zip(bars.time[:999], bars.close, strict=False)
    )
    (tmp_path / "past.csv").write_text("symbol,time,close\n" + "".join(rows))
    embedded.start("--warm-start", tmp_path / "past.csv", "--differences", differences)
    embedded.send(joined([bars[999:], series([1.0], symbol="NEW")]))
    embedded.until_checkpointed(len(bars) - 999 + 1)
    expected = undisturbed(bars, differences=differences.replace("X", "*"))
    assert len(expected) == 4
    assert embedded.events() == expected[2:]


@pytest.mark.slow
def test_the_topic_may_come_after_the_worker(deployment):
    deployment.topic += "-later"
    worker, bars = deployment.start(), simulated(symbols=5, bars=600)
    worker.until_unready("waiting for the topic")
    deployment.send(bars)
    deployment.until_checkpointed(len(bars))
    worker.until_ready()
    assert deployment.events() == undisturbed(bars)


@pytest.mark.slow
@pytest.mark.parametrize("absent", ["Kafka", "Redis"])
def test_an_unreachable_server_gets_one_line_that_names_it(embedded, absent):
    nowhere = f"{LOOPBACK}:{free_port()}"
    kafka = nowhere if absent == "Kafka" else embedded.kafka.servers
    redis = f"redis://{nowhere}" if absent == "Redis" else embedded.redis.url
    result = run_cli("run", "--kafka", kafka, "--redis", redis, "--port", 0, check=False)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert f"{absent} at {nowhere}" in line


def test_a_port_in_use_is_named(embedded):
    with socket.create_server((LOOPBACK, 0)) as taken:
        port = taken.getsockname()[1]
        servers = ["--kafka", embedded.kafka.servers, "--redis", embedded.redis.url]
        result = run_cli("run", *servers, "--port", port, check=False)
    assert result.returncode == 2
    assert f"{port}: Address already in use" in result.stderr


@pytest.mark.slow
def test_it_listens_on_loopback_and_never_imports_tensorflow(embedded):
    worker = embedded.start("--log-format", "json", env={"PYTHONPROFILEIMPORTTIME": "1"})
    bars = simulated(symbols=5, bars=600)
    embedded.send(bars)
    embedded.until_checkpointed(len(bars))
    logs = [json.loads(line) for line in worker.log.splitlines() if "import time" not in line]
    assert logs[0]["url"] == f"{worker.url}/"
    assert "numba" in worker.log
    assert "tensorflow" not in worker.log
    assert "jumpwatch.curves" not in worker.log
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", worker.port))


@pytest.mark.parametrize("method", ["mixture", "hampel", "hybrid", "lstm", "knn", "regime"])
@pytest.mark.slow
def test_the_papers_methods_run_live_and_survive_a_restart(on_kafka, tmp_path, method):
    options, bars = ["--method", method], simulated(symbols=4, bars=900)
    if family := METHODS[method].family:
        fitted(family).save(tmp_path / "model")
        options += ["--model", tmp_path / "model"]
    expected = undisturbed(bars, method=method)
    for start, end in ((0, 2000), (2000, len(bars))):
        worker = on_kafka.start(*options)
        on_kafka.send(bars[start:end])
        on_kafka.until_checkpointed(end)
        worker.terminate()
    assert on_kafka.events() == expected != []
