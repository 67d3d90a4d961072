"""How long a symbol may pause: twice its longest pause of the last week, and at least five bars."""

import math

import numpy as np

from jumpwatch.detector.features import WARM_RETURNS
from jumpwatch.detector.jit import Record, inner, step

MISSING, STILL, FLAT = range(3)
"""Kinds of pause: without bars; without a new trade; and with trades, all at one price."""
SHORTEST = 5
_TIMES_LONGEST = 2.0, 2.0, 3.0
"""At 1.5, the thin coins that were fitted on have three times as many idle incidents. Trades show
that a feed is alive, so a flat price is given longer."""
_DAYS = 7
"""So that a weekend is always among them."""
_AFTER_INCIDENT = 1.5
"""An incident lengthens the limit only so many times, or one outage would hide the next."""

PAUSES = np.dtype(
    [
        ("bars", "i8"),
        ("day_ends", "i8"),  # As a bar's number.
        ("first", "i8"),
        ("latest", "i8"),
        ("days", "i8"),
        ("longest", "f4", 3 * _DAYS),
    ],
    align=True,
)


@step
def count_bar(pauses: Record, number: int, day: int) -> None:
    """Only days with a bar count, so that no silence makes a symbol forget its habits."""
    if not pauses["bars"]:
        pauses["first"], pauses["day_ends"] = number, number + day
    pauses["bars"], pauses["latest"] = pauses["bars"] + 1, number
    if not 0 < pauses["day_ends"] - number <= day:
        pauses["days"], pauses["day_ends"] = pauses["days"] + 1, number + day
        for kind in range(3):
            pauses["longest"][kind * _DAYS + pauses["days"] % _DAYS] = 0


@inner
def limit_of(pauses: Record, kind: int, day: int) -> float:
    """A pause of so many bars is an incident. On its first day a symbol has shown few."""
    if pauses["bars"] < WARM_RETURNS:
        return math.inf
    longest = 0.0
    for each in range(kind * _DAYS, (kind + 1) * _DAYS):
        longest = max(longest, float(pauses["longest"][each]))
    unseen = math.sqrt(day / min(max(pauses["latest"] - pauses["first"], 1), day))
    return max(_TIMES_LONGEST[kind] * longest * unseen, SHORTEST)


@step
def learn_pause(pauses: Record, kind: int, bars: int, day: int) -> None:
    today = kind * _DAYS + pauses["days"] % _DAYS
    if bars > pauses["longest"][today]:
        limit = limit_of(pauses, kind, day)
        seen = bars if bars < limit else limit * _AFTER_INCIDENT / _TIMES_LONGEST[kind]
        pauses["longest"][today] = max(seen, pauses["longest"][today])
