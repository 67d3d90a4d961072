"""Whether some rows show their interval beyond doubt, so that they join no rows of another."""

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import DAY, HOUR
from jumpwatch.replay.files.rows import usual_interval

TICKS = 0
_ENOUGH, _MANY = 10, 40
"""Steps: if most are equal, and if a thin symbol misses most bars."""


def plain_grain(steps: Array) -> int | None:
    """The interval, or `TICKS`. Months, which differ in length, are 30 days."""
    usual, ticks = usual_interval(steps)
    if len(steps) < (2 if usual == DAY else _ENOUGH):
        return None
    if ticks:
        return TICKS
    if usual >= DAY:
        whole_days = (np.abs((steps + DAY // 2) % DAY - DAY // 2) <= HOUR) & (steps > HOUR)
        if whole_days.mean() < 0.9 or np.median(steps) < 0.8 * usual:
            return None
        return 30 * DAY if 27 * DAY < usual < 32 * DAY else usual
    near = steps[steps <= 10 * usual]  # A night is no multiple of 45 minutes.
    regular = (near % usual == 0).mean() >= 0.9
    return usual if regular and (len(near) >= _MANY or (steps == usual).mean() >= 0.5) else None
