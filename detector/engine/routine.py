"""Marks routine bars: the way out and the way back of a move that recurs daily and is undone.

Bid prices make one when quotes widen at the rollover. Each large move is filed under its time of
day and followed for about an hour. `statistics.habits` decides from that which of them are undone.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.jit import Array, Record, inner, step
from jumpwatch.detector.marks import HIDES, OVERDUE
from jumpwatch.detector.sessions.clocks import clocks_changed, time_of_day_apart, weekly_offsets
from jumpwatch.detector.sessions.grid import MISSING, WEEKEND, Grid
from jumpwatch.detector.statistics.habits import (
    HORIZONS,
    goes,
    is_overdue,
    is_undone,
    observe_remainder,
    recur,
    size_limit,
    start_habit,
    stop_following,
    strength,
)
from jumpwatch.detector.times import DAY, MINUTE

HABITS = 16
TRACK = np.dtype(
    [
        ("level", "f8"),  # The sum of all returns,
        ("variance", "f8"),  # and that of their noise.
        ("due", "i8"),  # When a habit's next horizon comes, or zero.
        ("week_began", "i8"),
        ("last", "f4"),  # The last return,
        ("run", "f4"),  # and the sum, number and first σ of the latest with its sign.
        ("run_bars", "i4"),
        ("run_sigma", "f4"),
        ("away", "i4"),  # One more than the index of the habit whose way back is open, or zero.
        ("sign", "f4"),  # That of its way out,
        ("whole", "f4"),  # its length,
        ("owed", "f4"),  # and how much of that may be left.
    ],
    align=True,
)

_LOCAL, _DAY, _WICK = 3.5, 4.0, 5.0
"""A move is large from so many local σ, or of the day's σ for closes and for a wick."""
_NEAR, _LONGEST = 6 * MINUTE, 80 * MINUTE
_FAVOUR = 10.0
"""Of two habits at one time, one that is known to be undone counts so many times."""
_NOISE, _BOTH_NOISES, _MARGIN = 3.0, 4.5, 1.0
"""In σ: what noise may add to a bar, put between a way out and back, and add to a habit's limit."""
_FASTER = 1.7
"""One bar may undo so many times the usual share."""
_VARIANCE_PER_SQUARE, _NOISE_CLIP = math.pi / (math.pi - 2), 2.5
"""Noise is taken from the smaller of two neighbouring returns (MinRV), so a way back is none."""


class Clocks(NamedTuple):
    offsets: Array
    interval: int


def clocks_of(grid: Grid) -> Clocks:
    return Clocks(weekly_offsets(grid.calendar.zone), grid.interval)


@step
def mark_routine(track: Record, habits: Array, clocks: Clocks, bar: Record) -> bool:
    """Take in a measured bar of a warm symbol, and say whether it is routine."""
    move, sigma = bar["return"], np.float64(bar["run_sigma"])
    track["level"] += move
    if not sigma > 0:
        return False
    if bar["after"] > MISSING:
        return _cross_break(track, habits, clocks, bar)
    noise = min(abs(move), abs(track["last"]), _NOISE_CLIP * sigma)
    track["variance"] += _VARIANCE_PER_SQUARE * noise**2 * bar["span"]
    if move * track["last"] > 0:
        track["run"], track["run_bars"] = track["run"] + move, track["run_bars"] + 1
    else:
        track["run"], track["run_bars"], track["run_sigma"] = move, 1, sigma
    previous, track["last"] = track["last"], move
    large = abs(bar["z"]) >= _LOCAL or abs(move) >= _DAY * sigma
    wick = np.fmax(bar["upper_wick"], bar["lower_wick"]) + abs(move) >= _WICK * sigma
    # A run that is no more striking than its last bar only adds noise to it.
    run = track["run"] ** 2 > max(_DAY * track["run_sigma"], abs(move)) ** 2 * track["run_bars"]
    if large or wick or run or track["away"] or 0 < track["due"] <= bar["time"]:
        return _follow(track, habits, clocks, bar, previous, large, run)
    return False


@inner
def _follow(
    track: Record,
    habits: Array,
    clocks: Clocks,
    bar: Record,
    previous: float,
    large: bool,
    run: bool,
) -> bool:
    move, sigma = bar["return"], np.float64(bar["run_sigma"])
    routine = track["away"] != 0 and _goes_back(track, habits, clocks, bar)
    routine = routine or (large and _undoes_small(track, habits, clocks, bar, previous))
    if large or run:
        _note_rebounds(track, habits, bar)
    depth, reach = (track["run"] if run else move) if large or run else 0.0, 0.0
    for sign, wick in ((1, bar["upper_wick"]), (-1, bar["lower_wick"])):
        kept = max(sign * move, 0.0)
        if wick > kept and wick + kept >= max(_WICK * sigma, abs(depth), reach):
            depth, reach, routine = sign * (wick + kept), wick + kept, False
    if depth and not routine:
        routine = _goes_out(track, habits, clocks, bar, depth, reach > 0, large)
    _take_horizons(track, habits, bar)
    return routine


@step
def _goes_out(
    track: Record, habits: Array, clocks: Clocks, bar: Record, depth: float, wick: bool, large: bool
) -> bool:
    """File a large move, which may be one that only a `wick` shows. True if it is routine."""
    time, sigma = bar["time"], np.float64(bar["run_sigma"])
    index, apart = _habit_at(track, habits, clocks, time, depth)
    if abs(time - track["week_began"]) <= _NEAR:  # It may be the way back from within the gap.
        habit = habits[max(index, 0)]
        known = index >= 0 and _is_usual(habit, depth, wick and not large)
        return known and abs(depth) <= size_limit(habit)
    fresh = index < 0
    if fresh:
        if not wick and _is_way_back(habits, depth):
            return False
        index = _weakest(habits, time)
        start_habit(habits[index], time)
        track["away"] *= track["away"] != index + 1
    habit = habits[index]
    if abs(time - habit["time"]) > DAY // 2:
        recur(habit, time, apart)
        fresh = True
    beyond = np.fmax(bar["upper_wick"] if depth > 0 else bar["lower_wick"], 0.0)
    if fresh or _supersedes(track, habit, depth, wick):
        habit["began"], habit["depth"], habit["reach"], habit["rebound"] = time, depth, 0.0, 0.0
        habit["anchor"] = track["level"] - (bar["return"] if wick else depth)
        habit["variance"], habit["horizon"] = track["variance"], 0 if wick else 1
        habit["hidden"] = False
        observe_remainder(habit, 0, bar["return"] if wick else depth, sigma**2)
    elif depth * habit["depth"] < 0:
        return False
    sign = math.copysign(1.0, depth)
    away = sign * (track["level"] - habit["anchor"])
    reach = max(away + beyond, abs(depth))
    habit["reach"] = max(habit["reach"], reach)
    if away > abs(habit["depth"]) and not wick:
        habit["depth"] = sign * away
    if not _is_usual(habit, depth, wick and not large):
        return False
    for other in range(len(habits)):  # It would seem to undo a release that came shortly before.
        if habits[other]["depth"] * depth < 0:
            stop_following(habits[other])
    limit = size_limit(habit) + _MARGIN * sigma
    track["away"], track["sign"] = index + 1, sign
    track["whole"] = track["owed"] = min(max(away, habit["size"]), limit)
    if reach <= limit and not wick and not habit["hidden"]:
        habit["hidden"], bar["habit"] = True, HIDES
    return bool(reach <= limit)


@step
def _is_usual(habit: Record, depth: float, wick: bool) -> bool:
    return is_undone(habit, wick) and goes(habit, depth)


@step
def _supersedes(track: Record, habit: Record, depth: float, wick: bool) -> bool:
    """Whether this move, and not a smaller one just before it, is the habit's move of the day."""
    if depth * habit["depth"] < 0 and not wick:  # A way back counts only beyond where it started.
        return bool((habit["anchor"] - track["level"]) / habit["depth"] > 1)
    return bool(abs(depth) > 1.5 * abs(habit["depth"]))


@step
def _goes_back(track: Record, habits: Array, clocks: Clocks, bar: Record) -> bool:
    """Whether the bar undoes no more of a routine move than is left, nor faster than usual."""
    habit = habits[(track["away"] - 1) % len(habits)]
    sign, sigma = track["sign"], np.float64(bar["run_sigma"])
    back = -sign * bar["return"]
    left = sign * (track["level"] - habit["anchor"]) + back
    noise = _NOISE * math.sqrt(max(track["variance"] - habit["variance"], 0.0))
    owed = min(track["owed"], left + noise)
    if not owed > sigma or abs(bar["time"] - habit["began"]) > max(_LONGEST, 2 * clocks.interval):
        track["away"] = 0
        return False
    rebound = habit["abruptness"] * track["whole"]
    if back > max(_NOISE * sigma, rebound / 2):
        track["owed"] -= back
    most = min(owed + _BOTH_NOISES * sigma, _FASTER * rebound + _NOISE * sigma)
    return bool(np.fmin(sigma, bar["sigma"]) < back <= most)


@step
def _undoes_small(track: Record, habits: Array, clocks: Clocks, bar: Record, out: float) -> bool:
    """Whether it is the way back from the bar before, which noise made too small to be filed."""
    move, sigma = bar["return"], bar["run_sigma"]
    if not (move * out < 0 and sigma < abs(out) and abs(move) <= abs(out) + _BOTH_NOISES * sigma):
        return False
    index, _ = _habit_at(track, habits, clocks, bar["time"] - clocks.interval, out)
    return bool(index >= 0 and abs(out) < _DAY * sigma and _is_usual(habits[index], out, False))


@step
def _is_way_back(habits: Array, move: float) -> bool:
    """Whether it undoes much of a move that is being followed, and so is no habit of its own."""
    found = False
    for index in range(len(habits)):
        found |= habits[index]["horizon"] > 0 and 0.3 < -move / habits[index]["depth"] < 1.5
    return found


@step
def _note_rebounds(track: Record, habits: Array, bar: Record) -> None:
    """A bar can undo only what is left, so a release after a move has faded is no rebound."""
    for index in range(len(habits)):
        habit = habits[index]
        if habit["horizon"]:
            left = (track["level"] - bar["return"] - habit["anchor"]) / habit["depth"]
            share = min(-bar["return"] / habit["depth"], left, 1.0)
            habit["rebound"] = max(habit["rebound"], share)


@step
def _take_horizons(track: Record, habits: Array, bar: Record) -> None:
    track["due"] = 0
    for index in range(len(habits)):
        habit = habits[index]
        while 0 < habit["horizon"] < len(HORIZONS):
            due = habit["began"] + HORIZONS[habit["horizon"]]
            if due > bar["time"]:
                track["due"] = min(track["due"], due) if track["due"] else due
                break
            variance = max(track["variance"] - habit["variance"], 0.0) + bar["run_sigma"] ** 2
            remainder = track["level"] - habit["anchor"]
            if is_overdue(habit, remainder, variance):
                bar["habit"], track["away"] = OVERDUE, 0
            observe_remainder(habit, habit["horizon"], remainder, variance)
            habit["horizon"] = (habit["horizon"] + 1) % len(HORIZONS)


@inner
def _cross_break(track: Record, habits: Array, clocks: Clocks, bar: Record) -> bool:
    """A gap teaches nothing, but it may hold a habit's way out, as on Sunday at the rollover."""
    track["due"], track["away"], track["last"] = 0, 0, 0.0
    if bar["after"] == WEEKEND:
        track["week_began"] = bar["time"]
    for index in range(len(habits)):
        habits[index]["horizon"] = 0
    index, _ = _habit_at(track, habits, clocks, bar["time"], 0.0)
    if index < 0:
        return False
    habit, move, sigma = habits[index], bar["return"], np.float64(bar["run_sigma"])
    limit = size_limit(habit) + _MARGIN * sigma
    if is_undone(habit, False):
        sign = math.copysign(1.0, move if goes(habit, move) else -move)
        track["away"], track["sign"], track["whole"], track["owed"] = index + 1, sign, limit, limit
        habit["began"], habit["variance"] = bar["time"], track["variance"]
        habit["anchor"] = track["level"] - sign * limit
    wick = np.fmax(np.fmax(bar["upper_wick"], bar["lower_wick"]), 0.0)
    usual = is_undone(habit, True) if abs(move) < _DAY * sigma else track["away"] > 0
    return bool(usual and abs(move) + wick <= limit)


@inner
def _habit_at(
    track: Record, habits: Array, clocks: Clocks, time: int, move: float
) -> tuple[int, int]:
    """The strongest habit near that time of day, and how much later it is now; or -1 and 0."""
    found, found_apart, strongest = -1, 0, 0.0
    for index in range(len(habits)):
        habit = habits[index]
        apart = time_of_day_apart(clocks.offsets, habit["time"], time)
        if abs(apart) > _NEAR:
            continue
        if move and clocks_changed(clocks.offsets, habit["time"], time):
            # It now has two times, until a way out of its own kind shows which of them holds.
            returning = track["away"] == index + 1 and time - habit["began"] > _NEAR
            if returning or abs(move) < habit["size"] / 4 or not goes(habit, move):
                continue
        weight = strength(habit, time) * (_FAVOUR if is_undone(habit, True) else 1.0)
        if weight > strongest:
            found, found_apart, strongest = index, apart, weight
    return found, found_apart


@step
def _weakest(habits: Array, time: int) -> int:
    found, weakest = 0, math.inf
    for index in range(len(habits)):
        if strength(habits[index], time) < weakest:
            found, weakest = index, strength(habits[index], time)
    return found
