"""What the workers report as open, and how `status`, the metrics and people hear of it."""

import json
import time

import msgspec
import numpy as np
import pytest

from jumpwatch.detector.bars import TradingStatus
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.control.state import Mute, change_control
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.monitor import Monitor
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.open_incidents import OpenIncidents
from jumpwatch.detector.service.partition import Partition, Shared
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.detector.service.store.base import Position
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.service.store.worker_reports import Incident, Report, open_incidents
from jumpwatch.detector.stages.base import Timing
from jumpwatch.detector.times import DAY, MINUTE, SECOND, format_time, parse_time
from jumpwatch.notify.feed_watch import FeedWatch
from jumpwatch.paging.templates import Templates
from tests.support.deployment import run_beside
from tests.support.incidents import opened
from tests.support.markets import at, markets, noise, prices, series
from tests.support.shocks import shock

START = at("2025-01-07T15:00Z")


def gauge(metrics, reason, muted="false"):
    labels = {"reason": reason, "muted": muted}
    return metrics.registry.get_sample_value("jumpwatch_open_incidents", labels)


class Group(Monitor):
    """A worker with a partition for each symbol, under a clock that the test moves."""

    def __init__(self, store, monkeypatch, steps, calendar="24/7"):
        """Each symbol has had a bar every so many minutes, until `START`."""
        self.now, self.metrics, config = START, Metrics(), PipelineConfig()
        monkeypatch.setattr(time, "time", lambda: self.now / SECOND)
        shared = Shared(config, self.metrics, Health(self.metrics))
        self.calendar, self.own, settings = calendar, {}, {"interval": "1m", "calendar": calendar}
        for number, (symbol, step) in enumerate(steps.items()):
            parts = markets(**settings), Decoder(), config, self.metrics, shared.health.feed
            self.own[symbol] = Partition(number, BarProcessor(*parts), None, Position(), shared)
            stamps = START - MINUTE * (1 + step * np.arange(1500)[::-1])
            self.engine(symbol).push(series(prices(noise(1500)), stamps, symbol))
        super().__init__(store, markets(**settings), shared)

    def engine(self, symbol):
        return next(iter(self.own[symbol].processor.markets.engines.values()))

    def _partitions(self):
        return self.own.values()

    def _lag(self):
        return 0

    def _market_partitions(self):
        return 0

    async def after(self, minutes, *going_on):
        """The symbols that it then lists as open. It reports once a minute."""
        for _ in range(minutes):
            self.now += MINUTE
            for symbol in going_on:
                self.own[symbol].processor.last_bar_at[self.calendar] = time.time()
            await self._store.send_report(self._describe(0))
            await self._read_store()
        self.report = self._describe(0)
        return [each.event.symbol for each in self.report.incidents]


async def test_a_silent_partition_names_its_symbol_once_that_is_unlike_it(store, monkeypatch):
    group = Group(store, monkeypatch, {"BUSY": 1, "DEAD": 1, "THIN": 15})
    assert await group.after(8, "BUSY") == []
    assert await group.after(1, "BUSY") == ["DEAD"]
    event, now = group.report.incidents[0].event, open_incidents([group.report])
    assert (event.reason, event.cause) == ("silent", "partition 1 has no bars")
    assert (event.since, now.seconds(event)) == (format_time(START), 9 * 60)
    assert gauge(group.metrics, "silent") == 1

    watch, words = FeedWatch(), Templates("http://desk/")
    (notice,) = watch.observe([group.report], group.now, words)
    assert notice.body.startswith("Partition 1 has no bars, while others go on: DEAD.")
    for report in (Report(worker="restarted"), group.report):
        assert not list(watch.observe([report], group.now, words))

    assert await group.after(19, "BUSY") == ["DEAD"]
    assert await group.after(1, "BUSY") == ["THIN", "DEAD"]
    assert await group.after(1, "BUSY", "DEAD") == ["THIN"]


async def test_no_partition_is_silent_with_the_whole_feed_or_just_after_it(store, monkeypatch):
    group = Group(store, monkeypatch, {"A": 1, "B": 1})
    assert await group.after(30) == []
    assert group.report.silent["24/7"]
    assert await group.after(8, "A") == []
    assert await group.after(1, "A") == ["B"]


@pytest.mark.parametrize("opened", ["redis"], indirect=True)
async def test_another_worker_s_bars_show_that_the_feed_goes_on(store, monkeypatch):
    group = Group(store, monkeypatch, {"ALONE": 1})
    for _ in range(9):
        await store.send_report(Report(worker="other", silent={"24/7": 0}))
        listed = await group.after(1)
    assert listed == ["ALONE"]


async def test_closed_hours_are_no_silence(store, monkeypatch):
    group = Group(store, monkeypatch, {"A": 1, "B": 1}, "XNYS")
    group.now = at("2025-01-07T20:59Z")
    await group.after(1, "A", "B")
    group.now = at("2025-01-08T14:30Z")
    assert await group.after(8, "A") == []
    assert await group.after(1, "A") == ["B"]


async def test_halted_unfollowed_and_muted_symbols_are_excused(store, monkeypatch):
    group = Group(store, monkeypatch, dict.fromkeys(["BUSY", "HALTED", "GONE", "OLD@okx"], 1))
    group.engine("HALTED").announce(TradingStatus("HALTED", START, "halted", "news pending"))
    group.engine("GONE").announce(TradingStatus("GONE", START, "unfollowed"))
    await change_control(store, lambda control: control.mute("old", DAY))
    assert await group.after(15, "BUSY") == ["HALTED", "OLD@okx"]
    assert (group.report.open_incidents, group.report.muted_incidents) == ({"halted": 1}, 1)
    assert (gauge(group.metrics, "silent"), gauge(group.metrics, "silent", "true")) == (0, 1)


def test_thousands_are_counted_in_a_small_report_and_a_rebalance_hides_none():
    first, metrics = opened("X", "frozen"), Metrics()
    many = [msgspec.structs.replace(first, id=str(n), symbol=f"S{n}") for n in range(5000)]
    incidents, report = OpenIncidents(metrics), Report(worker="w")
    incidents.observe_mutes([Mute("S1*", "", "")])
    incidents.observe({0: many, 1: [opened("*", "silent", 5, count=9, of=10)]}, False)
    incidents.observe({}, rebalancing=True)
    incidents.add_to(report)
    assert len(msgspec.json.encode(report)) < 25_000
    assert (report.open_incidents, report.muted_incidents) == ({"frozen": 3889, "silent": 1}, 1111)
    assert report.incidents[0].event.symbol == "*"
    assert not any(each.muted for each in report.incidents)
    assert (open_incidents([report]).unlisted, gauge(metrics, "frozen")) == (4951, 3889)
    incidents.observe({1: []}, rebalancing=False)
    assert gauge(metrics, "frozen") == gauge(metrics, "silent") == 0


def test_an_incident_that_has_just_moved_counts_once():
    own = {"incidents": [Incident(opened("X", "frozen"))], "open_incidents": {"frozen": 1}}
    now = open_incidents([Report(worker="old", **own), Report(worker="new", **own)])
    assert (now.counts, len(now.listed), now.unlisted) == ({"frozen": 1}, 1, 0)


def test_status_lists_them_and_fails_for_those_that_are_not_muted(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("jumpwatch.detector.service.store.sqlite.store.FRESH_SECONDS", 3600)
    halt = opened("GME", "halted", cause="news\x1b[2J pending")
    away = opened("BTC/USDT@okx", "diverged", 90, 103.0, 0.03, venues={"kraken": 100.0})

    def status(code, *flags, mutes=(), **fields):
        async def write():
            async with sqlite_store(tmp_path, writer=True) as store:
                await store.send_report(report)

        report = Report(worker="w", feed_time=parse_time(halt.since) / SECOND + 7200, **fields)
        incidents = OpenIncidents(Metrics())
        incidents.observe_mutes([Mute(each, "", "") for each in mutes])
        incidents.observe({0: [halt, away]}, False)
        incidents.add_to(report)
        run_beside(write())
        return cli("status", "--data", tmp_path, *flags, status=code).stdout

    lines = [" ".join(line.split()) for line in status(4, mutes=["btc/usdt"]).splitlines()]
    assert lines[4:6] == [
        f"GME halted {halt.since} 2 h news [2J pending",
        f"BTC/USDT@okx diverged {away.since} 2.3 h muted; +3.00% at 103.00; kraken 100.00; "
        "either may be wrong",
    ]
    facts = json.loads(status(4, "--json"))
    assert (facts["ok"], facts["incidents"]["counts"]) == (False, {"halted": 1, "diverged": 1})
    assert facts["incidents"]["open"][0]["seconds"] == 7200
    assert json.loads(status(0, "--json", mutes=["BTC*", "GME"]))["ok"]
    assert "GME" in status(3, waiting_for=["the disk is full"])


def test_a_watched_symbol_alerts_at_any_venue_but_not_for_an_incident_or_a_change_of_unit():
    def alerted(event):
        metrics = Metrics(["X"])
        metrics.count_live([(event, Timing.AT_CLOSE)])
        return bool(metrics.value(metrics.watched_alert))

    assert alerted(shock("X@kraken"))
    assert not alerted(opened("X", "unit_change", change=99.0))
    assert not alerted(msgspec.structs.replace(shock(change=99), kind="gap", reason="unit_change"))
