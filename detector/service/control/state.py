"""Mutes, stars, budgets, quiet hours and symbols: one document in the store, changed as a whole."""

import time
from collections.abc import Callable, Collection, Iterable

import msgspec
from msgspec.structs import asdict, replace

from jumpwatch.detector.bars import MAX_SYMBOL_LENGTH, matches_any, valid_symbol
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.times import DAY, SECOND, SPANS, format_time, parse_duration, parse_time

FORMAT = 1
MOST_MUTES, MOST_STARS = 100, 1000
USUAL_MUTE, LONGEST_MUTE = "4h", 365 * DAY


class Mute(msgspec.Struct, frozen=True):
    symbol: str
    """Names or patterns, with commas between them. Case plays no part."""
    since: str
    until: str

    def covers(self, symbol: str) -> bool:
        return matches_any(symbol.upper(), self.symbol.upper())


class Preferences(msgspec.Struct, frozen=True):
    """Of one person."""

    budget: float | None = None
    quiet_hours: str | None = None
    zone: str | None = None


class Control(msgspec.Struct):
    format: int = FORMAT
    mutes: list[Mute] = []
    """Some may have ended: see `muting`."""
    stars: list[str] = []
    people: dict[str, Preferences] = {}
    """As they apply, by the target's name."""
    started_with: dict[str, Preferences] = {}
    """As the flags and settings of each one's last start gave them."""
    follows: dict[str, bool] = {}
    """What `watch` is to follow beyond its arguments, or leave out despite them, oldest first."""
    arguments: list[str] | None = None
    """The names and patterns that `watch` was last started with."""

    def muting(self) -> list[Mute]:
        now = time.time_ns()
        return [mute for mute in self.mutes if parse_time(mute.until) > now]

    def mute(self, pattern: str, length: int) -> None:
        """From now on, in place of any mute with that pattern."""
        pattern = checked_symbol(pattern.strip())
        if not 0 < length <= LONGEST_MUTE:
            raise InputError(f"a mute must end in the future, within {LONGEST_MUTE // DAY} days")
        others = self._other_than(pattern)
        if len(others) >= MOST_MUTES:
            raise InputError(f"there are {MOST_MUTES} mutes, which is the most: unmute one first")
        now = time.time_ns() // SECOND * SECOND
        self.mutes = [*others, Mute(pattern, format_time(now), format_time(now + length))]

    def unmute(self, pattern: str) -> None:
        pattern = checked_symbol(pattern.strip())
        others = self._other_than(pattern)
        if len(others) == len(self.muting()):
            wider = next((f"; {m.symbol} covers it" for m in others if m.covers(pattern)), "")
            raise NotMuted(f"no mute has the pattern {pattern}{wider}")
        self.mutes = others

    def _other_than(self, pattern: str) -> list[Mute]:
        return [mute for mute in self.muting() if mute.symbol.upper() != pattern.upper()]

    def star(self, symbols: Iterable[str]) -> None:
        stars = {each.upper(): each for each in (*self.stars, *map(checked_symbol, symbols))}
        if len(stars) > MOST_STARS:
            raise InputError(f"at most {MOST_STARS:,} symbols can have a star")
        self.stars = sorted(stars.values())

    def unstar(self, symbols: Iterable[str]) -> None:
        gone = {checked_symbol(each).upper() for each in symbols}
        self.stars = [each for each in self.stars if each.upper() not in gone]

    def enrol(self, name: str, given: Preferences) -> None:
        """At a start. The latest word stands: a flag counts if it differs from the last start's."""
        before = self.started_with.get(name, Preferences())
        changed = {key: new for key, new in asdict(given).items() if new != getattr(before, key)}
        self.people[name] = replace(self.people.get(name, given), **changed)
        self.started_with[name] = given

    def keep_people(self, names: Collection[str]) -> None:
        """For a notifier that has the store to itself, and so knows who is no longer notified."""
        for name in self.people.keys() - set(names):
            del self.people[name], self.started_with[name]

    def prefer(self, names: Iterable[str], **changes: float | str | None) -> None:
        """For those people, or for all."""
        for name in self.named(names):
            self.people[name] = replace(self.people[name], **changes)

    def named(self, names: Iterable[str]) -> list[str]:
        if not self.people:
            raise InputError("no person is notified from this store: start with --to first")
        if unknown := [name for name in names if name not in self.people]:
            raise InputError(f"no person is called {unknown[0]}: see {', '.join(self.people)}")
        return list(names or self.people)


class NotMuted(InputError):
    pass


class Unreadable(InputError):
    pass


def checked_symbol(text: str) -> str:
    if not valid_symbol(text):
        raise InputError(
            f"a symbol or a pattern is 1 to {MAX_SYMBOL_LENGTH} printable characters, "
            f"unlike {text[: MAX_SYMBOL_LENGTH + 1]!r}"
        )
    return text


def mute_length(text: str) -> int:
    return parse_duration(text, SPANS)


async def read_control(store: Store) -> Control:
    return _decoded(await store.control.load(), store)


async def change_control(store: Store, change: Callable[[Control], None]) -> Control:
    """All or nothing. If another change comes between, `change` is called again."""

    def changed(stored: bytes | None) -> bytes:
        change(control := _decoded(stored, store))
        return msgspec.json.encode(control)

    return _decoded(await store.control.change(changed), store)


class _Header(msgspec.Struct):
    format: int


def _decoded(stored: bytes | None, store: Store) -> Control:
    try:
        if stored and msgspec.json.decode(stored, type=_Header).format > FORMAT:
            raise Unreadable("the mutes and stars in the store were written by a newer release")
        return msgspec.json.decode(stored, type=Control) if stored else Control()
    except msgspec.MsgspecError as error:
        raise Unreadable(
            f"the mutes and stars in the store are damaged ({error}): to start them afresh, "
            f"delete {store.control.where}"
        ) from None
