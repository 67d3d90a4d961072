"""Real news, beside plain thresholds that alert as often: `python -m benchmarks.news FOLDER`.

The folder is not distributed. Its `newscard.py` labels the news in its `data/news`, and its
`scorecard.py` plants jumps, so neither the labels nor the sizes come from the code under test.
"""

import importlib
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.evaluation.dated_events import BASELINES, marked_bars
from jumpwatch.shipped import load_model


def _scanned(bars: pd.DataFrame, case: dict[str, Any]) -> pd.DataFrame:
    config = EngineConfig(interval=f"{case['minutes']}m", calendar=case["calendar"])
    time = bars["time"].dt.tz_localize(None).to_numpy("M8[ns]").view(np.int64)
    chunk = Bars(bars["symbol"].tolist(), time, bars["close"].to_numpy())
    found = marked_bars([chunk], Engine(config, load_model()))
    return bars.assign(time=time).merge(found.drop(columns="close"), on=["symbol", "time"])


def _case(card: Any, case: dict[str, Any]) -> pd.DataFrame:
    """A row for each method. All get our gaps, and flag as many other bars as we do."""
    bars = pd.read_csv(card.DATA / case["file"], parse_dates=["time"])
    bars = bars.assign(symbol=bars.get("symbol", case["name"]))[["symbol", "time", "close"]]
    label = card.label_releases if case["labels"] == "releases" else card.label_shocks
    warm = bars.groupby("symbol").cumcount() >= card.WARM_DAYS * case["bars_per_day"]
    copies = (
        card.plant_jumps(own, {**case, "zone": card.NEW_YORK, "seed": seed})
        for seed, (_, own) in enumerate(bars.groupby("symbol", sort=False))
    )
    labelled = label(card.sizes(bars, case), case)[["symbol", "time", "close", "news"]]
    real, planted = (
        _scanned(each.assign(warm=warm), case).query("warm")
        for each in (labelled, pd.concat(copies))
    )
    news, planted = real[real["news"]], planted[planted["truth"]]
    rows = {}
    for name, column in {"at the close": "alert", "in the end": "jump"}.items():
        rate = ((real[column] > 0) | real["gap"]).mean()
        rows["jumpwatch", name] = news[column].mean(), planted[column].mean(), 1000 * rate
        for baseline, size in BASELINES.items():
            limit = real[size].abs().fillna(0).quantile(1 - (real[column] > 0).mean())
            shares = ((each[size].abs() > limit).mean() for each in (news, planted))
            rows[baseline, name] = *shares, 1000 * rate  # type: ignore[assignment]
    return pd.DataFrame(rows, ["news", "planted", "rate"]).T


def main(folder: Path) -> None:
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(folder))
    card = importlib.import_module("newscard")
    cases = json.loads((card.DATA / "cases.json").read_text())
    for kind in ("releases", "shocks"):
        tables = [_case(card, case) for case in cases if case["labels"] == kind]
        mean = pd.concat(tables).groupby(level=[1, 0], sort=False).mean()
        print(f"{kind}, mean of {len(tables)}\n{mean.round(2)}\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
