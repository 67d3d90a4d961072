"""Labels for bars that have none: level shifts of a known size, planted at random."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from detector.bars import Bars
from detector.engine.config import EngineConfig
from detector.engine.core import Engine
from detector.errors import InputError
from detector.networks.model import Model
from detector.sessions.grid import ADJACENT
from detector.statistics.volatility import SIGMA_PER_MEAN
from replay.markets.market import JUMP, NOTHING
from replay.markets.simulation import LabelledBars

PLANTED_SHARE = 1 / 400
PLANTED_SIZES = (4.0, 10.0)
_NEIGHBOURS = 41


@dataclass(frozen=True)
class History:
    """A file's bars as the engine accepts them: in session, and at the detection interval."""

    bars: pd.DataFrame
    """symbol, time, close; and return and sigma (its σ with hindsight), both NaN after a gap."""


def resampled(chunks: Iterable[Bars], config: EngineConfig, model: Model) -> History:
    engine = Engine(replace(config, method="lm"), model)
    frames = [
        pd.DataFrame(completed[["time", "close", "return", "day", "slot", "after"]]).assign(
            symbol=[bars.symbol[source] for source in completed["source"]]
        )
        for bars in chunks
        for completed in engine.push(bars).bars
    ]
    if not engine.emitted:
        raise InputError(f"no bar lies within {config.calendar} hours: see --calendar and --tz")
    frame = pd.concat(frames, ignore_index=True)
    frame["return"] = frame["return"].where(frame["after"] == ADJACENT)
    frame["sigma"] = _hindsight_sigma(frame)
    return History(frame[["symbol", "time", "close", "return", "sigma"]])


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
    shift = (frame["sigma"] * sizes).where(planted, 0.0).groupby(frame["symbol"]).cumsum()
    closes = (frame["close"] * np.exp(shift)).to_numpy()
    bars = Bars(frame["symbol"].tolist(), frame["time"].to_numpy(), closes)
    return LabelledBars(bars, np.where(planted, JUMP, NOTHING), frame["sigma"].to_numpy())
