"""What the kernels of incidents are given, and the rows in which they report."""

from typing import NamedTuple, get_args

import numpy as np

from jumpwatch.detector.events import IncidentReason
from jumpwatch.detector.jit import Array, step

REASONS: tuple[IncidentReason, ...] = get_args(IncidentReason)
FROZEN, SILENT, HALTED, UNIT_CHANGE, DIVERGED = range(len(REASONS))
STEP = len(REASONS)
"""In place of a reason: the gap that marks a step of unit."""
OPENS, ENDS, UNDONE, BESIDE = range(4)
"""`UNDONE` retracts a step. `BESIDE` gives another venue's price to the next row that opens."""
WHOLE_FEED = -1

NOTICE = np.dtype(
    [
        *((name, "i8") for name in ("source", "led_by", "row", "reason", "what", "time")),
        *((name, "f8") for name in ("price", "before")),
        *((name, "i8") for name in ("count", "of")),
    ]
)
"""`time` is the first faulty bar's if it opens (the last bar's before a silence), and otherwise the
first sound one's. `led_by` is the open of the bar that showed it."""
CURSOR = np.dtype(
    [
        *((name, "i8") for name in ("found", "source", "led_by", "watermark", "altered")),
        ("feed_silent", "?"),
    ]
)
"""The rows found so far, the input at hand, and how many bars do not pass as they came."""


class Out(NamedTuple):
    found: Array
    at: Array
    """One `CURSOR`."""


class Rules(NamedTuple):
    day: int
    """In bars, and at least enough to learn from."""
    probation: int
    """The bars for which a price in another unit is not believed."""
    differences: bool


@step
def report(
    out: Out, row: int, reason: int, what: int, time: int, price: float, before: float
) -> None:
    at = out.at[0]
    found, at["found"] = out.found[at["found"]], at["found"] + 1
    found["source"], found["led_by"], found["row"] = at["source"], at["led_by"], row
    found["reason"], found["what"], found["time"] = reason, what, time
    found["price"], found["before"], found["count"], found["of"] = price, before, 0, 0
