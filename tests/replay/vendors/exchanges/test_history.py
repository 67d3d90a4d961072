"""History through real ccxt, at an exchange that refuses old dates."""

import pytest

from jumpwatch.detector.times import MINUTE
from tests.support.vendors import EXCHANGES, recent_bars
from tests.support.vendors.following import Recorder, following, happened
from tests.support.vendors.server import as_json

GATE = EXCHANGES["gate"]


@pytest.mark.parametrize("resumed", [False, True])
async def test_a_week_at_gate_takes_what_it_gives(resumed, caplog):
    with GATE(recent_bars(GATE.samples, 10_300)) as server:
        sink = Recorder()
        sink.last = dict.fromkeys(GATE.samples * resumed, int(server.times[0]))
        history = "1h" if resumed else "7d"
        async with following(
            server, "ccxt:gate", *GATE.samples, "--history", history, sink=sink
        ) as feed:
            await feed.backfilled()
    for symbol in GATE.samples:
        rows = [row for row in sink.rows if row[0] == symbol]
        assert 9_950 < len(rows) <= 10_000
        assert rows == happened(server, [symbol], -len(rows))
    assert caplog.text.count("ccxt:gate refuses history older than 6.9 days") == 1


async def test_a_passing_refusal_is_not_taken_for_a_limit(caplog):
    with GATE(recent_bars(GATE.samples[:1], 600)) as server:
        usual, refusals = server._history, [as_json({"label": "INVALID_PARAM_VALUE"}, status=400)]
        server._history = lambda *given: usual(*given) if not refusals else refusals.pop()
        sink = Recorder()
        sink.last = {GATE.samples[0]: int(server.times[0]) - MINUTE}
        async with following(server, "ccxt:gate", GATE.samples[0], sink=sink) as feed:
            await feed.has_all()
    assert "refuses history" not in caplog.text


@pytest.mark.slow
async def test_a_refusal_of_every_date_is_told_in_the_exchanges_words(caplog):
    with GATE(recent_bars(GATE.samples[:1], 30)) as server:
        refusal = {"label": "INVALID_PARAM_VALUE", "message": "not today"}
        server._history = lambda *_: as_json(refusal, status=400)
        async with following(server, "ccxt:gate", GATE.samples[0], patience=8) as feed:
            await feed.backfilled()
    (error,) = (each for each in caplog.records if "could not fill" in each.message)
    assert "not today" in str(vars(error))


async def test_a_symbol_of_the_top_that_has_no_history_is_named(caplog):
    with GATE(recent_bars(GATE.samples[:1], 30)) as server:
        server.listed |= {"NEW/USDT": 1e6}
        async with following(server, "ccxt:gate", "--top", 2) as feed:
            await feed.until(lambda: "ccxt:gate has no history of NEW/USDT" in caplog.text)
            await feed.has_all()
