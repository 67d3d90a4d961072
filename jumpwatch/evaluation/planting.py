"""Labels for bars that have none: level shifts of a known size, planted at random."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.model import Model
from jumpwatch.detector.sessions.grid import ADJACENT
from jumpwatch.detector.statistics.volatility import SIGMA_PER_MEAN
from jumpwatch.replay.markets.base import JUMP, NOTHING
from jumpwatch.replay.markets.simulation import LabelledBars

PLANTED_SHARE = 1 / 400
PLANTED_SIZES = (4.0, 10.0)
_NEIGHBOURS = 41


@dataclass(frozen=True)
class History:
    """A file's bars as the engine accepts them: in session, and at the detection interval."""

    bars: pd.DataFrame
    """The `BAR` fields time, day, z and day_z, the candle and its wicks; the symbol; and the
    return and its `sigma` with hindsight, both NaN after a gap."""
    differences: bool = False


def resampled(chunks: Iterable[Bars], config: EngineConfig, model: Model) -> History:
    engine = Engine(replace(config, method="lm"), model)
    outcomes = [*map(engine.push, chunks), engine.finish()]
    fields = ["time", "close", "return", "day", "slot", "after", "z", "day_z"]
    fields += *CANDLE_COLUMNS, "upper_wick", "lower_wick"
    frames = [
        pd.DataFrame(completed[fields]).assign(symbol=np.array(names, object)[completed["row"]])
        for outcome in outcomes
        for completed, names in zip(outcome.bars, outcome.names, strict=True)
    ]
    if not engine.completed:
        raise InputError(f"no bar lies within {config.calendar} hours: see --calendar and --tz")
    frame = pd.concat(frames, ignore_index=True)
    frame["return"] = frame["return"].where(frame["after"] == ADJACENT)
    frame["sigma"] = _hindsight_sigma(frame)
    return History(frame.drop(columns=["slot", "after"]), config.in_differences)


def _hindsight_sigma(frame: pd.DataFrame) -> "pd.Series[float]":
    """From the whole file's daily pattern and the bars on both sides: not the engine's own σ."""
    symbol = frame["symbol"]
    size = frame["return"].abs()
    of_day = (size / size.groupby([symbol, frame["day"]]).transform("mean")).clip(upper=6)
    pattern = of_day.groupby([symbol, frame["slot"]]).transform("mean")
    level = (
        (size / pattern)
        .groupby(symbol)
        .transform(lambda sizes: sizes.rolling(_NEIGHBOURS, _NEIGHBOURS // 2, center=True).mean())
    )
    sigma: pd.Series[float] = (SIGMA_PER_MEAN * level * pattern).where(size.notna())
    return sigma


def plant_jumps(history: History, seed: int, share: float = PLANTED_SHARE) -> LabelledBars:
    rng, frame = np.random.default_rng(seed), history.bars
    planted = (rng.random(len(frame)) < share) & (frame["sigma"] > 0).to_numpy()
    sizes = rng.uniform(*PLANTED_SIZES, len(frame)) * rng.choice([-1, 1], len(frame))
    leaps = (frame["sigma"] * sizes).where(planted, 0.0)
    after = leaps.groupby(frame["symbol"]).cumsum().to_numpy()
    before = after - leaps.to_numpy()

    def shifted(name: str, by: Array) -> Array:
        prices: Array = frame[name].to_numpy()
        return prices + by if history.differences else prices * np.exp(by)

    closes, opens = shifted("close", after), shifted("open", before)
    # Nothing says when in its bar an extreme came, so it is as likely before the jump as after.
    highs, lows = (
        shifted(name, np.where(rng.random(len(frame)) < 0.5, before, after))
        for name in ("high", "low")
    )
    points = [opens, highs, lows, closes]
    highs, lows = (
        np.maximum(highs, np.fmax.reduce(points)),
        np.minimum(lows, np.fmin.reduce(points)),
    )
    candles = closes, opens, highs, lows, frame["volume"].to_numpy()
    bars = Bars(frame["symbol"].tolist(), frame["time"].to_numpy(), *candles)
    return LabelledBars(bars, np.where(planted, JUMP, NOTHING), frame["sigma"].to_numpy())
