"""A seeded run of a market: bars in order of time, with the truth about each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from jumpwatch.detector.bars import Bars, TradingStatus, series_name
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import IncidentReason
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, LUNCH, OVERNIGHT, Grid, load_grid
from jumpwatch.detector.times import nanoseconds, parse_duration
from jumpwatch.replay.markets.base import ABSENT, JUMP, Market, Steps, Tables, bar_in_years
from jumpwatch.replay.markets.candles import CANDLE_SETTINGS, start_candles
from jumpwatch.replay.markets.faults import CLOSEST, REASONS, Fault, Planter, draw_faults
from jumpwatch.replay.markets.garch import GARCH_MARKET
from jumpwatch.replay.markets.realistic import REALISTIC_MARKET
from jumpwatch.replay.markets.textbook import TEXTBOOK_MARKETS
from jumpwatch.replay.markets.venues import MOST_VENUES, at_venues, venue_names

MARKETS: Mapping[str, Market] = {
    **TEXTBOOK_MARKETS,
    "realistic": REALISTIC_MARKET,
    "garch": GARCH_MARKET,
}


@dataclass(frozen=True)
class LabelledBars:
    bars: Bars
    truth: Array
    """NOTHING, JUMP, BAD_PRINT, SPIKE or STRAY, for each bar."""
    sigma: Array
    """The σ of each bar's ordinary move."""
    fault: Array | None = None
    """The reason of the planted fault that each bar is part of, or ""."""
    statuses: Sequence[TradingStatus] = ()
    """They come before the bars."""

    @property
    def jump(self) -> Array:
        jump: Array = self.truth == JUMP
        return jump

    def jumps(self) -> list[tuple[str, int]]:
        """The symbol and time of each true jump."""
        at = np.flatnonzero(self.jump).tolist()
        return [(self.bars.symbol[index], int(self.bars.time[index])) for index in at]


@dataclass(frozen=True, kw_only=True)
class Simulation:
    market: str = "bates"
    symbols: int = 10
    bars: int = 2000
    """For each symbol."""
    interval: str = "2m"
    calendar: str = "XNYS"
    seed: int = 0
    start: datetime = datetime(2024, 1, 2, tzinfo=UTC)
    settings: Mapping[str, str] = field(default_factory=dict)
    """Overrides of the market's settings, each a number or `LOW:HIGH`."""
    venues: int = 1
    plant: tuple[str, ...] = ()
    """The reasons of the faults to plant, or `all`."""
    plant_every: int = 1000
    """Each symbol gets a fault in each stretch of so many bars, but the first."""

    def __post_init__(self) -> None:
        if self.market not in MARKETS:
            raise InputError(f"unknown market {self.market!r}: use {', '.join(MARKETS)}")
        if self.symbols < 1 or self.bars < 1 or self.seed < 0:
            raise InputError("symbols and bars must be at least 1, and the seed at least 0")
        known = MARKETS[self.market].settings
        for name, text in self.settings.items():
            if name not in known:
                raise InputError(f"{self.market} has no setting {name!r}: use {', '.join(known)}")
            known[name].overridden(name, text)
        if not 1 <= self.venues <= MOST_VENUES:
            raise InputError(f"--venues must be from 1 to {MOST_VENUES}, not {self.venues}")
        if unknown := {*self.plant} - {*REASONS, "all"}:
            raise InputError(f"unknown fault {min(unknown)!r}: use {', '.join(REASONS)} or all")
        if "diverged" in self.plant and self.venues < 2:
            raise InputError("a venue can only diverge from others: give --venues 2 or more")
        if self.plant and not CLOSEST <= self.plant_every < self.bars:
            raise InputError(
                f"--plant-every must be at least {CLOSEST} and less than --bars, since the first "
                f"stretch is left sound: they are {self.plant_every:,} and {self.bars:,}"
            )

    def __len__(self) -> int:
        """Its bars, with those that are absent."""
        return self.symbols * self.venues * self.bars

    def without_jumps(self) -> "Simulation":
        rates = {"jumps_per_year", "jump_rate", "bad_print_rate", "spike_rate", "stray_rate"}
        rates &= {*MARKETS[self.market].settings}
        return replace(self, settings={**self.settings, **dict.fromkeys(rates, "0")})

    def times(self) -> Array:
        """The open of each bar."""
        return self._timetable()[0]

    def faults(self) -> Iterator[Fault]:
        """Those that `plant` asks for, in order of time."""
        if reasons := self._reasons():
            years, rng = bar_in_years(self._grid), np.random.default_rng([self.seed, 3])
            every = self.plant_every
            yield from draw_faults(reasons, self._series(), self.times(), every, years, rng)

    def chunks(
        self, size: int = 1 << 16, faults: Iterable[Fault] | None = None
    ) -> Iterator[LabelledBars]:
        """About `size` bars at a time. The size changes none of them. `faults` replace its own."""
        times, slots, after = self._timetable()
        rng, inside = self._generators()
        settings = self._draw_settings(rng, inside)
        advance = MARKETS[self.market].start(settings, self._grid, rng)
        draw_candles = start_candles(settings, inside)
        quoted = "tick" in MARKETS[self.market].settings
        ticks = settings["tick"] if quoted else np.zeros(self.symbols)
        quoting = np.random.default_rng([self.seed, 2])
        names = np.array(self._series(), object).ravel()
        planter = Planter(self.faults() if faults is None else faults, names.tolist())
        at_once = max(size // len(names), 1)
        for first in range(0, self.bars, at_once):
            part = slice(first, first + at_once)
            steps = Steps.empty(slots[part], after[part], self.symbols)
            advance(steps)
            *prices, volume = steps.closes, *draw_candles(steps)
            tables = Tables(np.array(prices), volume, steps.truth, steps.sigma)
            if self.venues > 1:
                tables = at_venues(tables, ticks, self.venues, quoting)
            marks, statuses = planter.plant(tables, times[part], after[part] == ADJACENT)
            yield from _labelled(tables, names, times[part], marks, statuses)

    @property
    def _grid(self) -> Grid:
        return load_grid(self.calendar, parse_duration(self.interval))

    def _timetable(self) -> tuple[Array, Array, Array]:
        """Each bar's open, its slot in the day, and what precedes it."""
        grid, start = self._grid, nanoseconds(self.start)
        times, index = grid.bar_times(start, self.bars)
        segments = grid.segments[index]
        if start < grid.segments["admit"][0] or (times >= segments["close"]).any():
            raise InputError("a simulation must lie within the years 1900 to 2099")
        slots = np.clip((times - segments["origin"]) // grid.slot_width, 0, grid.slots - 1)
        kind = np.where(np.diff(segments["day"]), OVERNIGHT, LUNCH)
        after = np.r_[FIRST, np.where(np.diff(segments["breaks_before"]), kind, ADJACENT)]
        return times, slots, after

    def _series(self) -> list[list[str]]:
        """Those of each symbol."""
        digits, venues = max(len(str(self.symbols - 1)), 3), venue_names(self.venues)
        symbols = (f"SIM{number:0{digits}}" for number in range(self.symbols))
        return [[series_name(symbol, venue) for venue in venues] for symbol in symbols]

    def _reasons(self) -> list[IncidentReason]:
        possible = (each for each in REASONS if each != "diverged" or self.venues > 1)
        return [each for each in possible if {each, "all"} & {*self.plant}]

    def drawn_settings(self) -> Array:
        """The values that each symbol gets."""
        return self._draw_settings(*self._generators())

    def _generators(self) -> tuple[np.random.Generator, np.random.Generator]:
        """For the closes, and for what happens inside the bars."""
        return np.random.default_rng(self.seed), np.random.default_rng([self.seed, 1])

    def _draw_settings(self, rng: np.random.Generator, inside: np.random.Generator) -> Array:
        known = MARKETS[self.market].settings
        drawn = np.zeros(self.symbols, [(name, "f8") for name in known])
        for name, setting in known.items():
            if name in self.settings:
                setting = setting.overridden(name, self.settings[name])
            drawn[name] = setting.draw(inside if name in CANDLE_SETTINGS else rng, self.symbols)
        return drawn


def _labelled(
    tables: Tables, names: Array, times: Array, marks: Array, statuses: list[TradingStatus]
) -> Iterator[LabelledBars]:
    """The bars that are not absent, cut wherever a status comes between them."""
    starts = np.searchsorted(times, [each.time for each in statuses]).tolist()
    for first, end in pairwise(sorted({0, *starts, len(times)})):
        row, column = np.nonzero(tables.truth[first:end] != ABSENT)
        at = first + row, column
        columns = (table[at] for table in (*tables.prices, tables.volume))
        bars = Bars(names[column].tolist(), times[first + row], *columns)
        before = [each for each in statuses if each.time == times[first]]
        yield LabelledBars(bars, tables.truth[at], tables.sigma[at], marks[at], before)
