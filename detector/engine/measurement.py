"""Stage two: update each symbol's statistics, and pick the bars that deserve a verdict."""

import math
from typing import NamedTuple

import numpy as np

from detector.compiled import Array, Record, kernel, prefetch, step
from detector.networks import inputs
from detector.sessions.grid import ADJACENT, FIRST, MISSING
from detector.statistics.gaps import BREAKS, judge_gap, traded_sigma
from detector.statistics.lee_mykland import BIPOWER, update_bipower
from detector.statistics.time_of_day import observe_slot, refit_factors
from detector.statistics.volatility import (
    SIGMA_PER_MEAN,
    VOLATILITY,
    local_sigma,
    observe_tick,
    staleness,
    update_volatility,
)

SCREEN = 2.6
"""Only a return of more local σ than this reaches the networks."""
WARM_RETURNS, WARM_MOVES = 48, 12
"""A symbol is judged once it has this many returns, and this many that are not zero."""
_BAD_PRINT_SIZE, _BAD_PRINT_REMAINDER = 3.5, 0.25

FIRST_LOOK, SECOND_LOOK, BAD_PRINT = range(3)
WAITING = inputs.AHEAD + 1
"""The most bars of one symbol that can wait for their second look."""

TRACK = np.dtype(
    [
        ("close", "f8"),
        ("log_close", "f8"),
        ("last_return", "f8"),
        ("last_z", "f8"),
        ("day", "i8"),
        ("since_break", "i8"),
        ("spread", "f8"),  # Of the time-of-day factors.
        ("queued", "i8"),  # Candidates so far. Those from `settled` on are waiting.
        ("settled", "i8"),
        ("bipower", BIPOWER),
        ("volatility", VOLATILITY),
        ("breaks", BREAKS),
        ("recent", inputs.RECENT),
    ],
    align=True,
)
_SCALAR_BYTES = TRACK.itemsize - inputs.RECENT["bars"].itemsize

_CANDIDATE_FIELDS = [
    ("serial", "i8"),  # The bar's number among all that the engine has emitted.
    ("time", "i8"),
    ("close", "f8"),
    ("return", "f8"),
    ("lm", "f8"),
    ("z", "f8"),
]
CANDIDATE = np.dtype(
    [*_CANDIDATE_FIELDS, ("number", "i8"), ("sigma", "f8"), ("context", "f4", inputs.CONTEXT)],
    align=True,
)
LOOK = np.dtype(
    [*_CANDIDATE_FIELDS, ("source", "i8"), ("row", "i8"), ("place", "i4"), ("look", "i4")],
    align=True,
)


class Tracks(NamedTuple):
    """The state of stage two, a row for each symbol."""

    tracks: Array
    bipower: Array
    slots: Array
    candidates: Array


class Rules(NamedTuple):
    prior: Array
    scratch: Array
    bars_per_day: int
    look_ahead: int
    screen: float
    screen_on_lm: bool


class Looks(NamedTuple):
    """Output buffers: a row for each verdict to be given, with the networks' inputs."""

    looks: Array
    windows: Array
    contexts: Array
    filled: Array


@kernel
def measure(state: Tracks, rules: Rules, bars: Array, first_serial: int, out: Looks) -> int:
    """Work through `bars` until they end or `out` is full, and give how many were done."""
    for index in range(len(bars)):
        if out.filled[0] + WAITING + 2 > len(out.looks):
            return index
        _fetch_ahead(state, bars, index)
        bar = bars[index]
        track, slots = state.tracks[bar["row"]], state.slots[bar["row"]]
        waiting = state.candidates[bar["row"]]
        if bar["after"] > MISSING:  # In case the session's last bar never came.
            _settle(track, waiting, bar, 0, out)
        if bar["after"] == FIRST or bar["day"] != track["day"]:
            track["spread"] = refit_factors(slots, rules.prior, rules.scratch)
            track["day"] = bar["day"]

        log_close = math.log(bar["close"])
        bar["return"] = bar["lm"] = bar["z"] = bar["sigma"] = math.nan
        bar["score"], bar["probability"], bar["flag"], bar["regime"] = math.nan, 0.0, False, False
        bar["warm"] = is_warm(track["volatility"]["count"], track["volatility"]["moves"])
        if bar["after"] == ADJACENT:
            bar["return"] = log_close - track["log_close"]
            bar["lm"] = update_bipower(track["bipower"], state.bipower[bar["row"]], bar["return"])
            _ordinary_bar(track, slots, waiting, rules, bar, first_serial + index, out)
        elif bar["after"] != FIRST:
            bar["return"] = log_close - track["log_close"]
            _gap_bar(track, slots, rules, bar)
        track["close"], track["log_close"] = bar["close"], log_close
        if track["settled"] < track["queued"]:
            _settle(track, waiting, bar, 0 if bar["ends_session"] else rules.look_ahead, out)
    return len(bars)


@step
def _fetch_ahead(state: Tracks, bars: Array, index: int) -> None:
    """A market's state outgrows the cache, so ask for it a few bars before it is needed."""
    far, near = bars[min(index + 8, len(bars) - 1)], bars[min(index + 4, len(bars) - 1)]
    for offset in range(0, _SCALAR_BYTES + 64, 64):
        prefetch(state.tracks, far["row"], offset)
    prefetch(state.slots, far["row"], far["slot"] * state.slots.itemsize)
    track = state.tracks[near["row"]]
    newest = track["recent"]["count"] % inputs.STEPS
    prefetch(state.tracks, near["row"], _SCALAR_BYTES + 12 * newest)
    prefetch(state.bipower, near["row"], 8 * (track["bipower"]["returns"] % state.bipower.shape[1]))


@step
def is_warm(returns: int, moves: int) -> bool:
    return returns >= WARM_RETURNS and moves >= WARM_MOVES


@step
def _ordinary_bar(
    track: Record, slots: Array, waiting: Array, rules: Rules, bar: Record, serial: int, out: Looks
) -> None:
    volatility, slot = track["volatility"], slots[bar["slot"]]
    factor, log_return = slot["factor"], bar["return"]
    observe_tick(volatility, bar["close"] - track["close"])
    sigma = local_sigma(volatility, factor, track["close"])
    widening = factor * staleness(volatility)
    adjusted = log_return / widening
    if bar["warm"]:
        bar["sigma"] = sigma * widening
    z = adjusted / sigma
    inputs.remember_bar(track["recent"], adjusted, factor, False)
    track["since_break"] += 1

    remainder = log_return + track["last_return"]
    if (
        abs(track["last_z"]) > _BAD_PRINT_SIZE
        and abs(remainder) < _BAD_PRINT_REMAINDER * abs(track["last_return"])
        and not rules.screen_on_lm
    ):
        z = remainder / (factor * sigma)
        _withdraw_bad_print(track, waiting, bar, out)
        track["last_z"] = 0.0
    else:
        track["last_z"] = z
        if (
            abs(bar["lm"]) > rules.screen
            if rules.screen_on_lm
            else (bar["warm"] and abs(z) >= rules.screen)
        ):
            candidate = waiting[track["queued"] % WAITING]
            bar["z"] = z
            _copy_bar(bar, candidate)
            candidate["serial"], candidate["sigma"] = serial, sigma
            candidate["number"] = track["recent"]["count"] - 1
            context = candidate["context"]
            inputs.write_market_context(volatility, z, sigma, track["close"], context)
            inputs.write_session_context(
                slot, track["spread"], rules.bars_per_day, track["since_break"], context
            )
            _look(track, waiting, track["queued"], FIRST_LOOK, bar, out)
            track["queued"] += 1
    bar["z"], track["last_return"] = z, log_return

    # The level must be slow against a session, or it would absorb the pattern itself.
    level = volatility["slow"] if rules.bars_per_day < 300 else volatility["steady"]
    if update_volatility(volatility, z, sigma, factor) and bar["warm"]:
        observe_slot(slots, bar["slot"], abs(z) * sigma * factor / level)


@step
def _gap_bar(track: Record, slots: Array, rules: Rules, bar: Record) -> None:
    volatility, factor = track["volatility"], slots[bar["slot"]]["factor"]
    sigma = local_sigma(volatility, factor, track["close"])
    z = 0.0
    if bar["warm"]:
        traded = traded_sigma(slots, bar["slot"], bar["span"], sigma) * staleness(volatility)
        session = SIGMA_PER_MEAN * volatility["slow"] * math.sqrt(rules.bars_per_day)
        z = bar["z"] = judge_gap(track["breaks"], bar["after"], bar["return"], traded, session)
    inputs.remember_bar(track["recent"], min(max(z, -8.0), 8.0) * sigma, factor, True)
    if bar["after"] != MISSING:
        track["since_break"] = 0
    track["last_z"], track["last_return"] = z, bar["return"]
    volatility["flat_run"] = volatility["flat_run"] + 1 if bar["return"] == 0 else 0


@step
def _withdraw_bad_print(track: Record, waiting: Array, bar: Record, out: Looks) -> None:
    """This bar undoes the one before, so neither is a jump."""
    inputs.erase_bad_print(track["recent"])
    newest = track["queued"] - 1
    if newest >= track["settled"] and (
        waiting[newest % WAITING]["number"] == track["recent"]["count"] - 2
    ):
        _look(track, waiting, newest, BAD_PRINT, bar, out)
        track["queued"] = newest


@step
def _settle(track: Record, waiting: Array, bar: Record, later_bars: int, out: Looks) -> None:
    """Give the second look to each candidate that has at least `later_bars` bars after it."""
    while track["settled"] < track["queued"]:
        if (
            track["recent"]["count"] - 1 - waiting[track["settled"] % WAITING]["number"]
            < later_bars
        ):
            return
        _look(track, waiting, track["settled"], SECOND_LOOK, bar, out)
        track["settled"] += 1


@step
def _look(track: Record, waiting: Array, ticket: int, kind: int, bar: Record, out: Looks) -> None:
    candidate, at = waiting[ticket % WAITING], out.filled[0]
    out.filled[0] += 1
    look = out.looks[at]
    _copy_bar(candidate, look)
    look["serial"], look["source"], look["row"] = candidate["serial"], bar["source"], bar["row"]
    look["place"], look["look"] = ticket % WAITING, kind
    inputs.write_window(track["recent"], candidate["number"], candidate["sigma"], out.windows[at])
    for index in range(inputs.CONTEXT):
        out.contexts[at, index] = candidate["context"][index]


@step
def _copy_bar(source: Record, target: Record) -> None:
    target["time"], target["close"] = source["time"], source["close"]
    target["return"], target["lm"], target["z"] = source["return"], source["lm"], source["z"]
