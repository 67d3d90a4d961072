"""The classifier's candidates: bars that passed the screen, and wait for their final evaluation.

A candidate is evaluated at its close, and again when enough later bars have come or its session
ends. The kernel here keeps the queue, and writes the networks' inputs for each evaluation.
"""

from typing import NamedTuple

import numpy as np

from jumpwatch.detector.features import SILENCE
from jumpwatch.detector.jit import Array, Record, inner, kernel, step
from jumpwatch.detector.marks import in_bad_print
from jumpwatch.detector.networks import inputs
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, MISSING, SILENT
from jumpwatch.detector.stages.base import CANDLE_SUMMARY, no_candle, summarise
from jumpwatch.detector.state_spec import Arrays, StateSpec, row_of

PROVISIONAL, FINAL, BAD_PRINT, WAY_BACK = range(4)
"""The occasions on which a candidate is evaluated. `WAY_BACK` stands for `PROVISIONAL` if the bar
may be the end of a bad print, and `BAD_PRINT` for `FINAL` if it turned out to be part of one."""
WAITING = inputs.AHEAD + 1
"""The most candidates that one symbol can have."""

_QUEUE = np.dtype(
    [
        ("queued", "i8"),  # Candidates so far. Those from `settled` on are waiting.
        ("settled", "i8"),
        ("recent", inputs.RECENT),
    ],
    align=True,
)
_BAR_FIELDS = [
    ("serial", "i8"),  # The bar's number among all that the engine has completed.
    ("time", "i8"),
    ("close", "f8"),
    ("return", "f8"),
    ("lm", "f8"),
    ("z", "f8"),
    *CANDLE_SUMMARY.descr,
    ("day_z", "f4"),
    ("trailing_z", "f4"),
    ("routine", "?"),
]
_CANDIDATE = np.dtype(
    [
        *_BAR_FIELDS,
        ("number", "i8"),  # Among its symbol's bars.
        ("sigma", "f4"),
        ("range_scale", "f4"),  # Zero if it is judged by closes alone.
        ("context", "f4", inputs.CONTEXT),
        ("bad_print", "?"),  # As an earlier release found, which kept no marks.
    ],
    align=True,
)
_EVALUATION = np.dtype(
    [
        *_BAR_FIELDS,
        ("source", "i8"),
        ("row", "i8"),
        ("cause", "i4"),
        ("place", "i2"),
        ("occasion", "i2"),
        ("ranged", "?"),
    ],
    align=True,
)


def _counters_are_sound(state: Arrays) -> bool:
    settled, queued = state["queue"]["settled"], state["queue"]["queued"]
    in_order = (settled >= 0) & (settled <= queued) & (queued <= 2**62)
    return bool((in_order & (queued - settled < WAITING)).all())


def _migrate(version: int, fields: Arrays) -> Arrays:
    return (_add_day_sigma, _add_ranges, _settle_round_trips)[version - 1](fields)


def _settle_round_trips(fields: Arrays) -> Arrays:
    """Version 3 followed them itself."""
    undone = fields.get("candidates.trip_bars", 0) + fields.get("candidates.bad_print", 0) > 0
    return fields | {"candidates.bad_print": np.broadcast_to(undone, fields["alerted"].shape)}


def _add_ranges(fields: Arrays) -> Arrays:
    """Version 2 knew only closes."""
    added = (0, 0), (0, 0), (0, inputs.CONTEXT - inputs.CLOSE_CONTEXT)
    return fields | {"candidates.context": np.pad(fields["candidates.context"], added)}


def _add_day_sigma(fields: Arrays) -> Arrays:
    """Version 1 had none, so its candidates take the local σ for it."""
    size = np.clip(np.abs(fields["candidates.z"]), 1, inputs.Z_LIMIT)
    added = np.zeros((*size.shape, inputs.CLOSE_CONTEXT - inputs.FIRST_CONTEXT), np.float32)
    added[..., 0], added[..., 1] = 3 * (np.log(size) - 1.4), 0.7 * np.clip(size - 4, 0, 5)
    context = np.concatenate([fields["candidates.context"], added], axis=-1)
    return fields | {"candidates.day_z": fields["candidates.z"], "candidates.context": context}


CANDIDATES = StateSpec(
    "classifier",
    {"queue": _QUEUE, "candidates": row_of(WAITING, _CANDIDATE), "alerted": row_of(WAITING, "?")},
    version=4,
    defaults=dict.fromkeys(("queue.recent.wicks", "candidates.trailing_z"), np.nan)
    | no_candle("candidates"),
    migrate=_migrate,
    is_sound=_counters_are_sound,
)


def open_alerts(state: Arrays) -> Array:
    """For each place in each symbol's queue, whether it holds an alert that is not settled."""
    settled, queued = state["queue"]["settled"][:, None], state["queue"]["queued"][:, None]
    alerts: Array = state["alerted"] & ((np.arange(WAITING) - settled) % WAITING < queued - settled)
    return alerts


class Queues(NamedTuple):
    queue: Array
    candidates: Array
    look_ahead: int
    bars_per_day: int
    interval: int
    accepting: bool
    """If false, no bar becomes a candidate."""


class Evaluations(NamedTuple):
    """A row for each evaluation, with the networks' inputs."""

    candidates: Array
    windows: Array
    contexts: Array

    @classmethod
    def empty(cls, size: int) -> "Evaluations":
        return cls(
            np.empty(size, _EVALUATION),
            np.empty((size, inputs.STEPS, inputs.CHANNELS), np.float32),
            np.empty((size, inputs.CONTEXT), np.float32),
        )


@kernel
def advance(state: Queues, bars: Array, profiles: Array, out: Evaluations) -> tuple[int, int]:
    """Work until `bars` end or `out` is full. Gives the bars done, and the evaluations due."""
    due = 0
    for index in range(len(bars)):
        if due + WAITING + 2 > len(out.candidates):
            return index, due
        bar = bars[index]
        queue, waiting = state.queue[bar["row"]], state.candidates[bar["row"]]
        if bar["after"] > MISSING or bar["span"] > SILENCE:  # What they wait for never came.
            due = _settle(queue, waiting, bar, int(bar["after"] != SILENT), 0, out, due)
        if bar["after"] < FIRST:
            inputs.remember_bar(queue["recent"], bar, bar["after"] != ADJACENT)
        if bar["profile"] >= 0 and state.accepting:
            candidate, profile = waiting[queue["queued"] % WAITING], profiles[bar["profile"]]
            _copy_bar(bar, candidate)
            candidate["serial"], candidate["sigma"] = bar["serial"], profile["sigma"]
            candidate["number"] = queue["recent"]["count"] - 1
            candidate["bad_print"] = False
            context, occasion = candidate["context"], WAY_BACK if bar["undoes"] else PROVISIONAL
            candidate["range_scale"] = inputs.write_context(
                profile, bar, state.bars_per_day, state.interval, context
            )
            _evaluate(queue, waiting, queue["queued"], occasion, bar, out, due)
            queue["queued"] += 1
            due += 1
        if queue["settled"] < queue["queued"]:
            later_bars = min(bar["pending"], state.look_ahead)
            due = _settle(queue, waiting, bar, 0, later_bars, out, due)
    return len(bars), due


@inner
def _settle(
    queue: Record, waiting: Array, bar: Record, unseen: int, later: int, out: Evaluations, due: int
) -> int:
    """Give the final evaluation to each candidate that has at least `later` bars after it.

    `unseen` is 1 if `bar` is not yet among the recent ones.
    """
    latest = queue["recent"]["count"] - 1
    while (
        queue["settled"] < queue["queued"]
        and latest - waiting[queue["settled"] % WAITING]["number"] >= later
    ):
        candidate = waiting[queue["settled"] % WAITING]
        first = last = candidate["number"]
        while last <= latest and in_bad_print(bar["marks"], latest + unseen - last):
            last += 1
        inputs.erase_bars(queue["recent"], first, last - 1)
        occasion = BAD_PRINT if last > first or candidate["bad_print"] else FINAL
        _evaluate(queue, waiting, queue["settled"], occasion, bar, out, due)
        queue["settled"] += 1
        due += 1
    return due


@step
def _evaluate(
    queue: Record,
    waiting: Array,
    ticket: int,
    occasion: int,
    bar: Record,
    out: Evaluations,
    at: int,
) -> None:
    candidate, row = waiting[ticket % WAITING], out.candidates[at]
    _copy_bar(candidate, row)
    row["serial"], row["source"], row["row"] = candidate["serial"], bar["source"], bar["row"]
    row["cause"], row["place"], row["occasion"] = bar["place"], ticket % WAITING, occasion
    sigma, ranges = candidate["sigma"], candidate["range_scale"]
    row["ranged"] = ranges > 0
    inputs.write_window(queue["recent"], candidate["number"], sigma, ranges, out.windows[at])
    for index in range(inputs.CONTEXT):
        out.contexts[at, index] = candidate["context"][index]


@step
def _copy_bar(source: Record, target: Record) -> None:
    target["time"], target["close"] = source["time"], source["close"]
    target["return"], target["lm"], target["z"] = source["return"], source["lm"], source["z"]
    target["day_z"], target["trailing_z"] = source["day_z"], source["trailing_z"]
    target["routine"] = source["routine"]
    summarise(source, target)
