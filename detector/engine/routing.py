"""Several markets in one feed: an engine for each, and each symbol's way to its own.

A market is a calendar's symbols that are judged by log returns, or those judged by differences.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from jumpwatch.detector import envelope
from jumpwatch.detector.bars import Bars, matches_any
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state, snapshot
from jumpwatch.detector.engine.checkpoint.contents import Count, Summary
from jumpwatch.detector.engine.config import EngineConfig, market_name
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.envelope import IncompatibleCheckpoint
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.assignment import Assignment
from jumpwatch.detector.sessions.grid import Grid

_MOST_ROUTES = 1 << 20


class Part(NamedTuple):
    market: str
    bars: Bars
    positions: Array | None
    """Of those bars in the batch; None if they are all of it."""


class Router(dict[str, int]):
    """Each symbol's place among `configs`, which has the settings of each market by its name."""

    def __init__(
        self,
        config: EngineConfig,
        chosen: Mapping[str, str] | None = None,
        differences: Collection[str] = (),
    ) -> None:
        """A file has `chosen` calendars by symbol, and has put some symbols in `differences`."""
        self._assignment, self._chosen = Assignment.parse(config.calendar), chosen or {}
        self._default = self._assignment.default or EngineConfig.calendar
        self._differences, self._patterns = differences, config.differences
        calendars = (
            self._default,
            *(name for _, name in self._assignment.patterns),
            *self._chosen.values(),
        )
        modes = ["", "*"] if differences or config.differences not in ("", "none") else [""]
        own = {
            (name, bool(mode)): replace(config, calendar=name, differences=mode)
            for mode in (["*"] if config.in_differences else modes)
            for name in dict.fromkeys(calendars)
        }
        self.configs: dict[str, EngineConfig] = {}
        for each in own.values():
            self.configs.setdefault(each.market, each)
        names = list(self.configs)
        self._places = {key: names.index(each.market) for key, each in own.items()}

    def __missing__(self, symbol: str) -> int:
        if len(self) > _MOST_ROUTES:
            self.clear()
        name = str(symbol)
        calendar = self._chosen.get(symbol) or self._assignment.calendar_of(name) or self._default
        in_differences = symbol in self._differences or matches_any(name, self._patterns)
        place = self[symbol] = self._places[calendar, in_differences]
        return place

    def market_of(self, symbol: str) -> str:
        return list(self.configs)[self[symbol]]

    def split(self, bars: Bars) -> Iterator[Part]:
        if len(self.configs) == 1:
            yield Part(next(iter(self.configs)), bars, None)
            return
        places = np.fromiter(map(self.__getitem__, bars.symbol), np.int16, len(bars))
        for place, name in enumerate(self.configs):
            if len(own := np.flatnonzero(places == place)):
                yield Part(name, bars[own], own)


class Markets:
    def __init__(self, config: EngineConfig, new_engine: Callable[[EngineConfig], Engine]) -> None:
        self.config, self.router, self._new_engine = config, Router(config), new_engine
        self.engines = {name: new_engine(own) for name, own in self.router.configs.items()}

    def __len__(self) -> int:
        return sum(len(engine.symbols) for engine in self.engines.values())

    @property
    def grids(self) -> dict[str, Grid]:
        """By calendar."""
        return {each.grid.calendar.name: each.grid for each in self.router.configs.values()}

    def snapshot(self) -> bytearray:
        """In an envelope that is not yet sealed. One market's is its engine's own checkpoint."""
        if len(self.engines) == 1:
            return snapshot(*self.engines.values())
        parts = list(map(dump_state, self.engines.values()))
        return envelope.pack("markets", list(map(len, parts)), parts)

    def restore(self, data: bytearray | memoryview) -> None:
        """Symbols that keep their market stay warm. If it fails, nothing has changed."""
        parts = [memoryview(data)]
        if envelope.holds("markets", data):
            opened = envelope.unpack("markets", data)
            ends = list(accumulate(opened.read_header(list[Count])))
            parts = [opened.body[start:end] for start, end in zip([0, *ends], ends, strict=False)]
        engines = {name: self._new_engine(own) for name, own in self.router.configs.items()}
        for part in parts:
            name = next(iter(engines))
            if len(parts) > 1 or len(engines) > 1:
                summary = envelope.unpack("bars", part).read_header(Summary)
                stored = summary.settings
                name = market_name(str(stored.get("calendar")), bool(stored.get("differences")))
                if name not in engines and summary.symbols:
                    now = ", ".join(engines)
                    raise IncompatibleCheckpoint(
                        f"the checkpoint has other settings: calendar {name} (now {now})"
                    )
            if name in engines:
                restore_state(engines[name], part)
        for place, engine in enumerate(engines.values() if len(engines) > 1 else ()):
            moved = np.array([self.router[symbol] != place for symbol in engine.symbols.rows], bool)
            engine.incidents.forget(engine.symbols.used("incidents"), moved)
            # One that is owed a verdict stays until its silence has brought that, and it is idle.
            engine.symbols.evict(moved & ~engine.open_alerts())
        self.engines = engines
