"""The inputs and the result of choosing a file's calendars."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.assignment import Assignment
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.rows import Rows


class TimeFacts(NamedTuple):
    """What is known of a file's times before its hours are looked at."""

    interval: int
    closing: bool | None
    epoch: bool
    stated_zone: str | None
    """Named in the file, for times without an offset."""
    typed_zone: str | None
    """That of a column of timestamps."""
    naive: bool = False
    """Some have no offset."""
    one_clock: bool = True
    """The symbols share their files, and so a zone."""


class RowSource(Protocol):
    """Rows that may be too many for memory."""

    counts: Array
    """By symbol."""
    whole: Rows | None
    """All of them, if they are in memory."""

    def parts(self, marked: Array | None = None) -> Iterator[Rows]:
        """They hold at least the rows of the marked symbols."""
        ...


@dataclass
class CalendarChoice:
    calendars: list[str]
    """By symbol."""
    zones: list[str] = field(default_factory=list)
    """In which times without an offset were read, that of the busiest symbol first."""
    closing: bool = False
    notes: list[str] = field(default_factory=list)


def named_calendars(symbols: list[str], options: ReadOptions) -> list[str | None]:
    given = Assignment.parse(options.calendar) if options.calendar else Assignment(None)
    return list(map(given.calendar_of, symbols))


def busiest(symbols: Array, counts: Array) -> Array:
    """Of the marked symbols, marks only the one with most rows."""
    found: Array = np.arange(len(counts)) == np.where(symbols, counts, -1).argmax()
    return found
