"""What runs beside the partitions: gauges, market events, and the dashboard's data."""

import asyncio
import math
import os
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Coroutine, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from msgspec.structs import replace

from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.control.state import Unreadable, read_control
from jumpwatch.detector.service.open_incidents import OpenIncidents
from jumpwatch.detector.service.partition import Partition, Shared
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.store.charts import HistoryBuffer
from jumpwatch.detector.service.store.worker_reports import BY_THE_CLOCK, Report, silences
from jumpwatch.detector.sessions.holidays import running_out
from jumpwatch.detector.stages.base import Timing
from jumpwatch.detector.times import DAY, SECOND

_STALE_BARS = 5
_NAMED = 20
"""Stale and warming symbols that a report names."""
_ASLEEP_AFTER = 30.0
"""Seconds between two reports that mean that the machine slept."""


def stale_rows(engine: Engine) -> np.ndarray:
    """Rows that lie five bars of trading behind the busiest tenth of their partition."""
    feed, grid = engine.symbols.used("admit")["feed"], engine.config.grid
    rows = np.flatnonzero(feed["seen"])
    if not len(rows):
        return rows
    if grid.interval >= DAY:
        bars = feed["segment"][rows].astype(float)
    else:
        bars = grid.calendar.trading_time(feed["time"][rows]) / grid.interval
    stale: np.ndarray = rows[bars <= np.quantile(bars, 0.9, method="higher") - _STALE_BARS]
    return stale


class Monitor(ABC):
    """A subclass knows where the partitions' messages come from."""

    def __init__(self, store: Store, markets: Markets, shared: Shared[PipelineConfig]) -> None:
        self._store, self._shared = store, shared
        self._interval = markets.config.interval
        self._awake_since = self._looked_at = time.time()
        self._grids = markets.grids
        self._settled = {True: 0, False: 0}
        self._released: list[HistoryBuffer] = []
        self._feed_silent_at: dict[str, float] = {}
        """By calendar: when we last saw that no worker had its bars, or could not read ours."""
        metrics = shared.metrics
        self._incidents = OpenIncidents(metrics)
        metrics.interval.set(markets.config.grid.interval / SECOND)
        metrics.partitions.set_function(lambda: len(self._partitions()))
        metrics.lag.set_function(self._lag)
        metrics.market_open.set_function(self._market_open)
        metrics.silence.set_function(self._least_silence)
        for name in self._grids:
            if known := self._grids[name].calendar.known_until:
                metrics.holidays_known.labels(name).set(known / SECOND)
            metrics.calendar_open.labels(name).set_function(partial(self._is_open, name))
            metrics.calendar_silence.labels(name).set_function(partial(self._shown_silence, name))
        metrics.stale.set_function(lambda: sum(len(self._stale(each)) for each in self._engines()))
        metrics.symbols.labels("warm").set_function(lambda: self._symbols(warm=True))
        metrics.symbols.labels("warming").set_function(lambda: self._symbols(warm=False))

    def jobs(self) -> list[Coroutine[None, None, None]]:
        return [self._report(), self._keep_history(), self._watch_market()]

    @abstractmethod
    def _partitions(self) -> Collection[Partition[BarProcessor]]: ...

    @abstractmethod
    def _lag(self) -> int:
        """Messages whose results are not in the store."""

    @abstractmethod
    def _market_partitions(self) -> int:
        """How many partitions the whole market has; 0 while market events must wait."""

    def _is_rebalancing(self) -> bool:
        return False

    def _followed(self, engine: Engine) -> np.ndarray:
        """For each of its symbols, whether the feed is still meant to bring it."""
        return np.ones(len(engine.symbols), bool)

    def _stale(self, engine: Engine) -> np.ndarray:
        rows = stale_rows(engine)
        followed: np.ndarray = rows[self._followed(engine)[rows]]
        return followed

    def _engines(self) -> list[Engine]:
        return [engine for each in self._processors() for engine in each.markets.engines.values()]

    def _processors(self) -> list[BarProcessor]:
        return [partition.processor for partition in self._partitions()]

    def _symbols(self, warm: bool) -> int:
        """A rebalance takes every partition away for a moment, but the symbols are still there."""
        count = sum(int((e.warm()[self._followed(e)] == warm).sum()) for e in self._engines())
        if self._is_rebalancing():
            return max(count, self._settled[warm])
        self._settled[warm] = count
        return count

    def _is_open(self, name: str) -> bool:
        """At the time that the feed has reached."""
        now = time.time_ns() - int(self._shared.config.delay * SECOND)
        return bool(self._grids[name].calendar.is_open(np.array([now]))[0])

    def _market_open(self) -> bool:
        return any(map(self._is_open, self._expected()))

    def _expected(self) -> list[str]:
        """The calendars that have had symbols; until any has, all."""
        seen = {each.config.grid.calendar.name for each in self._engines() if len(each.symbols)}
        return sorted(seen or self._grids)

    def _heard_at(self, name: str, processors: Collection[BarProcessor]) -> float:
        """Time for which we were asleep says nothing of the feed."""
        heard = (each.last_bar_at.get(name, each.started) for each in processors)
        return max([*heard, self._awake_since])

    def _until_now(self, moment: float) -> np.ndarray:
        """That span, in the time of a feed that may be delayed."""
        delay = self._shared.config.delay
        return np.array([(moment - delay) * SECOND, (time.time() - delay) * SECOND]).astype(int)

    def _traded(self, name: str, since: float) -> float:
        moments = self._grids[name].calendar.trading_time(self._until_now(since))
        return float(np.diff(moments)[0] / SECOND)

    def _silence(self, name: str) -> float:
        return self._traded(name, self._heard_at(name, self._processors()))

    def _shown_silence(self, name: str) -> float:
        return self._silence(name) if name in self._expected() else math.nan

    def _least_silence(self) -> float:
        names = self._expected()
        return min(map(self._silence, [name for name in names if self._is_open(name)] or names))

    def _patience(self, name: str) -> float:
        """Seconds of trading without any bar, after which the feed is silent."""
        return 2 * self._grids[name].interval / SECOND + 120

    def _overdue(self, name: str) -> int:
        silence = self._silence(name)
        return round(silence) if self._is_open(name) and silence > self._patience(name) else 0

    def _open_in(self, partition: Partition[BarProcessor]) -> Iterator[Event]:
        """An engine knows the time only from its bars, so without any the clock stands in."""
        unheard = {"model": BY_THE_CLOCK, "cause": f"partition {partition.number} has no bars"}
        for engine in partition.processor.markets.engines.values():
            yield from engine.open_incidents()
            grid, table, name = engine.config.grid, engine.symbols, engine.config.grid.calendar.name
            heard = self._heard_at(name, [partition.processor])
            heard = max(heard, self._feed_silent_at.get(name, 0.0))
            # If the whole feed has stopped, that must be known first.
            if self._traded(name, heard) > 2 * self._patience(name):
                bars = int(np.diff(grid.locate(self._until_now(heard))[1])[0]) - 1
                silent = engine.incidents.silent_after(table.used("incidents"), table.names, bars)
                yield from (replace(each, as_of=None, **unheard) for each in silent)

    def _feed_time(self) -> float:
        """The latest close, and the time since it came. A wrong stamp cannot pass the clock."""
        reached = [0.0]
        for processor in self._processors():
            for engine in processor.markets.engines.values():
                grid, feed = engine.config.grid, engine.symbols.used("admit")["feed"]
                if len(opens := feed["emitted_time"][feed["has_emitted"]]):
                    since = time.time() - self._heard_at(grid.calendar.name, [processor])
                    reached.append((int(opens.max()) + grid.interval) / SECOND + since)
        return min(max(reached), time.time())

    async def _read_store(self) -> None:
        """The mutes; and if we have no bars, whether other workers have any."""
        if self._shared.health.obstacles:
            self._feed_silent_at = dict.fromkeys(self._grids, time.time())
        with suppress(Unreadable, *self._store.errors):  # Others report those.
            if any(map(self._overdue, self._expected())):
                for name in silences(await self._store.reports()):
                    self._feed_silent_at[name] = time.time()
            self._incidents.observe_mutes((await read_control(self._store)).muting())

    async def store_history(self) -> None:
        released, self._released = self._released, []
        with suppress(*self._store.errors):  # The consumer loop reports that.
            for history in released + [h for p in self._processors() for h in p.histories.values()]:
                await history.store(self._store.charts, self._shared.config)

    async def _keep_history(self) -> None:
        while True:
            await asyncio.sleep(1)
            await self.store_history()

    async def decide_markets(self, partitions: int) -> None:
        config, metrics = self._shared.config, self._shared.metrics
        with suppress(*self._store.errors):  # The consumer loop reports that.
            published = await self._store.decide_markets(config, partitions, self._interval)
            metrics.events.labels("market", "confirmed").inc(len(published))
            metrics.count_live([(event, Timing.AT_CLOSE) for event, live in published if live])

    async def _watch_market(self) -> None:
        while True:
            await asyncio.sleep(0.1)
            if partitions := self._market_partitions():
                await self.decide_markets(partitions)

    async def _report(self) -> None:
        metrics = self._shared.metrics
        then, counted = time.monotonic(), 0.0
        while True:
            await asyncio.sleep(1)
            await self._read_store()
            now, total = time.monotonic(), metrics.value(metrics.bars)
            if time.time() - self._looked_at > _ASLEEP_AFTER:
                self._awake_since = time.time()
            self._looked_at = time.time()
            self._shared.health.feed.update()
            for name, grid in self._grids.items():
                self._shared.health.warn(
                    ("calendar", name), running_out(grid.calendar, time.time_ns())
                )
            for warm in self._settled:
                self._symbols(warm)
            current = self._describe((total - counted) / (now - then))
            then, counted = now, total
            with suppress(*self._store.errors):  # The consumer loop reports that.
                await self._store.send_report(current)

    def _describe(self, rate: float) -> Report:
        metrics = self._shared.metrics
        report = Report(
            worker=f"{socket.gethostname()}:{os.getpid()}",
            waiting_for=self._shared.health.obstacles,
            partitions=sorted(partition.number for partition in self._partitions()),
            bars_per_second=round(rate, 1),
            lag=self._lag(),
            rejected=int(metrics.value(metrics.rejected)),
            outside_hours=int(metrics.value(metrics.outside_hours)),
            market_open=self._market_open(),
            silence_seconds=round(self._least_silence()),
            delay=self._shared.config.delay,
            troubles=self._shared.health.troubles,
            warnings=list(self._shared.health.warnings.values()),
            silent={name: self._overdue(name) for name in self._expected()},
            feed_time=round(self._feed_time()),
        )
        found = {each.number: list(self._open_in(each)) for each in self._partitions()}
        self._incidents.observe(found, self._is_rebalancing())
        self._incidents.add_to(report)
        for processor in self._processors():
            for name, moment in processor.last_bar_at.items():
                report.last_bar_at[name] = max(moment, report.last_bar_at.get(name, 0.0))
        for engine in self._engines():
            followed = self._followed(engine)
            stale, warming = self._stale(engine), np.flatnonzero(followed & ~engine.warm())
            report.symbols += int(followed.sum())
            report.stale += len(stale)
            report.warming += len(warming)
            names = engine.symbols.names
            for listed, rows in ((report.stale_symbols, stale), (report.warming_symbols, warming)):
                listed += [names[row] for row in rows[: _NAMED - len(listed)]]
        return report
