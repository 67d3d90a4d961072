"""A seeded run of a market: bars in order of time, with the truth about each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, LUNCH, OVERNIGHT, load_grid
from jumpwatch.detector.times import nanoseconds, parse_duration
from jumpwatch.replay.markets.base import ABSENT, JUMP, Market, Steps
from jumpwatch.replay.markets.candles import CANDLE_SETTINGS, start_candles
from jumpwatch.replay.markets.garch import GARCH_MARKET
from jumpwatch.replay.markets.realistic import REALISTIC_MARKET
from jumpwatch.replay.markets.textbook import TEXTBOOK_MARKETS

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

    def without_jumps(self) -> "Simulation":
        rates = {"jumps_per_year", "jump_rate", "bad_print_rate", "spike_rate", "stray_rate"}
        rates &= {*MARKETS[self.market].settings}
        return replace(self, settings={**self.settings, **dict.fromkeys(rates, "0")})

    def chunks(self, size: int = 1 << 16) -> Iterator[LabelledBars]:
        """About `size` bars at a time. The size changes none of them."""
        grid = load_grid(self.calendar, parse_duration(self.interval))
        start = nanoseconds(self.start)
        times, index = grid.bar_times(start, self.bars)
        segments = grid.segments[index]
        if start < grid.segments["admit"][0] or (times >= segments["close"]).any():
            raise InputError("a simulation must lie within the years 1900 to 2099")
        slots = np.clip((times - segments["origin"]) // grid.slot_width, 0, grid.slots - 1)
        kind = np.where(np.diff(segments["day"]), OVERNIGHT, LUNCH)
        after = np.r_[FIRST, np.where(np.diff(segments["breaks_before"]), kind, ADJACENT)]

        rng, inside = self._generators()
        settings = self._draw_settings(rng, inside)
        advance = MARKETS[self.market].start(settings, grid, rng)
        draw_candles = start_candles(settings, inside)
        digits = max(len(str(self.symbols - 1)), 3)
        names = np.array([f"SIM{number:0{digits}}" for number in range(self.symbols)], object)
        at_once = max(size // self.symbols, 1)
        for first in range(0, self.bars, at_once):
            part = slice(first, first + at_once)
            steps = Steps.empty(slots[part], after[part], self.symbols)
            advance(steps)
            candles = draw_candles(steps)
            bar, symbol = np.nonzero(steps.truth != ABSENT)
            columns = (table[bar, symbol] for table in (steps.closes, *candles))
            bars = Bars(names[symbol].tolist(), times[part][bar], *columns)
            yield LabelledBars(bars, steps.truth[bar, symbol], steps.sigma[bar, symbol])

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
