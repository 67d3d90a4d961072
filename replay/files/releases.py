"""Reads a calendar of scheduled releases from a table, an iCalendar, a URL or a frame."""

import asyncio
import io
import re
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.detector.releases import Impact, Release, Releases
from jumpwatch.replay.files.downloads import download, host_of, is_url, without_secrets
from jumpwatch.replay.files.event_lists import dated_rows
from jumpwatch.replay.files.formats.unpacking import DAMAGE, Source, open_source
from jumpwatch.replay.files.icalendars import icalendar_releases, is_icalendar
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.vocabulary import bare_label

MOST_BYTES, MOST_ROWS = 32 << 20, 200_000
_LONGEST_NAME = 120

_HEADINGS = {
    "event": "event eventname title release releasename indicator name summary subject description",
    "symbol": "symbol symbols ticker tickers sym tickersymbol pair instrument",
    "currency": "currency currencycode ccy cur country countrycode",
    "impact": "impact importance",
}
_COUNTRIES = {
    "": "all global world",
    "USD": "us usa unitedstates",
    "EUR": "eu ea ez emu euro eurozone euroarea de germany fr france it italy es spain",
    "GBP": "uk gb unitedkingdom",
    "JPY": "jp japan",
    "CHF": "ch switzerland",
    "CAD": "ca canada",
    "AUD": "au australia",
    "NZD": "nz newzealand",
    "CNY": "cn china",
}
_CURRENCIES = {name: code for code, names in _COUNTRIES.items() for name in names.split()}
_IMPACTS: dict[str, Impact | None] = {
    **dict.fromkeys(("high", "h", "3", "***", ""), Impact.HIGH),
    **dict.fromkeys(("medium", "moderate", "med", "m", "2", "**"), Impact.MEDIUM),
    **dict.fromkeys(("low", "l", "1", "*", "none"), Impact.LOW),
    **dict.fromkeys(("holiday", "non-economic"), None),  # Nothing is released.
}
_HINTS = {
    "give --date-order dmy or --date-order mdy": "write them as 2024-01-31",
    "give --encoding": "save it as UTF-8",
    " with --sheet": ", and save it alone",
}
"""Those flags are about bars, and do not reach the calendar."""


def read_releases(source: Any, zone: str | None = None) -> Releases:
    """From a path, an http, https or webcal URL, or a pandas or Polars frame.

    Times without an offset are in `zone`, or else in UTC. A URL that may answer later raises
    `ServerError`, and any other fault `InputError`.
    """
    if is_url(source):
        with ThreadPoolExecutor(1) as thread:  # This one may have an event loop, as in a notebook.
            return thread.submit(asyncio.run, load_releases(source, zone)).result()
    if isinstance(source, str | PathLike):
        with _failing_as(str(source)):
            return _from_file(Path(source), zone)
    with _failing_as(f"the {type(source).__name__}"):
        return _from_bytes(_as_table(source), zone)


async def load_releases(source: str, zone: str | None = None) -> Releases:
    """`read_releases` for an event loop, which it does not hold up."""
    if not is_url(source):
        return await asyncio.to_thread(read_releases, source, zone)
    with _failing_as(host_of(source), lambda text: without_secrets(text, source)):
        return await asyncio.to_thread(_from_download, await download(source, MOST_BYTES), zone)


@contextmanager
def _failing_as(name: str, blanked: Callable[[str], str] = str) -> Iterator[None]:
    try:
        yield
    except (InputError, *DAMAGE) as error:
        cause = blanked(getattr(error, "strerror", None) or str(error))
        for hint, ours in _HINTS.items():
            cause = cause.replace(hint, ours)
        kind = ServerError if isinstance(error, ServerError) else InputError
        raise kind(f"cannot read the releases in {name}: {cause}") from None


def _as_table(frame: Any) -> bytes:
    """As text, so that a frame is understood as its file would be."""
    if isinstance(frame, pd.DataFrame):
        return frame.to_csv(sep="\t").encode(errors="replace")
    if not hasattr(frame, "collect_schema"):
        raise InputError("give a path, a URL, or a pandas or Polars frame")
    flat = [name for name, kind in frame.collect_schema().items() if not kind.is_nested()]
    return str(frame.lazy().select(flat).collect().write_csv(separator="\t")).encode()


def _from_download(data: bytes, zone: str | None) -> Releases:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "releases")).write_bytes(data)
        return _from_file(path, zone)


def _from_file(path: Path, zone: str | None) -> Releases:
    with ExitStack() as stack:
        return _from_bytes(open_source(path, stack).open().read(MOST_BYTES + 1), zone)


def _from_bytes(data: bytes, zone: str | None) -> Releases:
    if len(data) > MOST_BYTES:
        raise InputError(f"it is larger than the limit of {MOST_BYTES >> 20} MiB")
    if re.match(rb"(?i)\s*<(!doctype|html|\?xml)", data):
        raise InputError("it is a web page or XML, and not a table or an iCalendar")
    try:
        zone = ReadOptions(tz=zone).tz or "UTC"
    except InputError:
        raise InputError(f"unknown zone {zone!r}: use a name like America/New_York") from None
    read = icalendar_releases if is_icalendar(data) else _table_releases
    rows = list(islice(read(data, zone), MOST_ROWS + 1))
    if len(rows) > MOST_ROWS:
        raise InputError(f"it has more than the limit of {MOST_ROWS:,} rows")
    if not rows:
        raise InputError("it holds no release")
    return Releases(Release(row.time, _name(row.name), *row[2:]) for row in rows)


def _table_releases(data: bytes, zone: str) -> Iterator[Release]:
    source = Source("releases", None, lambda: io.BytesIO(data), lambda: 1.0)
    columns = {name: headings.split() for name, headings in _HEADINGS.items()}
    table = dated_rows(source, columns, zone, most=MOST_ROWS)
    if "event" not in table:
        raise InputError("no column names the releases: head one `event`, `title` or `name`")
    names = ["line", "time", "whole_day", *columns]
    cells = (table[name].tolist() if name in table else [""] * len(table) for name in names)
    for line, time, whole_day, event, symbol, currency, impact in zip(*cells, strict=True):
        try:
            if event and (weight := _impact(impact)):  # Without a name there is nothing to say.
                yield Release(time, event, symbol, _currency(currency), weight, whole_day)
        except InputError as error:
            raise InputError(f"line {line} {error}") from None


@lru_cache(maxsize=4096)
def _name(text: str) -> str:
    """One line, without the control characters that a terminal would obey."""
    name = "".join(filter(str.isprintable, " ".join(text.split())))
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


@lru_cache(maxsize=256)
def _currency(text: str) -> str:
    label = bare_label(text)
    if label not in _CURRENCIES and not re.fullmatch("([a-z]{3}|usd[a-z])?", label):
        raise InputError(f"has {text[:40]!r} for a currency: write its code, such as USD")
    return _CURRENCIES.get(label, label.upper())


@lru_cache(maxsize=256)
def _impact(text: str) -> Impact | None:
    word = re.sub(r"[.,]0+$| (impact|volatility).*", "", text[:40].lower())
    if word not in _IMPACTS:
        raise InputError(f"has {text[:40]!r} for an impact: write high, medium or low, or 3 to 1")
    return _IMPACTS[word]
