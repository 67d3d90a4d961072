import json
import socket
import sys
from http.client import HTTPConnection

import numpy as np
import pytest
from msgspec.structs import replace

from jumpwatch.demo.processes import (
    LOOPBACK,
    Child,
    environment_without_settings,
    jumpwatch_command,
    running,
)
from jumpwatch.detector.times import format_time
from tests.support.deployment import by_symbol, undisturbed
from tests.support.entries import STREAM, event_at
from tests.support.episodes import fall
from tests.support.markets import noise, prices, scanned, series, simulated
from tests.support.tools import ROOT, eventually

BARS = simulated(
    symbols=30,
    bars=900,
    settings={"jump_rate": "0.02", "market_jump_share": "0", "missing_rate": "0"},
)
EXPECTED = undisturbed(BARS)


def get(worker, path):
    status, text = worker.get(path)
    assert status == 200, text
    return json.loads(text)


def messages(worker, query="", **headers):
    connection = HTTPConnection(LOOPBACK, worker.port, timeout=60)
    connection.request("GET", f"/api/stream{query}", headers=headers)
    fields = {}
    for line in connection.getresponse():
        if line.strip():
            name, _, value = line.decode().strip().partition(": ")
            fields[name] = value
        else:
            yield fields
            fields = {}


def take_events(stream, count):
    return [next(m for m in stream if "data" in m) for _ in range(count)]


@pytest.fixture
def filled(embedded):
    worker = embedded.start()
    embedded.send(BARS)
    embedded.until_checkpointed(len(BARS))
    return worker


def test_events_page_filter_and_resume(filled, embedded):
    found, before = [], ""
    while before is not None:
        page = get(filled, f"/api/events?limit=133&before={before}")
        found, before = found + page["events"], page["before"]
    assert len(EXPECTED) > 400
    assert by_symbol(found[::-1]) == EXPECTED
    chosen = get(filled, "/api/events?symbol=SIM003&kind=jump&min_return=0.005")["events"]
    own = [e for e in EXPECTED if e["symbol"] == "SIM003" and e["kind"] == "jump"]
    assert chosen
    assert chosen[::-1] == [e for e in own if abs(e["return"]) >= 0.005]

    first = take_events(messages(filled, "?after=0"), 100)
    rest = take_events(messages(filled, **{"Last-Event-ID": first[-1]["id"]}), len(EXPECTED) - 100)
    assert [json.loads(each["data"]) for each in first + rest] == found[::-1]
    embedded.redis.client.xtrim("jumpwatch:events", 5, approximate=False)
    assert take_events(messages(filled, f"?after={first[0]['id']}"), 1)[0]["event"] == "trimmed"

    for query in (
        "events?kind=x",
        "events?limit=0",
        "events?min_return=nan",
        "episodes?kind=market",
        "episodes?before=x",
        "stream?after=$",
        "bars",
    ):
        status, text = filled.get(f"/api/{query}")
        assert (status, [*json.loads(text)]) == (400, ["error"])


def test_an_episode_is_whole_and_on_one_page_however_its_events_are_spread(embedded):
    """Each one's events lie between the others', and on both sides of the end of a search."""
    worker, symbols = embedded.start().until_ready(), list("ABCDE")
    events = [each for together in zip(*map(fall, symbols), strict=True) for each in together]
    regimes = [replace(event_at(0), kind="regime")] * 19_990
    with embedded.redis.client.pipeline(transaction=False) as stream:
        for event in (*events[:8], *regimes[:500], *events[8:], *regimes, event_at(1)):
            stream.xadd(STREAM, {"event": event.to_json()})
        stream.execute()

    def listed(query):
        found, before = [], ""
        while before is not None:
            page = get(worker, f"/api/episodes?{query}&before={before}")
            found, before = found + page["episodes"], page["before"]
        return [(row["symbol"], row["status"], row["change"], row["events"]) for row in found]

    falls = [(symbol, "confirmed", -0.06, 3) for symbol in reversed(symbols)]
    assert listed("limit=2") == [("X1", "confirmed", event_at(1).change, 1), *falls]
    assert listed("symbol=B,D&kind=jump&min_change=0.055") == falls[1::2]
    assert listed("min_change=0.2") == []


def test_bars_are_the_engines_and_bounded(filled):
    scores = scanned(BARS)[1]
    scores = scores[scores["symbol"] == 4]
    eventually(lambda: "2024-01-08T18:28" in filled.get("/api/bars?symbol=SIM004")[1])
    bars = get(filled, "/api/bars?symbol=SIM004")
    assert 200 < len(bars["time"]) <= 300
    for name in ("close", "return", "lm"):
        np.testing.assert_allclose(
            np.array(bars[name], float), scores[name][-len(bars["time"]) :], 1e-6
        )
    assert filled.get("/api/bars?symbol=NONE")[0] == 404


@pytest.mark.slow
def test_an_event_keeps_its_bars_after_its_symbols_history_has_moved_on(embedded):
    returns = noise(1400)
    returns[[100, 300, 390, 500]] = 0.02, 0.02, 0.3, 0.02
    bars, worker = series(prices(returns)), embedded.start("--max-charts", 3)
    for end in (290, 301, 305, 391, 395, 1400):  # Before, at and after an event, and in a backlog.
        embedded.send(bars[embedded.checkpointed() : end])
        embedded.until_checkpointed(end)
        last = format_time(int(bars.time[end - 1]))
        eventually(lambda last=last: last in worker.get("/api/bars?symbol=X")[1])
    oldest, *kept = {event["id"]: event for event in embedded.events()}.values()
    assert get(worker, f"/api/event?id={oldest['id']}") == {
        "event": oldest,
        "bars": None,
        "releases": [],
    }
    embedded.redis.client.delete("jumpwatch:events")
    for event, at in zip(kept, (300, 390, 500), strict=True):
        found = get(worker, f"/api/event?id={event['id']}")
        before = found["bars"]["time"].index(event["time"])
        after = len(found["bars"]["time"]) - before
        assert (found["event"], before > 30, 15 < after < 30) == (event, True, True)
        assert found["bars"]["close"] == pytest.approx(bars.close[at - before : at + after])
        assert embedded.redis.client.ttl(f"jumpwatch:chart:1:{event['id']}") > 7 * 86400
    assert worker.get(f"/api/event?id={oldest['id']}")[0] == 404


@pytest.mark.slow
def test_tail_takes_the_filters_of_notify(filled, embedded, tmp_path):
    filters = "--symbol", "SIM00?,SIM021", "--status", "confirmed,Retracted", "--min-change", 0.004
    filters += "--min-volume-ratio", 4
    command = jumpwatch_command("tail", "--redis", embedded.redis.url, "--last", 10**5, *filters)
    expected = [
        e
        for e in EXPECTED
        if e["symbol"] < "SIM010" or e["symbol"] == "SIM021"
        if e["status"] != "provisional"
        if e["kind"] == "incident" or (abs(e["change"]) >= 0.004 and e.get("volume_ratio", 0) >= 4)
    ]
    with running(Child(command, tmp_path / "tail.log", environment_without_settings())) as tail:
        eventually(lambda: tail.check() or tail.log.read_text().count("\n") == len(expected) + 1)
    assert all(f"{e['change']:+.2%}" in tail.log.read_text() for e in expected if e["scores"])


@pytest.mark.slow
def test_a_reader_that_never_reads_holds_nothing_up(on_kafka):
    worker = on_kafka.start().until_ready()
    filler = json.dumps(EXPECTED[0] | {"model": "x" * 20_000})
    for _ in range(1000):
        on_kafka.redis.client.xadd("jumpwatch:events", {"event": filler})
    with socket.create_connection((LOOPBACK, worker.port)) as stalled:
        stalled.sendall(b"GET /api/stream?after=0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.1 200"
        on_kafka.send(BARS)
        on_kafka.until_checkpointed(len(BARS))
    assert worker.metric("events_total") == len(EXPECTED)


def test_access(embedded):
    locked = embedded.start(env={"JUMPWATCH_TOKEN": "open-sesame"})
    plain = embedded.start("--group", "other").until_ready()
    locked.until_ready()
    for path in ("/", "/metrics", "/api/status", "/api/events", "/api/rejected"):
        assert locked.get(path)[0] == locked.get(path, {"Authorization": "Bearer nope"})[0] == 401
        status, text = locked.get(path, {"Authorization": "Bearer open-sesame"})
        assert status == 200
        assert "sesame" not in text + locked.log
    assert locked.get("/api/stream")[0] == 401
    assert plain.get("/api/status", {"Host": "rebound.example"})[0] == 403
    assert plain.get("/static/..%2Fserver.py")[0] in (403, 404)


@pytest.mark.slow
def test_tail_follows_through_a_redis_restart(filled, embedded, tmp_path):
    command = jumpwatch_command(
        "tail", "--redis", embedded.redis.url, "--last", 3, "--format", "jsonl"
    )
    with running(Child(command, tmp_path / "tail.log", environment_without_settings())) as tail:

        def printed():
            return [json.loads(x) for x in tail.log.read_text().splitlines() if x.startswith("{")]

        eventually(lambda: len(printed()) == 3)
        newest = get(filled, "/api/events?limit=3")["events"][::-1]
        embedded.redis.stop()
        eventually(lambda: "lost Redis" in tail.log.read_text())
        embedded.redis.start()
        embedded.redis.client.xadd("jumpwatch:events", {"event": json.dumps(EXPECTED[0])})
        eventually(lambda: printed() == [*newest, EXPECTED[0]])


@pytest.mark.slow
def test_the_example_that_reads_the_stream(filled, embedded, tmp_path):
    expected = {
        f"{e['symbol']} {e['time']} {e['return']}" for e in EXPECTED if e["status"] == "confirmed"
    }
    command = [sys.executable, ROOT / "examples/read_the_stream.py", embedded.redis.url]
    with running(Child(command, tmp_path / "consumer.log")) as consumer:
        eventually(lambda: consumer.check() or {*consumer.log.read_text().splitlines()} == expected)
