"""Moves that are no news: splits, dividends and rolls. And prices below zero.

The detector is given bars without them. Each is then reported by name, with the file's prices.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.jit import Array
from jumpwatch.detector.marks import LONGEST_PRINT
from jumpwatch.detector.statistics.splits import possible_split, unit_power
from jumpwatch.detector.times import DAY
from jumpwatch.replay.files.rows import Rows, Skipped

NOT_POSITIVE = "a price of zero or less"
_PLACEHOLDERS = -1, -9, -99, -99.99, -999, -999.99, -9999, -9999.99, -99999, -99999.99, -999999
_NOTICEABLE, _JUMP = 4.0, 6.0
"""In σ: a dividend or roll that is worth a word, and a change of price around zero."""
_RECENT = 200
_FAR_FROM_ZERO, _BACK_WITHIN = 20, 6
"""In usual steps."""


class Artefact(NamedTuple):
    symbol: str
    time: int
    close: float
    before: float
    """The close before it. Both are as written."""
    reason: str
    split: str | None = None


class _Series(NamedTuple):
    """Of a symbol whose closes were adjusted."""

    time: Array
    written: Array
    scale: Array
    shares: Array
    """What one share of the first row has been split into."""


@dataclass
class Adjustment:
    closes: Array
    """For every row, without artefacts, and positive unless its symbol is in `differences`."""
    reported: list[Artefact] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    series: dict[str, _Series] = field(default_factory=dict)
    futures: set[str] = field(default_factory=set)
    """Symbols that have rolled or been below zero, and so cannot split."""
    shares: Array | None = None
    """For every row, what its volume is divided by, if any symbol has split."""
    differences: set[str] = field(default_factory=set)
    """Symbols that are judged by differences. Their prices may have any sign."""

    def applied(self, bars: Bars, rows: slice) -> Bars:
        """Those rows' bars, adjusted. Below zero, only the close and the volume are kept."""
        if not self.series:
            return bars
        closes = self.closes[rows]
        scale = np.divide(closes, bars.close, np.full(len(bars), np.nan), where=bars.close > 0)
        scale[closes == bars.close] = 1
        per_share = 1.0 if self.shares is None else 1 / self.shares[rows]
        candle = {
            name: values * (per_share if name == "volume" else scale)
            for name, values in bars.candle_columns().items()
        }
        return Bars(bars.symbol, bars.time, closes, **candle)

    def unadjusted(self, symbol: str, ends: Array, name: str, values: Array) -> Array:
        """Adjusted closes, highs, volumes and so on, of bars that end at these times."""
        time, written, scale, shares = self.series[symbol]
        at = (np.searchsorted(time, ends) - 1).clip(0)
        if name == "volume":
            return _without_noise(values * shares[at])
        unscaled, own = values / scale[at], written[at]
        exact = (own < 0) | np.isclose(unscaled, own, 1e-12, 0)
        found: Array = np.where(exact & ~np.isnan(values), own, _without_noise(unscaled))
        return found

    def notes(self) -> list[str]:
        names = (f"{reason.replace('_', ' ')} {count:,}" for reason, count in self.counts.items())
        return [f"set apart from ordinary moves: {', '.join(names)}"] * bool(self.counts)


def _without_noise(values: Array) -> Array:
    """To 12 digits, which undoes the rounding errors of scaling there and back."""
    with np.errstate(all="ignore"):
        unit = 10 ** (11 - np.floor(np.log10(values))).clip(0, 22)
        return np.where(values > 0, np.rint(values * unit) / unit, values)


def drop_zeros(rows: Rows, symbols: list[str], differences: set[str], skipped: Skipped) -> None:
    if (zero := rows.close == 0).any():
        zero &= _in_returns(symbols, differences)[rows.code]
        skipped.add(NOT_POSITIVE, rows.line[zero])
        rows.keep(~zero)


def drop_false_negatives(
    rows: Rows, symbols: list[str], differences: set[str], skipped: Skipped
) -> None:
    """Each symbol's rows must be in order."""
    if not (negative := rows.close < 0).any():
        return
    false = np.isin(rows.close, _PLACEHOLDERS[4:])
    suspect = np.bincount(rows.code[negative], minlength=len(symbols)) > 0
    for _, own in rows.by_symbol(suspect & _in_returns(symbols, differences)):
        false[own] = false_negatives(rows.close[own])
    skipped.add(NOT_POSITIVE, rows.line[false])
    rows.keep(~false)


def _in_returns(symbols: list[str], differences: set[str]) -> Array:
    return np.array([symbol not in differences for symbol in symbols], bool)


def false_negatives(closes: Array) -> Array:
    """A price below zero is real, unless it is a placeholder, a lost sign or out of all scale.

    Nor is a short visit from far above zero, with no fall before it and no trace after it.
    """
    false = np.isin(closes, _PLACEHOLDERS[2:])
    edges = np.flatnonzero(np.diff(np.r_[False, closes < 0, False]))
    for start, end in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        around = np.r_[closes[max(start - 1, 0) : start], closes[end : end + 1]]
        run = closes[start:end]
        if np.ptp(run) == 0 and (not len(around) or _is_false(float(run[0]), around)):
            false[start:end] = True
        elif start > 1 and end < len(closes) and len(run) <= LONGEST_PRINT:
            false[start:end] |= _leaves_no_trace(
                closes[max(start - _RECENT, 0) : start], closes[end]
            )
    return false


def _leaves_no_trace(before: Array, after: float) -> bool:
    step, around = np.median(np.abs(np.diff(before))), np.r_[before[-5:], after]
    around = around[around > 0]
    steady = np.ptp(around) < max(0.1 * around.min(), _BACK_WITHIN * step)
    return bool(steady and around.min() > _FAR_FROM_ZERO * step)


def _is_false(price: float, around: Array) -> bool:
    size = -price / around.min()
    steady = np.ptp(around) < 0.1 * around.min()
    return bool(steady and (price in _PLACEHOLDERS or not 0.02 < size < 50 or abs(size - 1) < 0.1))


def adjust(rows: Rows, symbols: list[str], differences: set[str]) -> Adjustment:
    """Each symbol's rows must be in order."""
    result = Adjustment(rows.close, differences=differences)
    low, _ = rows.price_range(len(symbols))
    suspect = (bool(rows.extra) | (low < 0)) & _in_returns(symbols, differences)
    for code, own in rows.by_symbol(suspect):
        time, written = rows.time[own], rows.close[own]
        extra = {role: values[own] for role, values in rows.extra.items()}
        if found := _adjust_one(symbols[code], time, written, extra, result):
            closes, shares = found
            if result.closes is rows.close:
                result.closes = rows.close.copy()
            result.closes[own] = closes
            result.series[symbols[code]] = _Series(time, written, closes / np.abs(written), shares)
            if "volume" in rows.candle and (shares != 1).any():
                result.shares = np.ones(len(rows.close)) if result.shares is None else result.shares
                result.shares[own] = shares
    return result


def _adjust_one(
    symbol: str, time: Array, written: Array, extra: dict[str, Array], result: Adjustment
) -> tuple[Array, Array] | None:
    """The adjusted closes, and the `shares` of a `_Series`. None if nothing needs it."""
    returns = np.diff(np.log(np.abs(written)), prepend=math.log(abs(written[0])))
    below = written < 0
    below[1:] |= written[:-1] < 0
    left = np.where(below, 0, returns)
    reasons = dict.fromkeys(np.flatnonzero(below).tolist(), "negative_price")
    for reason, at, size in _explanations(time, written, extra, left):
        # Many vendors have adjusted their closes already, and keep the column.
        if at not in reasons and abs(abs(left[at]) - size) < abs(left[at]):
            left[at] -= math.copysign(size, left[at])
            reasons[at] = reason
    if not reasons:
        return None
    steps, splits = np.diff(written, prepend=written[0]), np.zeros(len(written))
    for at, reason in sorted(reasons.items()):
        result.counts[reason] = result.counts.get(reason, 0) + 1
        taken = returns[at] - left[at]
        splits[at] = -taken * (reason == "split")
        result.futures.update([symbol] * (reason in ("roll", "negative_price")))
        if reason == "negative_price":
            reported = _stands_out(steps, at, _JUMP)
        else:
            reported = reason == "split" or _stands_out(returns, at, _NOTICEABLE)
        if reported and at:
            split = _ratio(taken) if reason == "split" else None
            closes = float(written[at]), float(written[at - 1])
            result.reported.append(Artefact(symbol, int(time[at]), *closes, reason, split))
    return np.abs(written) * np.exp(np.cumsum(left - returns)), np.exp(np.cumsum(splits))


def _explanations(
    time: Array, written: Array, extra: dict[str, Array], returns: Array
) -> Iterator[tuple[str, int, float]]:
    """What the file's other columns say of a row, with the size of the log return that it gives."""

    def each(reason: str, sizes: Array, least: Array | float) -> Iterator[tuple[str, int, float]]:
        for at in np.flatnonzero(np.isfinite(sizes) & (sizes > least)).tolist():
            if at:
                yield reason, at, float(sizes[at])

    with np.errstate(all="ignore"):
        if "contract" in extra:
            known = np.flatnonzero(~np.isnan(extra["contract"]))
            changes = known[1:][np.diff(extra["contract"][known]) != 0]
            # Some vendors number their stocks afresh every day.
            if len(changes) < max(3, len(np.unique(time // DAY)) / 5):
                yield from (("roll", at, abs(returns[at])) for at in changes.tolist())
        if "split" in extra:
            yield from each("split", np.abs(np.log(extra["split"])), 0.01)
        for role in ("adjusted", "factor"):
            if role in extra:
                factors = extra[role] / (written if role == "adjusted" else 1)
                sizes = np.abs(np.diff(np.log(factors), prepend=np.nan))
                rounding = np.minimum(0.02 / np.abs(extra[role]), 0.02) if role == "adjusted" else 0
                for _, at, size in each(role, sizes, 1e-3 + rounding):
                    if unit_power(size) != 2:  # Some adjust only one column from pence.
                        yield "split" if possible_split(size) else "dividend", at, size
        if "dividend" in extra:
            yield from each("dividend", -np.log1p(-extra["dividend"] / np.roll(written, 1)), 0)


def _stands_out(values: Array, at: int, sigmas: float) -> bool:
    recent = np.abs(values[max(at - _RECENT, 1) : at])
    if not len(recent):
        return True
    sigma = max(1.48 * np.median(recent), recent.mean() if not np.median(recent) else 0)
    return bool(abs(values[at]) > sigmas * sigma)


def _ratio(log_return: float) -> str:
    """`4:1` for a fall to a quarter."""
    shares = Fraction(math.exp(abs(log_return))).limit_denominator(10)
    parts = shares.numerator, shares.denominator
    return "{}:{}".format(*(parts if log_return < 0 else parts[::-1]))
