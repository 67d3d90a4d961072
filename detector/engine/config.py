"""The engine's settings."""

from dataclasses import dataclass
from typing import Any

from detector.engine.methods import METHODS
from detector.errors import InputError
from detector.sessions.grid import Grid, load_grid
from detector.statistics.lee_mykland import default_window
from detector.times import DAY, format_duration, parse_duration

MAX_WINDOW = 100_000


@dataclass(frozen=True, kw_only=True)
class EngineConfig:
    """`jumpwatch run --help` describes each setting."""

    interval: str = "2m"
    calendar: str = "XNYS"
    extended_hours: bool = False
    method: str = "combined"
    threshold: float = 0.45
    window: int | None = None
    alpha: float = 0.01
    score_all: bool = False
    max_symbols: int = 100_000
    evict_after: str = "30d"

    def __post_init__(self) -> None:
        interval = parse_duration(self.interval)
        object.__setattr__(self, "interval", format_duration(interval))
        parse_duration(self.evict_after)
        if interval > DAY and interval % DAY:
            raise InputError(f"an interval above a day must be whole days, not {self.interval}")
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}: use {', '.join(METHODS)}")
        for name, value in (("threshold", self.threshold), ("alpha", self.alpha)):
            if not 0 < value < 1:
                raise InputError(f"{name} must lie between 0 and 1, not {value}")
        if self.window is not None and not 3 <= self.window <= MAX_WINDOW:
            raise InputError(f"window must be from 3 to {MAX_WINDOW:,} bars, not {self.window}")
        if self.max_symbols < 1:
            raise InputError(f"max_symbols must be at least 1, not {self.max_symbols}")

    @property
    def grid(self) -> Grid:
        return load_grid(self.calendar, parse_duration(self.interval), self.extended_hours)

    @property
    def lm_window(self) -> int:
        return self.window or default_window(self.grid.bars_per_day)

    def state_settings(self) -> dict[str, Any]:
        """The settings that give stored state its meaning. Any other can change on a restart."""
        return {
            "interval": self.interval,
            "calendar": self.grid.calendar.name,
            "extended_hours": self.extended_hours,
            "window": self.lm_window,
            "slots": self.grid.slots,
        }
