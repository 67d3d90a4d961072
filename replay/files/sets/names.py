"""What the paths of files say: the symbol, and perhaps the interval and the date.

Dates, intervals, counters and words such as `data` are taken out of each folder's and file's name.
The symbol is the innermost name that has anything left.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote, unquote

from jumpwatch.replay.files.parsing.numbers import is_nothing
from jumpwatch.replay.files.parsing.symbols import as_symbol, stem_of, symbol_in
from jumpwatch.replay.files.parsing.vocabulary import MONTHS, is_venue, may_be_venue, role_of

_YEAR, _MONTH, _DAY = r"(?:19[6-9]\d|20[0-6]\d)", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_MONTH_NAME = f"(?i:{'|'.join(sorted(MONTHS, key=len, reverse=True))})"
_NO_TICKER = "(?![A-Z]{3})"  # NOV and MAR are tickers too.
_CLOCK = r"(?:T?\d{2,6}Z?|[T_ -]\d\d(?:[-:_.]\d\d){1,2}Z?|[_ ](?!00)[0-2]\d[0-5]\d00|_0{6})"
_DATE = re.compile(
    rf"(?<!\d)(?:{_YEAR}([-_.]?){_MONTH}\1{_DAY}{_CLOCK}?|{_YEAR}([-_.])\d\d?\2\d\d?"
    rf"|\d\d?([-_.])\d\d?\3(?:{_YEAR}|\d\d)|{_DAY}{_DAY}{_YEAR}|{_YEAR}[-_.]{_MONTH}"
    rf"|(?<![A-Za-z])(?:(?:\d\d?[-_ ]?|{_NO_TICKER}){_MONTH_NAME}[-_ ]?{_YEAR}"
    r"|1\d{9}(?:\d{3})?)"
    rf"|{_YEAR}[-_ ]?(?:{_NO_TICKER}{_MONTH_NAME}|[QHW]\d\d?)(?![A-Za-z]))(?!\d)"
    r"(?:[-_ ]to(?=[-_ ]\d))?"
)
_SHORT_DATE = re.compile(rf"(?<=.)[-_ ][12]\d{_MONTH}{_DAY}$")
_PERIOD = "M(?:[1-6]|1[025]|[23]0)|H(?:[1-468]|12)|[DW]1"
"""MetaTrader's. M24 is a futures month."""
_APART = r"(?<![^-_ .,(])(?:{})(?![^-_ .,)])"
_INTERVAL = re.compile(
    _APART.format(
        r"\d{1,3}[-_ ]?(?:[smhdwHDW]|(?i:sec|second|min|minute|hr|hour|day|wk|week|mo|month)s?)"
        rf"|(?<=[-_ ])(?:{_PERIOD}|\d\d?M)|(?i:daily|hourly|weekly|monthly)|[Mm]inutes?"
    )
)
_FILLER = re.compile(
    r"(?<![^-_ .])(?:[Pp]art|[Cc]hunk|[Ss]hard|[Bb]atch|[Pp]age|[Ff]ile|[Dd]ata|[Ee]xport)"
    r"(?:[-_ .]?\d+(?:-[0-9a-f]{8}-.*)?)?(?![^-_ .])|[0-9a-f]{8}-?(?:[0-9a-f]{4}-?){3}[0-9a-f]{12}|"
    + _APART.format(r"[Pp]rices?|[Bb]ars|[Cc]andles|klines|(?i:ohlcv?)|[Hh]istory|snappy|zstd")
)
_NUMBER = rf"{_YEAR}{_MONTH}?|\d{{1,3}}"
_NUMBERED = re.compile(rf"^{_YEAR}{_MONTH}?[-_ ]+(?=\D)|(?:[-_ ]+(?:\d{{1,5}}|{_NUMBER}))+$")
_TICKER_FIRST = re.compile(rf"([A-Z^][A-Z0-9^=.-]*)[_ ](?:(?!\d{{6}}(?!\d))\d|(?:{_PERIOD})(?!\d))")
_HIVES_NULL = "__HIVE_DEFAULT_PARTITION__"
_PERIODS = {"year", "quarter", "month", "week", "hour", "interval", "freq", "timeframe", "part"}


def interval_in(path: Path) -> str:
    """As it is written, or nothing."""
    found = (_INTERVAL.search(part.rpartition("=")[2]) for part in _parts(path)[::-1])
    return next((each[0].lower() for each in found if each), "")


def date_in(path: Path) -> str | None:
    """The last day that it names, year first, even over three folders."""
    text = re.sub(r"(?i)\b(year|month|day)=", "", "/".join(_parts(path)))
    days = re.findall(
        rf"(?<!\d)({_YEAR})(?:([-_./])(\d\d?)\2(\d\d?)|({_MONTH})({_DAY}))(?!\d)", text
    )
    return "-".join(filter(str.isdigit, days[-1])) if days else None


def rough_symbol(path: Path) -> str:
    """What one path suggests by itself. Files of one symbol have it in common."""
    return next((each for each in map(_remainder, _parts(path)[::-1]) if len(each) > 2), "")


def partitions_in(path: Path) -> dict[str, str]:
    """From folders such as `symbol=BRK%2FB`. `ES=F` and `EURUSD=X` are tickers."""
    pairs = (name.partition("=") for name in os.path.abspath(path).split(os.sep)[:-1])
    return {
        key: unquote(text)
        for key, _, text in pairs
        if text and not (key.isupper() and text in ("F", "X"))
    }


def venue_in(path: Path, wanted: str | None) -> tuple[str | None, str, bool]:
    """The key and the value of a folder such as `venue=kraken`, and whether that is in doubt."""
    values = partitions_in(path)
    keys = [wanted] if wanted else [*filter(is_venue, values), *filter(may_be_venue, values)]
    if not (key := next((each for each in keys if each in values), None)):
        return None, "", False
    venue = values[key].strip()
    absent = is_nothing(venue) or venue == _HIVES_NULL
    return key, "" if absent else as_symbol(venue).replace("@", "_"), not (wanted or is_venue(key))


def without_venue(path: Path, venue: str, in_doubt: bool) -> Path:
    """`BTC_kraken.csv` and `BTC/venue=kraken/0.csv` hold `BTC`. A bare word in doubt stays."""
    word = rf"(?i)^[^=]+={re.escape(quote(venue))}$|^[^=]+={re.escape(venue)}$"
    word += "" if in_doubt else f"|{_APART.format(re.escape(venue))}"
    parts = os.path.abspath(path).split(os.sep)
    kept = [
        _trimmed(re.sub(word, "", stem)) or "data" if re.search(word, stem) else part
        for part, stem in zip(parts, map(stem_of, parts), strict=True)
    ]
    return Path(os.sep.join(kept)) if venue else path


def symbols_in(paths: Sequence[Path], symbol_key: str | None = None) -> list[str]:
    """One for each path. `symbol_key` names the symbol in folders such as `id=AAPL`."""
    if len(paths) == 1 and not _names_a_part(paths[0]):
        stem = _parts(paths[0])[-1]
        undated = _DATE.search(stem) and _trimmed(_DATE.sub("", stem))
        return [_partition(paths[0], symbol_key) or symbol_in(undated or paths[0].name)]
    names = [list(map(_remainder, _parts(path)[::-1])) for path in paths]
    _drop_numbering(names)
    left = [[name for name in each if name] or ["bars"] for each in names]
    # A name that recurs in the folders of several tickers is no symbol.
    folders: defaultdict[str, set[str]] = defaultdict(set)
    for name, *outer in left:
        folders[name].update(filter(_is_ticker, outer[:1]))
    chosen = [
        outer[0] if outer and len(folders[name]) > 1 and not _is_ticker(name) else name
        for name, *outer in left
    ]
    chosen = _without_common_words(chosen)
    files = Counter(chosen)
    one_folder = len({os.path.abspath(path.parent) for path in paths}) == 1
    for at, (path, name) in enumerate(zip(paths, chosen, strict=True)):
        # An only `oil_prices.csv` is no part of anything, nor is `daily.csv` beside `prices.csv`.
        stem = stem_of(path.name)
        only = files[name] == 1 and name == _remainder(stem) and not _DATE.search(stem)
        if not _is_ticker(name) and (only or (one_folder and stem.isalpha())):
            chosen[at] = symbol_in(path.name)
    pairs = zip(paths, chosen, strict=True)
    return [_partition(path, symbol_key) or as_symbol(name) for path, name in pairs]


def longer_names(paths: Sequence[Path], symbol: str) -> list[str]:
    """For files that got one symbol, and hold several series: by their folders, or their stems."""
    names = [[_trimmed(_DATE.sub("", part)) for part in _parts(path)] for path in paths]
    common = set(names[0]).intersection(*names)
    folders = [
        "/".join(n for n in each[:-1] if n not in common and _remainder(n)) for each in names
    ]
    if len({*folders}) == 1:
        return [as_symbol(each[-1] or symbol) for each in names]
    longer = (each if symbol in each else f"{each}/{symbol}".lstrip("/") for each in folders)
    return [as_symbol(each[-64:]) for each in longer]


def _parts(path: Path) -> list[str]:
    return list(map(stem_of, os.path.abspath(path).split(os.sep)[1:]))


def _is_ticker(name: str) -> bool:
    return name == name.upper()


def _names_a_part(path: Path) -> bool:
    """Whether a file by itself shows that it is a piece of something."""
    *folders, stem = _parts(path)
    folder = next(filter(None, (_remainder(f) for f in folders[::-1] if not f.isdigit())), "")
    if _remainder(stem) and not re.fullmatch(_NUMBER, stem):
        short = re.search(rf".[-_ ]{_YEAR}{_MONTH}?$", stem) or _SHORT_DATE.search(stem)
        return bool(short or _DATE.search(stem))
    return bool(re.search(r"\d", stem)) and _is_ticker(folder)


def _partition(path: Path, symbol_key: str | None) -> str | None:
    values = partitions_in(path)
    keys = sorted((role_of(key)[1], key) for key in values if role_of(key)[0] == "symbol")
    key = symbol_key if symbol_key in values else keys[0][1] if keys else None
    return as_symbol(values[key]) if key else None


@lru_cache(maxsize=1 << 12)
def _remainder(name: str) -> str:
    key, equals, value = name.partition("=")
    if equals and (role_of(key)[0] == "time" or key.lower() in _PERIODS) and value != "F":
        return ""
    if equals and key.islower():
        return unquote(value)
    name = _SHORT_DATE.sub("", name) if not _DATE.search(name) else name
    if found := _TICKER_FIRST.match(name):
        name = found[1]
    for pattern in (_DATE, _INTERVAL, _FILLER):
        name = _trimmed(pattern.sub("", name))
    return _NUMBERED.sub("", _trimmed(re.sub(r"\(\d+\)$", "", name)))


def _trimmed(name: str) -> str:
    return re.sub(r"([-_ ])[-_ ]+", r"\1", name).strip("-_ .,")


def _drop_numbering(names: list[list[str]]) -> None:
    """2024 is a year among years, and a ticker beside 7203. Counters of any width start at zero."""
    for depth in range(max(map(len, names))):
        own = [each for each in names if len(each) > depth]
        words = {each[depth] for each in own} - {""}
        numbers = {word for word in words if word.isdigit()}
        if not all(re.fullmatch(_NUMBER, each) for each in numbers) and min(numbers).strip("0"):
            numbers = set()
        if len(words) > 1 and all(
            re.fullmatch(rf"Q[1-4]|{_NO_TICKER}{_MONTH_NAME}", w) for w in words
        ):
            numbers = words
        for each in own:
            each[depth] = "" if each[depth] in numbers else each[depth]


def _without_common_words(names: list[str]) -> list[str]:
    """`AAPL` and `MSFT` for `nasdaq_AAPL` and `nasdaq_MSFT`."""
    word = _APART.format("[A-Za-z][a-z]{2,}")
    common = set.intersection(*({*re.findall(word, name)} for name in {*names}))
    short = {
        name: _trimmed(re.sub(word, lambda found: found[0] * (found[0] not in common), name))
        for name in {*names}
    }
    usable = common and all(each and _is_ticker(each) for each in short.values())
    return [short[name] for name in names] if usable else names
