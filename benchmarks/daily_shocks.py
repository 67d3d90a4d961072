"""Daily shocks, beside a plain threshold: `python -m benchmarks.daily_shocks [FILE…]`.

A file has a date in its first column, and a column of closes for each series.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jumpwatch
from jumpwatch.replay.markets.simulation import Simulation

WINDOW, SHOCK, UNSETTLED = 60, 5.5, 8


def simulated_series(
    interval: str, calendar: str, symbols: int, bars: int, candles: bool
) -> list[pd.DataFrame]:
    """With a σ of 2% to 6% a bar."""
    yearly = np.array([0.02, 0.06]) * np.sqrt(250 / int(interval[:-1]))
    settings = {"volatility": f"{yearly[0]}:{yearly[1]}", "tick": "0"}
    run = Simulation(
        market="garch",
        interval=interval,
        calendar=calendar,
        symbols=symbols,
        bars=bars,
        settings=settings,
    )
    (chunk,) = run.chunks(symbols * bars)
    names = ("close", "open", "high", "low") if candles else ("close",)
    table = pd.DataFrame({name: getattr(chunk.bars, name) for name in names})
    table["time"] = pd.to_datetime(chunk.bars.time, utc=True)
    return [one for _, one in table.groupby(np.array(chunk.bars.symbol))]


def judged(data: pd.DataFrame | list[pd.DataFrame], **settings: Any) -> pd.DataFrame:
    """Each bar's `size` in the σ of the 60 before it, and whether it had a jump or gap.

    That is an `alert` at its close, and `kept` in the last verdict.
    """
    if isinstance(data, pd.DataFrame):
        data = [data[name].dropna().rename("close").reset_index() for name in data]
    parts = []
    for bars in data:
        with warnings.catch_warnings(action="ignore", category=jumpwatch.DataWarning):
            events, scores = jumpwatch.scan(bars, **settings)
        gap = scores["time"].isin(events["time"][events["kind"] == "gap"])
        size = scores["return"].abs() / scores["return"].rolling(WINDOW).std().shift()
        found = {"size": size, "alert": gap | scores["alert"], "kept": gap | scores["jump"]}
        parts.append(pd.DataFrame(found)[WINDOW + 1 : -UNSETTLED])
    return pd.concat(parts)


def _row(name: str, found: pd.DataFrame) -> str:
    shocks = found[found["size"] >= SHOCK]
    shares = (f"{shocks[column].mean():.0%}" for column in ("alert", "kept"))
    rates = (f"{1000 * count / len(found):.1f}" for count in (found["kept"].sum(), len(shocks)))
    return f"| {' | '.join([name, str(len(shocks)), *shares, *rates])} |"


if __name__ == "__main__":
    print(
        "| Series | Shocks | At the close | Last verdict | Kept in 1,000 bars | Shocks in 1,000 |"
    )
    print("|---" * 6 + "|")
    for _path in sys.argv[1:]:
        print(_row(_path, judged(pd.read_csv(_path, index_col=0))))
    for _interval, _bars in (("1d", 4000), ("7d", 1000)):
        for _candles in (False, True):
            _series = simulated_series(_interval, "24/7", 40, _bars, _candles)
            _name = f"`garch`, {_interval}, {'candles' if _candles else 'closes'}"
            print(_row(_name, judged(_series, interval=_interval, calendar="24/7")))
