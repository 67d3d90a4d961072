"""Which of a file's series are spreads, rates or power prices, whose log returns mean nothing."""

import numpy as np

from jumpwatch.detector.bars import matches_any
from jumpwatch.detector.jit import Array
from jumpwatch.replay.files.artefacts import false_negatives
from jumpwatch.replay.files.rows import Rows

_NEAR, _LARGE_SHARE, _EVIDENCE = 8, 0.15, 5
"""A price within so many usual steps of zero is near it. A step is large from this share of it."""
_OFTEN_BELOW, _VISITS = 0.1, 3
_FEWEST_LEVELS = 20
"""A coin that costs a few ticks is near zero too, and is still read in percent."""


def choose_differences(rows: Rows, symbols: list[str], patterns: str) -> set[str]:
    """Those that match `patterns`; and unless one is `none`, those whose prices call for it."""
    named = {symbol for symbol in symbols if matches_any(symbol, patterns)}
    if "none" in map(str.strip, patterns.split(",")) or len(named) == len(symbols):
        return named
    low, high = rows.price_range(len(symbols))
    # What has a volume, and never a price below zero, is traded as a share is.
    suspect = (low < 0) | ((low < high / 4) & ("volume" not in rows.candle))
    return named | {
        symbols[code]
        for code, own in rows.by_symbol(suspect)
        if _calls_for_differences(rows.close[own[np.argsort(rows.time[own], kind="stable")]])
    }


def differences_notes(chosen: set[str], patterns: str) -> list[str]:
    """On those that the user did not name."""
    if not (own := sorted(symbol for symbol in chosen if not matches_any(symbol, patterns))):
        return []
    names = ", ".join(own[:3]) + f" and {len(own) - 3:,} more" * (len(own) > 3)
    return [
        f"judged {names} by differences of price, since log returns mean nothing near zero: "
        "changes are in the price's own units (--differences)"
    ]


def _calls_for_differences(closes: Array) -> bool:
    """Zeros and false negatives are no evidence, since vendors write them for missing prices."""
    closes = closes[closes != 0]
    closes = closes[~false_negatives(closes)]
    if len(closes) <= _EVIDENCE:
        return False
    below = closes < 0
    visits = np.count_nonzero(np.diff(below, prepend=False) & below)
    if visits >= _VISITS or (below.mean() >= _OFTEN_BELOW and below.sum() >= _EVIDENCE):
        return True
    return _steps_keep_their_size(closes) and len(np.unique(closes)) >= _FEWEST_LEVELS


def _steps_keep_their_size(closes: Array) -> bool:
    """Near zero, a share's steps shrink with its price. A spread's become most of it."""
    steps, levels = np.abs(np.diff(closes)), np.maximum(np.abs(closes[1:]), np.abs(closes[:-1]))
    steps, levels = steps[steps > 0], levels[steps > 0]
    if not len(steps):
        return False
    usual = np.median(steps)
    near = levels < _NEAR * usual
    # A failing share has a few wild days on its way down.
    if near.sum() < (_EVIDENCE if closes.min() < 0 else 2 * _EVIDENCE):
        return False
    large = np.median(steps[near] / levels[near]) >= _LARGE_SHARE
    return bool(large and np.median(steps[near]) >= usual / 4)
