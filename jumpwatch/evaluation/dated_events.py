"""A method against a user's dated events, beside plain thresholds that alert as often."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import Grid
from jumpwatch.detector.times import DAY, format_time
from jumpwatch.scanning.scan import Scan

BASELINES = {"LM": "lm", "local σ": "local", "day's σ": "day_z"}
_LONGEST_BREAK = 5 * DAY


def match_events(events: pd.DataFrame, bars: pd.DataFrame, grid: Grid, within: int) -> pd.DataFrame:
    """A row for each `bar`, by position, in which an `event` may show. `case` numbers the pairs of
    an event and a symbol.

    Those are the bar that holds its time, or else the next one, and `within` more. A date alone
    stands for its whole session, or the next one. `bars` needs `symbol`, `time` and `day`.
    """
    parts, cases = [], 0
    for symbol, positions in bars.groupby("symbol", sort=False).indices.items():
        own = events[events["symbol"].str.casefold().isin(["", str(symbol).casefold()])]
        time, whole_day = own["time"].to_numpy(), own["whole_day"].to_numpy()
        opens, days = (bars[name].to_numpy()[positions] for name in ("time", "day"))
        segments = grid.segments[np.searchsorted(grid.segments["close"], opens, "right")]
        closes = segments["close"] if grid.interval >= DAY else opens + grid.interval
        last_day = days + max(grid.interval // DAY - 1, 0)
        first = np.where(
            whole_day,
            np.searchsorted(last_day, time // DAY),
            np.searchsorted(closes, time, "right"),
        )
        at = first.clip(max=len(opens) - 1)
        inside = (first < len(opens)) & (opens[at] - time < _LONGEST_BREAK)
        inside &= (first > 0) | (time >= opens[0])
        end = np.where(whole_day, np.searchsorted(days, days[at], "right"), first + 1) + within
        for event, start, stop in zip(own.index[inside], first[inside], end[inside], strict=True):
            parts += [(cases, event, bar) for bar in positions[start:stop]]
            cases += 1
    if not parts:
        raise InputError("no event falls among the bars: check their dates, symbols and --tz")
    return pd.DataFrame(parts, columns=["case", "event", "bar"])


@dataclass(frozen=True)
class DatedResult:
    bars: int
    unmatched: list[int]
    """The lines of events that fall on no bar past the warm-up."""
    small: int
    """Cases that were left out, since the price hardly moved."""
    cases: int
    methods: dict[str, dict[str, float]]
    """The shares `told` at the close and `kept` in the end, and the `rate` in 1,000 bars."""
    misses: list[dict[str, Any]]
    """The largest first."""


def score_events(
    chunks: Sequence[Bars], engine: Engine, events: pd.DataFrame, within: int, min_size: float
) -> DatedResult:
    bars = marked_bars(chunks, engine)
    pairs = match_events(events, bars, engine.config.grid, within)
    unmatched = events["line"][~events.index.isin(pairs["event"])].tolist()
    pairs = pairs.join(bars[["size"]], on="bar")
    largest = pairs.loc[pairs["size"].fillna(0).groupby(pairs["case"]).idxmax()]
    # Several releases may share a bar.
    cases = largest.drop_duplicates("bar").set_index("case")
    small, cases = int((cases["size"] < min_size).sum()), cases[~(cases["size"] < min_size)]
    if cases.empty:
        raise InputError(f"no event moved the price by {min_size:g} σ: lower --min-size")

    def caught(flags: Array) -> "pd.Series[bool]":
        return pd.Series(flags[pairs["bar"]]).groupby(pairs["case"]).any()[cases.index]

    def shares(told: Array, kept: Array) -> dict[str, float]:
        found = caught(told).mean(), caught(kept).mean(), 1000 * kept.mean()
        return dict(zip(("told", "kept", "rate"), map(float, found), strict=True))

    kept, gap = bars["kept"].to_numpy(), bars["gap"].to_numpy()
    methods = {engine.config.method: shares(bars["told"].to_numpy(), kept)}
    for name, column in BASELINES.items():
        flags = gap | top(bars[column].abs().where(~gap).to_numpy(), kept.sum() - gap.sum())
        methods[f"threshold in {name}"] = shares(flags, flags)
    missed = cases[~caught(kept)].sort_values("size", ascending=False)
    misses = [
        _describe(bars.iloc[bar], int(events["line"][event]))
        for event, bar in zip(missed["event"], missed["bar"], strict=True)
    ]
    return DatedResult(len(bars), unmatched, small, len(cases), methods, misses)


def top(values: Array, count: int) -> Array:
    """Marks the `count` largest values. NaN is never one."""
    marked = np.zeros(len(values), bool)
    marked[np.argsort(-values, kind="stable")[:count]] = True
    marked &= ~np.isnan(values)
    return marked


def marked_bars(chunks: Sequence[Bars], engine: Engine) -> pd.DataFrame:
    """The bars from each symbol's first scored one on, and whether any event marks them."""
    scan = Scan(engine, keep_scores=True)
    events = [event for chunk in chunks for event in scan.push(chunk)]
    last = {event.id: event for event in (*events, *scan.finish())}.values()
    bars = pd.DataFrame(scan.scores())
    bars["symbol"] = np.array(list(scan.symbols), object)[bars["symbol"]]
    keys = pd.MultiIndex.from_frame(bars[["symbol", "time"]])

    def marked(*kinds: str) -> Array:
        chosen = (each for each in last if each.kind in kinds and each.status != "retracted")
        return keys.isin([(each.symbol, pd.Timestamp(each.time).value) for each in chosen])

    bars["gap"], other = marked("gap"), marked("gap", "move", "spike")
    bars["told"], bars["kept"] = other | (bars["alert"] > 0), other | (bars["jump"] > 0)
    sigma = (bars["return"] / bars["day_z"]).groupby(bars["symbol"]).ffill()
    bars["size"] = (bars["return"] / sigma).abs()
    warm = bars["first_score"].notna().groupby(bars["symbol"]).cummax()
    if not warm.any():
        raise InputError("; ".join(scan.notes()))
    return bars[warm].reset_index(drop=True)


def _describe(bar: "pd.Series[Any]", line: int) -> dict[str, Any]:
    return {
        "line": line,
        "symbol": bar["symbol"],
        "time": format_time(int(bar["time"])),
        "return": float(bar["return"]),
        "size": float(bar["size"]),
        "probability": float(bar["probability"]),
        "retracted": bool(bar["alert"]),
    }
