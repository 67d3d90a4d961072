"""A partition's watermark: the latest stamp that its own symbol has followed with a later one.

It closes half-filled bars and settles the alerts of symbols that have gone silent. In a feed in
order of time each would happen anyway at the symbol's next bar, so the watermark decides only when.
A symbol that is far from it, as history is, counts as silent by how far the watermark moves on.

Wrong stamps cannot hold it. It ignores a symbol that is far ahead of those that still move it, and
it is set back if it has leapt away from a symbol that goes on.
"""

import numpy as np

from jumpwatch.detector.engine.resample import LEAP, NEVER, Schedule
from jumpwatch.detector.features import SILENCE
from jumpwatch.detector.jit import Record, inner, step
from jumpwatch.detector.sessions.grid import bar_number, locate

WATERMARK = np.dtype(
    [
        ("time", "i8"),
        ("number", "i8"),  # Of its bar, among all that the calendar has.
        ("breaks", "i8"),  # Those before it.
        ("steps", "i8"),  # How often it has entered a later bar.
        ("moved_by", "i8"),  # The stamp of the input that last moved it.
    ]
)


def new_watermark(*fields: int) -> Record:
    """Without `fields`, that of a partition which has had no bars."""
    return np.array([fields or (NEVER, NEVER, NEVER, 0, 0)], WATERMARK)[0]


@step
def advance(watermark: Record, state: Record, schedule: Schedule, time: int) -> None:
    """The symbol follows its last input with one at `time`."""
    if state["seen"] and state["time"] > watermark["time"] and not _is_ahead(state):
        watermark["steps"] += state["number"] > watermark["number"]
        _move(watermark, schedule, state["time"], state["segment"])
        watermark["moved_by"] = time


@step
def note_heard(watermark: Record, state: Record) -> None:
    """The symbol's input has been taken, and its silence counts from here."""
    own = min(state["number"], watermark["number"] + 1) if _is_ahead(state) else state["number"]
    state["heard"], state["watermark_steps"] = max(watermark["number"], own), watermark["steps"]


@step
def doubt_if_ahead(watermark: Record, state: Record, schedule: Schedule, stamp: int) -> None:
    """Ignore the symbol for a while if a stamp far before its own has since moved the watermark."""
    moved = watermark["moved_by"] != state["watermark_moved_by"]
    if moved and stamp - watermark["moved_by"] > LEAP * schedule.interval:
        state["ahead_until"] = state["bars"] + SILENCE


@step
def set_back_if_leapt(watermark: Record, state: Record, schedule: Schedule, time: int) -> None:
    """If the symbol was level with the watermark, which has since gone far in few steps."""
    if time < watermark["time"] and state["heard"] - state["number"] <= LEAP:
        segment = schedule.segments[locate(schedule.segments, time, state["segment"])]
        behind = watermark["number"] - bar_number(segment, time, schedule.interval)
        if behind > SILENCE * (watermark["steps"] - state["watermark_steps"] + 1):
            _move(watermark, schedule, time, state["segment"])
            watermark["moved_by"] = time


@step
def _is_ahead(state: Record) -> bool:
    return bool(state["bars"] < state["ahead_until"])


@inner
def _move(watermark: Record, schedule: Schedule, time: int, hint: int) -> None:
    segment = schedule.segments[locate(schedule.segments, time, hint)]
    watermark["time"], watermark["breaks"] = time, segment["breaks_before"]
    watermark["number"] = bar_number(segment, time, schedule.interval)
