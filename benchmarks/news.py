"""Real news, beside plain thresholds that alert as often: `python -m benchmarks.news FOLDER`.

The folder is not distributed. Its `newscard.py` labels the news in its `data/news`, and its
`scorecard.py` plants jumps, so neither the labels nor the sizes come from the code under test.
"""

import importlib
import json
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import CANDLE_PRICES, Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.sessions.grid import ADJACENT
from jumpwatch.evaluation.dated_events import BASELINES, marked_bars
from jumpwatch.shipped import load_model

_RANGE_WINDOWS = 5, 10, 20, 40, 80
"""Bars. The threshold in the ranges' σ is shown with whichever finds the most planted jumps."""


def _scanned(bars: pd.DataFrame, case: dict[str, Any], candles: bool) -> pd.DataFrame:
    config = EngineConfig(interval=f"{case['minutes']}m", calendar=case["calendar"])
    time = bars["time"].dt.tz_localize(None).to_numpy("M8[ns]").view(np.int64)
    prices = (bars[name].to_numpy() for name in ("close", *(CANDLE_PRICES if candles else ())))
    chunk = Bars(bars["symbol"].tolist(), time, *prices)
    found = marked_bars([chunk], Engine(config, load_model()))
    own = bars.assign(time=time)[["symbol", "time", "marked", "warm"]]
    found = own.merge(found, on=["symbol", "time"])
    return _with_range_sizes(found, chunk, Engine(config, load_model())) if candles else found


def _with_range_sizes(found: pd.DataFrame, chunk: Bars, engine: Engine) -> pd.DataFrame:
    """The return over the mean of the earlier candles' σ, and with our time-of-day factor too."""
    measured = np.concatenate(engine.push(chunk).bars)
    names = "row", "time", "after", "return", "factor", "open", "high", "low", "close"
    bars = pd.DataFrame({name: measured[name] for name in names})
    high, low, close, opened = (np.log(bars[name]) for name in ("high", "low", "close", "open"))
    sigma = 0.811 * (high - low) - 0.369 * (close - opened).abs()
    returns = bars["return"].where(bars["after"] == ADJACENT)
    sizes = bars[["time"]].assign(symbol=np.array(engine.symbols.names)[bars["row"]])
    for name, factor in (("range σ", 1.0), ("range σ by time of day", bars["factor"])):
        for window in _RANGE_WINDOWS:
            mean = (sigma / factor).groupby(bars["row"]).rolling(window).mean().droplevel(0)
            sizes[f"{name}, {window}"] = returns / (mean.groupby(bars["row"]).shift() * factor)
    return found.merge(sizes, "left", on=["symbol", "time"])


def _case(card: Any, case: dict[str, Any], candles: bool) -> pd.DataFrame:
    """A row for each method. All get our gaps, and flag as many other bars as we do."""
    bars = pd.read_csv(card.DATA / case["file"], parse_dates=["time"])
    bars = bars.assign(symbol=bars.get("symbol", case["name"]))[["symbol", "time", *card.CANDLE]]
    label = card.label_releases if case["labels"] == "releases" else card.label_shocks
    warm = bars.groupby("symbol").cumcount() >= card.WARM_DAYS * case["bars_per_day"]
    copies = (
        card.plant(own, {**case, "zone": card.NEW_YORK, "seed": seed})
        for seed, (_, own) in enumerate(bars.groupby("symbol", sort=False))
    )
    labelled = label(card.sizes(bars, case), case).rename(columns={"news": "marked"})
    real, planted = (
        _scanned(each.assign(warm=warm), case, candles).query("warm")
        for each in (labelled, pd.concat(copies).rename(columns={"truth": "marked"}))
    )
    news, planted = real[real["marked"]], planted[planted["marked"]]
    rows, ranges = {}, {name: name for name in real.columns if name.startswith("range σ")}
    for name, column in {"at the close": "alert", "in the end": "jump"}.items():
        rate = ((real[column] > 0) | real["gap"]).mean()
        rows["jumpwatch", name] = news[column].mean(), planted[column].mean(), 1000 * rate
        for baseline, size in (BASELINES | ranges).items():
            limit = real[size].abs().fillna(0).quantile(1 - (real[column] > 0).mean())
            shares = ((each[size].abs() > limit).mean() for each in (news, planted))
            rows[baseline, name] = *shares, 1000 * rate  # type: ignore[assignment]
    return pd.DataFrame(rows, ["news", "planted", "rate"]).T


def main(folder: Path) -> None:
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(folder))
    card = importlib.import_module("newscard")
    cases = json.loads((card.DATA / "cases.json").read_text())
    for kind, candles in product(("releases", "shocks"), (False, True)):
        tables = [_case(card, case, candles) for case in cases if case["labels"] == kind]
        mean = pd.concat(tables).groupby(level=[1, 0], sort=False).mean()
        rivals = [(when, name.partition(",")[0]) for when, name in mean.index]
        mean = mean.loc[mean["planted"].groupby(pd.Index(rivals), sort=False).idxmax()]
        print(f"{kind} on {'candles' if candles else 'closes'}\n{mean.round(2)}\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
