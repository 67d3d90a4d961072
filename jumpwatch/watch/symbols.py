"""`follow` and `unfollow`: changes to the symbols of `watch`, which are kept in its database."""

import logging
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from functools import partial

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.control.state import (
    Control,
    change_control,
    checked_symbol,
    read_control,
)
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.store.sqlite.database import never_ran
from jumpwatch.detector.service.store.sqlite.store import SqliteStore
from jumpwatch.replay.vendors.amendments import Amendments, fits
from jumpwatch.replay.vendors.backfill import some_of
from jumpwatch.replay.vendors.connectors import spelled
from jumpwatch.replay.vendors.selection import Selection, is_pattern

MOST_NAMES, MOST_PATTERNS = 1000, 100


async def enrol(store: SqliteStore, selection: Selection) -> Amendments:
    """At a start. The latest word stands, so an argument that is new undoes its `unfollow`."""

    def change(control: Control) -> None:
        before = selection.symbols if control.arguments is None else control.arguments
        new = {each.upper() for each in selection.symbols if each not in before}
        control.follows = {w: on for w, on in control.follows.items() if on or w.upper() not in new}
        control.arguments = list(selection.symbols)

    amendments = Amendments((await change_control(store, change)).follows)
    if amendments.words:
        words = {"follow": some_of(amendments.added), "unfollow": some_of(amendments.dropped)}
        log(logging.INFO, "commands have changed the symbols; see `jumpwatch follow`", **words)
    if left_out := some_of([s for s in selection.named if not amendments.follows(s, True)]):
        log(logging.WARNING, f"leaving out {left_out} after `unfollow`; `follow` undoes that")
    return amendments


async def follow(store: SqliteStore, typed: Sequence[str]) -> list[str]:
    """Gives them as the vendor spells them."""
    words = await _spelled(store, typed)
    await change_control(store, partial(_say, words, True))
    return words


async def unfollow(store: SqliteStore, typed: Sequence[str]) -> list[str]:
    """Gives what was followed, and no longer is. If one of them is not, nothing changes."""
    words, taken_up = await _spelled(store, typed), await store.journal.followed()
    leaving: list[str] = []

    def change(control: Control) -> None:
        before = _followed(control, taken_up)
        names = set(before)  # `watch` cannot write meanwhile, so a name is not matched with each.
        for word in words:
            if word not in names and not any(fits(each, word) for each in before):
                hint = "".join(f"; did you mean {s}?" for s in get_close_matches(word, before, 1))
                raise InputError(f"{word} is not followed, so nothing was changed{hint}")
        _say(words, False, control)
        if not (after := set(_followed(control, taken_up))):
            raise InputError("no symbol would be left: follow another first, or stop `watch`")
        leaving[:] = [each for each in before if each not in after]

    await change_control(store, change)
    return leaving


async def reset(store: SqliteStore) -> None:
    await change_control(store, lambda control: control.follows.clear())


async def origins(store: SqliteStore) -> list[tuple[str, str]]:
    """Each symbol and pattern that is followed or left out, with why."""
    control, heard = await read_control(store), _symbols(await store.journal.with_bars())
    amendments = Amendments(control.follows)

    def origin(word: str) -> str:
        has_bars = any(fits(s, word) for s in heard) if is_pattern(word) else word in heard
        added = is_pattern(word) or amendments.follows(word, False)
        source = "follow" if added else "the arguments"
        return f"followed, by {source}" + "; no bars yet" * (not has_bars)

    followed = _followed(control, await store.journal.followed())
    left_out = ((word, "left out, by unfollow") for word in sorted(amendments.dropped))
    return [*((word, origin(word)) for word in followed), *left_out]


def _followed(control: Control, taken_up: Collection[str]) -> list[str]:
    """With what `watch` has not yet taken up, or could not."""
    amendments = Amendments(control.follows)
    named = (each for each in control.arguments or () if not is_pattern(each))
    kept = (each for each in (*_symbols(taken_up), *named) if amendments.follows(each, True))
    return sorted({*kept, *amendments.added})


def _symbols(series: Collection[str]) -> set[str]:
    return {split_series(each)[0] for each in series}


def _say(words: Sequence[str], follow: bool, control: Control) -> None:
    control.follows = Amendments(control.follows).then(words, follow).words
    patterns = sum(map(is_pattern, control.follows))
    if patterns > MOST_PATTERNS or len(control.follows) - patterns > MOST_NAMES:
        raise InputError(
            f"`follow` and `unfollow` keep at most {MOST_NAMES:,} names and {MOST_PATTERNS} "
            "patterns: use a pattern, or start afresh with `jumpwatch follow --reset`"
        )


async def _spelled(store: SqliteStore, typed: Sequence[str]) -> list[str]:
    if not (vendor := await store.journal.vendor()):
        raise never_ran(store.database.path.parent)
    for symbol, venue in map(split_series, typed):
        if venue:
            raise InputError(f"a symbol is followed at all venues or none: give {symbol} alone")
    words = spelled(vendor, list(map(checked_symbol, typed)))
    return list(dict.fromkeys(map(checked_symbol, words)))
