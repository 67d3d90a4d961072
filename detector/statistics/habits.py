"""Habits: moves that a symbol makes at one time of day, and the evidence that they are undone.

Releases recur too, and the noise after one often carries the price back. So no single day
decides. What is left of each day's move is taken at several horizons, and each horizon sums the
log-likelihood ratio of "nothing is left" to "all is left", as in Wald's sequential test.
"""

import numpy as np

from jumpwatch.detector.jit import Record, step
from jumpwatch.detector.times import DAY, MINUTE

HORIZONS = MINUTE * np.array([0, 2, 5, 10, 20, 40, 65])
"""The first is the bar's own close, and judges the moves that only a wick shows."""
HABIT = np.dtype(
    [
        ("time", "i8"),  # When it usually begins, on the day of the latest move.
        # The latest move.
        ("began", "i8"),
        ("anchor", "f8"),  # The sum of returns before it,
        ("variance", "f8"),  # and that of their noise after its first bar.
        ("depth", "f4"),  # Signed. That of its closes, or of its wick if they do not show it.
        ("reach", "f4"),  # Without a sign, and with its wicks.
        ("rebound", "f4"),  # The largest share of it that one bar undid.
        ("horizon", "i4"),  # The next one to take, or zero.
        ("hidden", "?"),  # It was taken for routine, and has not come back yet.
        # The moves before it.
        ("days", "f4", 2),  # With a move down, and with one up. Both fade.
        ("size", "f4"),  # EWMAs of the reach, of its distance from this mean, and of the rebound.
        ("spread", "f4"),
        ("abruptness", "f4"),
        ("evidence", "f4", len(HORIZONS)),
    ],
    align=True,
)

_KEPT_A_DAY, _FEWEST_DAYS, _LEAST_SHARE = 0.94, 2.5, 0.15
_MOST_A_DAY, _LEAST_EVIDENCE, _MOST_EVIDENCE, _CONVINCING = 3.0, -9.0, 12.0, 6.0
_A_DAY_ONE_WAY, _MOST_FOR_ONE_WAY = 1.3, 5.0
"""News goes either way, so a move that always goes the same way needs so much less evidence."""
_LEAST_LIMIT, _SPREADS, _MOST_LIMIT = 1.6, 3.3, 2.2
_CLEARLY = 3.0
"""In σ of the noise since, what must be left of a move that has failed to come back."""
_ONCE_KEPT, _REPEATED_KEPT = 0.6, 0.8


@step
def start_habit(habit: Record, time: int) -> None:
    habit["time"], habit["size"], habit["spread"], habit["abruptness"] = time, 0.0, 0.0, 0.0
    habit["days"][0] = habit["days"][1] = 0.0
    for horizon in range(len(HORIZONS)):
        habit["evidence"][horizon] = 0.0


@step
def recur(habit: Record, time: int, apart: int) -> None:
    """Another day's move begins, so much later than usual. The last one joins the statistics."""
    days, reach = habit["days"], habit["reach"]
    shock = is_undone(habit, True) and reach > size_limit(habit)
    if shock:  # One must not hide the next, but a habit that has grown must be caught up with.
        reach = size_limit(habit)
    days[int(habit["depth"] > 0)] += 1
    count = days[0] + days[1]
    if count > 1 and not shock:
        habit["spread"] += (abs(reach - habit["size"]) - habit["spread"]) / max(count - 1, 1.0)
    habit["size"] += (reach - habit["size"]) / count
    habit["abruptness"] += (habit["rebound"] - habit["abruptness"]) / count
    kept = _KEPT_A_DAY ** (abs(time - habit["time"]) / DAY)
    days[0], days[1] = kept * days[0], kept * days[1]
    habit["time"] = time - apart + int(apart / (count + 1))


@step
def observe_remainder(habit: Record, horizon: int, remainder: float, variance: float) -> None:
    """So much of the latest move is left, give or take noise of that variance."""
    depth = np.float64(habit["depth"])
    ratio = depth * (depth - 2 * remainder) / (2 * variance)
    total = habit["evidence"][horizon] + min(max(ratio, -_MOST_A_DAY), _MOST_A_DAY)
    habit["evidence"][horizon] = min(max(total, _LEAST_EVIDENCE), _MOST_EVIDENCE)


@step
def is_overdue(habit: Record, remainder: float, variance: float) -> bool:
    """True once, if a hidden move was due back by the horizon before this, and clearly is not."""
    habit["hidden"] &= remainder / habit["depth"] > 0.5
    due = habit["horizon"] - int(habit["horizon"] < len(HORIZONS) - 1)
    usually_back = due > 0 and habit["evidence"][due] >= _CONVINCING
    overdue = habit["hidden"] and usually_back and remainder**2 > _CLEARLY**2 * variance
    habit["hidden"] &= not overdue
    return bool(overdue)


@step
def stop_following(habit: Record) -> None:
    """Something else spoils the latest move's remaining horizons, and may have on earlier days."""
    while 0 < habit["horizon"] < len(HORIZONS):
        evidence = habit["evidence"][habit["horizon"]]
        habit["evidence"][habit["horizon"]] = min(evidence, evidence / 2)
        habit["horizon"] = (habit["horizon"] + 1) % len(HORIZONS)


@step
def is_undone(habit: Record, wick: bool) -> bool:
    """Whether it recurs and is undone. That wicks are undone says nothing of closes."""
    down, up = habit["days"][0], habit["days"][1]
    evidence = _LEAST_EVIDENCE
    for horizon in range(0 if wick else 1, len(HORIZONS)):
        evidence = max(evidence, habit["evidence"][horizon])
    one_way = _A_DAY_ONE_WAY * (max(down, up) - 3 * min(down, up) - 1)
    one_way = min(max(one_way, 0.0), _MOST_FOR_ONE_WAY)
    return bool(down + up >= _FEWEST_DAYS and evidence + one_way >= _CONVINCING)


@step
def goes(habit: Record, move: float) -> bool:
    """Whether it is known to go that way."""
    days = habit["days"]
    return bool(days[int(move > 0)] > _LEAST_SHARE * (days[0] + days[1]))


@step
def size_limit(habit: Record) -> float:
    """A move that goes further is more than the habit."""
    size = habit["size"]
    return float(
        min(max(size + _SPREADS * habit["spread"], _LEAST_LIMIT * size), _MOST_LIMIT * size)
    )


@step
def strength(habit: Record, time: int) -> float:
    """The weakest habit makes room for a new one."""
    age, earlier = abs(time - habit["time"]) / DAY, habit["days"][0] + habit["days"][1]
    return float(habit["reach"] * _ONCE_KEPT**age + earlier * habit["size"] * _REPEATED_KEPT**age)
