"""Find the jumps in a DataFrame of closes."""

import numpy as np
import pandas as pd

import jumpwatch

# Two days of 2-minute closes, with a rise of 2% at 16:40 on the first.
times = pd.date_range("2024-05-01", periods=1440, freq="2min", tz="UTC")
closes = 100 + np.random.default_rng(0).normal(0, 0.05, len(times)).cumsum()
closes[500:] += 2
bars = pd.DataFrame({"symbol": "BTC", "time": times, "close": closes})

events, scores = jumpwatch.scan(bars)

# An event has a row for each status that it took. The last one is its verdict.
verdicts = events.drop_duplicates("id", keep="last")
print(verdicts[["symbol", "time", "kind", "status", "return", "probability"]].to_string())
print(scores.nlargest(3, "score")[["time", "return", "lm", "score"]].to_string())
