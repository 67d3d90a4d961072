"""A currency whose bid dips at 17:00 in New York every day, over six weeks with clock changes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jumpwatch.detector.times import DAY, MINUTE
from tests.support.markets import engine, series, times

PIP = 1e-4
"""The σ of a bar."""
SHAPES = {
    "next bar": lambda hour: [1],
    "three bars": lambda hour: [1, 0.66, 0.33],
    "fading": lambda hour: 1 - np.arange(hour) / hour,
    "after an hour": lambda hour: np.ones(hour),
    "wick": lambda hour: [0],
}
"""By its way back, the share of the dip in each close. They take the bars in an hour."""


@dataclass
class Rollover:
    minutes: int = 5
    calendar: str = "24/5"
    start: str = "2024-02-19"
    seed: int = 0
    zone: str = "America/New_York"

    def __post_init__(self):
        self.settings = {"interval": f"{self.minutes}m", "calendar": self.calendar}
        self.rng, self.hour = np.random.default_rng(self.seed), 60 // self.minutes
        count = (30 if self.calendar == "24/5" else 42) * 24 * self.hour
        self.times = times(count, self.start, **self.settings)
        self.returns = self.rng.standard_normal(count)
        self.offsets, self.wicks = np.zeros((2, count))

    def at(self, clock="17:00", learned=False):
        """The bars at that time; if `learned`, those after two weeks that follow no weekend."""
        wall = pd.to_datetime(self.times, utc=True).tz_convert(self.zone)
        found = np.flatnonzero((wall.hour == int(clock[:2])) & (wall.minute == int(clock[3:])))
        found = found[(found > 60) & (found < len(self.times) - 2 * self.hour)]
        adjacent = self.times[found] - self.times[found - 1] == self.minutes * MINUTE
        return found[self.is_late(found) & adjacent] if learned else found

    def is_late(self, bars):
        return self.times[bars] > self.times[0] + 14 * DAY

    def dip(self, shape="next bar", size=12.0, spread=0.3, signs=(-1,)):
        """Each day's is `size` σ, give or take that share."""
        path = np.array(SHAPES[shape](self.hour))
        for bar in self.at():
            depth = size * self.rng.uniform(1 - spread, 1 + spread) * self.rng.choice(signs)
            self.offsets[bar : bar + len(path)] += depth * path
            self.wicks[bar] = abs(depth) * (shape == "wick")
        return self

    def release(self, clock, size=12.0, signs=(-1, 1)):
        bars = self.at(clock)
        self.returns[bars] += size * self.rng.choice(signs, len(bars))
        return self

    def bars(self):
        bars = series(np.exp(PIP * (self.returns.cumsum() + self.offsets)), self.times)
        if not self.wicks.any():
            return bars
        opens = np.r_[bars.close[0], bars.close[:-1]]
        upper, lower = np.random.default_rng(self.seed).random((2, len(bars)))
        high = np.maximum(opens, bars.close) * np.exp(PIP * upper)
        low = np.minimum(opens, bars.close) / np.exp(PIP * (lower + self.wicks))
        return replace(bars, open=opens, high=high, low=low)

    def events(self, bars=None, **settings):
        """For each bar, whether it has an event of any kind; and a jump at its close."""
        found = engine(**self.settings, **settings).push(bars or self.bars()).events
        alerts = [e for e in found if (e.kind, e.status) == ("jump", "provisional")]
        return [
            np.isin(self.times, [pd.Timestamp(e.time).value for e in each])
            for each in (found, alerts)
        ]

    def disturbed_days(self, marked):
        """For each day after two weeks, whether its dip or the next 75 minutes are marked."""
        dips = self.at()[self.is_late(self.at())]
        return np.array([marked[bar : bar + self.hour * 5 // 4 + 1].any() for bar in dips])
