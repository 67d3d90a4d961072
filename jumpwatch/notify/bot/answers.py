"""What the bot does for each command, and the lines that it answers with."""

import asyncio
import logging
import time
import unicodedata
from collections.abc import Awaitable, Callable, Sequence
from datetime import tzinfo
from typing import NamedTuple

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import MARKET
from jumpwatch.detector.market.overview import Overview
from jumpwatch.detector.market.reader import OverviewReader, known_symbols
from jumpwatch.detector.service.control.message_log import Line, read_lines
from jumpwatch.detector.service.control.state import (
    USUAL_MUTE,
    Control,
    Mute,
    Preferences,
    change_control,
    mute_length,
    read_control,
)
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.store.worker_reports import (
    Report,
    open_incidents,
    problems,
    warnings,
)
from jumpwatch.detector.times import DAY, HOUR, SECOND, SPANS, parse_duration, parse_time
from jumpwatch.notify.targets import Target
from jumpwatch.paging.hours import is_quiet
from jumpwatch.paging.wording import clock, counted, percent, sentence, span, zone_of

_HELP = [
    "/top 1h: the market, and what moved most in that time",
    "/status: health, budget, quiet hours and mutes",
    "/sent: the last messages, and what was held back, and why",
    f"/mute SOL* {USUAL_MUTE}: hear nothing of these symbols for so long",
    "/mute: list the mutes",
    "/unmute SOL*: end that mute",
]
_USUAL_SPAN = "1h"
_MOVERS, _LISTED = 10, 5
_PATIENCE = 60.0
_HARMLESS = {ord(each) + 0xFEE0: each for each in "*;`"}
"""Full-width twins that plain text has no need of."""


class Command(NamedTuple):
    name: str
    words: list[str]
    askers: list[Target]
    """The targets that send to its chat."""
    date: int
    """When it was sent, in seconds since the epoch."""


class _Asked(NamedTuple):
    """A command, with what all answers need."""

    words: list[str]
    people: dict[str, Preferences]
    zone: tzinfo | None
    control: Control
    store: Store


class Answers:
    def __init__(self, store: Store, zone: tzinfo | None) -> None:
        """`zone` is for those who have none of their own."""
        self._store, self._zone = store, zone

    async def to(self, command: Command) -> list[str]:
        log(logging.INFO, "the bot was asked", command=command.name, target=command.askers[0].name)
        if not (answer := COMMANDS.get(command.name)):
            return [f"There is no command {command.name}. Try one of these:", *_HELP]
        try:
            async with asyncio.timeout(_PATIENCE):
                control = Control() if answer is _help else await read_control(self._store)
                return await answer(self._asked(command, control))
        except self._store.errors:  # TimeoutError is among them.
            return ["The store does not answer. Try again later."]
        except InputError as error:
            return [f"Not done: {_plain(str(error))}."]

    async def to_stale(self, commands: Sequence[Command]) -> list[str]:
        zone, lines = self._asked(commands[0], Control()).zone, []
        for name, words, _, date in commands[-_LISTED:]:
            typed = f"/{name} {_plain(' '.join(words[:3]))}".rstrip()
            lines.append(f"{_when(date * SECOND, zone, ' %Z')} {typed}")
        return [
            f"jumpwatch was away, and has passed over {counted(len(commands), 'command')}. "
            "Send again what you still want.",
            *lines,
        ]

    def _asked(self, command: Command, control: Control) -> _Asked:
        """Messages give some characters of a symbol in full width, and people copy from them."""
        people = {
            each.name: control.people.get(each.name)
            or Preferences(each.budget, each.quiet_hours, each.zone)
            for each in command.askers
        }
        zone = zone_of(people[command.askers[0].name].zone) or self._zone
        words = [unicodedata.normalize("NFKC", each) for each in command.words]
        return _Asked(words, people, zone, control, self._store)


async def _help(asked: _Asked) -> list[str]:
    return ["jumpwatch sends its alerts here, and answers these:", *_HELP]


async def _mute(asked: _Asked) -> list[str]:
    if not asked.words:
        return [*_mutes(asked.control.muting(), asked.zone), f"To mute: /mute SOL* {USUAL_MUTE}"]
    pattern, *rest = asked.words
    length = mute_length(" ".join(rest).lower().removeprefix("for ") or USUAL_MUTE)
    known = sorted(await known_symbols(asked.store))
    control = await change_control(asked.store, lambda each: each.mute(pattern, length))
    mute = control.mutes[-1]
    lines = [f"Muted {_until(mute, asked.zone)}{_for_all(control)}."]
    if not (covered := list(filter(mute.covers, known))) and known:
        wider = Mute(f"{pattern}*", mute.since, mute.until)
        hint = f" Did you mean {_plain(wider.symbol)}?" * any(map(wider.covers, known))
        lines.append(f"But it matches no symbol of the market.{hint}")
    elif "*" in pattern or "?" in pattern:
        more = f" and {len(covered) - _LISTED:,} more" * (len(covered) > _LISTED)
        lines += [f"It covers {_plain(', '.join(covered[:_LISTED]))}{more}."] * bool(covered)
    return [*lines, f"To end it sooner: /unmute {_plain(pattern)}"]


async def _unmute(asked: _Asked) -> list[str]:
    if not (pattern := " ".join(asked.words)):
        mutes = asked.control.muting()
        example = [f"To end one: /unmute {_plain(each.symbol)}" for each in mutes[:1]]
        return [*_mutes(mutes, asked.zone), *example]
    control = await change_control(asked.store, lambda each: each.unmute(pattern))
    wider = [each for each in control.muting() if each.covers(pattern)]
    still = [f"It is still covered by {_until(each, asked.zone)}." for each in wider[:1]]
    return [f"Unmuted {_plain(pattern)}{_for_all(control)}.", *still]


async def _status(asked: _Asked) -> list[str]:
    workers = await asked.store.reports()
    found = dict.fromkeys([*problems(workers), *await asked.store.notifier_problems()])
    lines = [f"Problem: {_plain(each)}." for each in found] + _incidents(workers)
    lines = lines or ["All is well."]
    lines += (f"Warning: {_plain(each)}." for each in warnings(workers))
    lines += [_feed(workers)] if workers else []
    for name, own in asked.people.items():
        whose = f" of {name}" * (len(asked.people) > 1)
        budget = f"{own.budget:g} a day" if own.budget else "none, so every episode is sent"
        zone, now = zone_of(own.zone) or asked.zone, time.time_ns()
        hours = f"{own.quiet_hours} {clock(now, zone, '%Z')}" if own.quiet_hours else "none"
        hours += ", which is now" * is_quiet(own.quiet_hours, zone, now)
        lines += [f"Budget{whose}: {budget}.", f"Quiet hours{whose}: {hours}."]
    mutes = asked.control.muting()
    more = [f"And {len(mutes) - _LISTED} more: see /mute"] * (len(mutes) > _LISTED)
    return [*lines, *_mutes(mutes[:_LISTED], asked.zone), *more]


def _incidents(workers: Sequence[Report]) -> list[str]:
    now, lines = open_incidents(workers), []
    for event in [each.event for each in now.listed if not each.muted][:_LISTED]:
        name = "The feed" if event.symbol == MARKET else _plain(event.symbol)
        reason = str(event.reason).replace("unit_change", "in another unit")
        lines.append(f"{name}: {reason} for {span(now.seconds(event) * SECOND)}.")
    more = sum(now.counts.values()) - len(lines)
    return lines + [f"And {counted(more, 'more incident')}."] * (more > 0)


def _feed(workers: Sequence[Report]) -> str:
    text = counted(sum(each.symbols for each in workers), "symbol")
    if warming := sum(each.warming for each in workers):
        text += f", {warming:,} warming up"
    if stale := sum(each.stale for each in workers):
        text += f", {stale:,} without recent bars"
    if last := max((at for each in workers for at in each.last_bar_at.values()), default=0):
        text += f". The last bar came {span(round(max(time.time() - last, 0) * SECOND))} ago"
    return f"{text}." + " The market is closed." * (not any(w.market_open for w in workers))


async def _top(asked: _Asked) -> list[str]:
    length = parse_duration(" ".join(asked.words) or _USUAL_SPAN, SPANS)
    found, lines = await OverviewReader(asked.store).read(length), []
    for each in sorted(found, key=lambda each: -each.of):
        lines += ["", *[_plain(each.name)] * (len(found) > 1), *_movers(each, length, asked.zone)]
    return lines[1:] or ["No bars are stored yet."]


def _movers(market: Overview, length: int, zone: tzinfo | None) -> list[str]:
    """In the words of a market's message."""
    start, end = parse_time(market.start), parse_time(market.end)
    most, way = max((market.up, "up"), (market.down, "down"))
    first, last, took = _when(start, zone), _when(end, zone), end - start
    today = "today " * (" " in first and " " not in last)
    times = f"{first} to {today}{last} {clock(end, zone, '%Z')}"
    times += ", which is all that is stored" * (took < length)
    within = f"{round(took / HOUR)} h" if DAY < took < 4 * DAY else span(took)
    if market.watch_list:
        lines = [f"{most} of {market.of} {way} in {within}", f"From {times}."]
    else:
        move = f"Market {percent(market.change)} in {within}"
        lines = [f"{move} · {most:,} of {market.of:,} {way}", f"Median of all symbols, {times}."]
    return lines + [f"{_plain(e.symbol)} {percent(e.change)}" for e in market.symbols[:_MOVERS]]


async def _sent(asked: _Asked) -> list[str]:
    async def last(held: bool) -> list[str]:
        def wanted(line: Line) -> bool:
            return line.target in asked.people and bool(line.held) == held

        return [
            f"{_when(parse_time(line.time), asked.zone)} {_plain(line.title)}"
            + (f"\n  ↳ {_plain(line.reason or line.held)}" if line.held else "")
            for line in await read_lines(asked.store, _LISTED, held=held, wanted=wanted)
        ]

    sent, held = await last(held=False), await last(held=True)
    return [
        *(["Sent, newest first:", *sent] if sent else ["Nothing has been sent yet."]),
        *(["", "Held back:", *held] if held else ["Nothing has been held back."]),
    ]


def _mutes(mutes: Sequence[Mute], zone: tzinfo | None) -> list[str]:
    return [f"Muted: {_until(each, zone)}." for each in mutes] or ["Nothing is muted."]


def _until(mute: Mute, zone: tzinfo | None) -> str:
    return f"{_plain(mute.symbol)} until {_when(parse_time(mute.until), zone, ' %Z')}"


def _for_all(control: Control) -> str:
    return f", for all {len(control.people)} people who get alerts" * (len(control.people) > 1)


def _when(moment: int, zone: tzinfo | None, suffix: str = "") -> str:
    """With as much of its date as it takes."""
    now = time.time_ns()
    day = "%a " if abs(moment - now) < 6 * DAY else "%Y-%m-%d "
    is_today = clock(moment, zone, "%Y%j") == clock(now, zone, "%Y%j")
    return clock(moment, zone, f"{day * (not is_today)}%H:%M{suffix}")


def _plain(text: str) -> str:
    """Even in plain text, Telegram makes links of mentions, commands and addresses."""
    return sentence(text).translate(_HARMLESS)


COMMANDS: dict[str, Callable[[_Asked], Awaitable[list[str]]]] = {
    "mute": _mute,
    "unmute": _unmute,
    "status": _status,
    "top": _top,
    "sent": _sent,
    "help": _help,
    "start": _help,
}
