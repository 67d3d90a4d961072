"""What a short file cannot show by itself, and takes from files that are written like it."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from enum import IntEnum

from jumpwatch.replay.files.formats.tables import Row, Table
from jumpwatch.replay.files.parsing.date_order import Dates
from jumpwatch.replay.files.parsing.stamps import date_readings, is_calendar_stamp
from jumpwatch.replay.files.schema.layout import split_head

SHORT, _LENT = 20, 60
"""Rows."""


class Turn(IntEnum):
    """What has been seen of all the other files."""

    NOTHING = 0
    HEADS = 1
    DATES = 2


class Later(Exception):
    def __init__(self, turn: Turn) -> None:
        self.turn = turn
        """In which the file is to be read again."""


class Siblings:
    def __init__(self) -> None:
        self._rows: defaultdict[Hashable, list[Row]] = defaultdict(list)
        self._orders: defaultdict[Hashable, set[str]] = defaultdict(set)
        self._dates: defaultdict[Hashable, Dates] = defaultdict(Dates)
        self._consecutive: dict[Hashable, str | None] = {}

    def lend(self, table: Table) -> None:
        if len(rows := self._rows[_shape(table)]) < _LENT:
            rows += split_head(table)[1][:SHORT]

    def lengthened(self, table: Table) -> Table:
        """With the others' first rows in its head, from which columns and decimals are told."""
        return replace(table, head=[*table.head, *self._rows[_shape(table)]])

    def date_order(
        self, dates: Dates, owners: list[Hashable], day: str | None, turn: Turn
    ) -> str | None:
        """Its own; or the one that gives its path's `day`; or that of files with the same owner.

        The nearest owner comes first.
        """
        if not dates.texts:
            return None
        marks = re.sub(r"[\d\s]", "", min(dates.texts))
        keys = [(marks, owner) for owner in owners]
        fitting = dates.fitting()
        if day and len(dates.texts) == 1:
            own, named = date_readings(min(dates.texts)), date_readings(day).get("ymd")
            fitting = [order for order in fitting if own[order] == named] or fitting
        if len(fitting) == 1:
            for key in keys:
                self._orders[key].update(fitting)
            return fitting[0]
        if turn < Turn.DATES:
            for key in keys:
                self._dates[key].add(dates)
            raise Later(Turn.DATES)
        for key in keys:
            if len(known := self._orders[key].intersection(fitting)) == 1:
                return known.pop()
            if key not in self._consecutive:
                self._consecutive[key] = self._dates[key].order()
            if self._consecutive[key] in fitting:
                return self._consecutive[key]
        return dates.settled()


def _shape(table: Table) -> Hashable:
    header, data = split_head(table)
    names = tuple(tuple(cells) for _, cells in header)
    return table.facts.get("separator"), names, tuple(map(is_calendar_stamp, data[0][1][:20]))
