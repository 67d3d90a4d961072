"""Times that are written as a range in one cell, and zones that are named beside them."""

import re
from collections.abc import Sequence

_DATE, _TO = r"\d+[-./]\d+[-./]\d+", r"(?:\s+(?:-|to)\s+|\s*[–—]\s*)"
_RANGE = (
    rf"^(?:(.*?\d:\d\d.*?){_TO}\d|({_DATE})(?:{_TO}|-){_DATE}"
    r"|(\d{4}-?\d\d-?\d\d(?:[T ][\d:.+Z-]+)?)(?:/|--)[\dPT]).*$"
)
_CLOSE_UP = r"^(.*?\d:\d\d)-(?:.* )?(\d\d?:\d\d)[:0]*$"
"""`09:00-10:00`, which could also be a time with its offset."""
_MOST_OFFSETS = 6
_ZONES = {
    "UTC|GMT": "UTC",
    "CES?T": "Europe/Brussels",
    "EES?T": "Europe/Athens",
    "WET|WEST": "Europe/Lisbon",
}


def start_of(text: str) -> str:
    """That of a range; any other text as it is."""
    return re.sub(_RANGE, r"\1\2\3", text[:200])


def range_rule(texts: Sequence[str]) -> tuple[str, str] | None:
    """If a column with these first cells holds ranges: the substitution that leaves the starts."""
    if any(start_of(text) != text for text in texts[:20]):
        return _RANGE, r"\1\2\3"
    if not any(re.match(_CLOSE_UP, text) for text in texts[:5]):
        return None
    ends = {found[2] for text in texts if (found := re.match(_CLOSE_UP, text))}
    return (_CLOSE_UP, r"\1") if len(ends) > _MOST_OFFSETS else None


def stated_zone(header: str, cell: str) -> str | None:
    """From `MTU (CET/CEST)`, or the brackets that end a cell. There, CET has its summer time."""
    for text in (header, *re.findall(r"\(([A-Z/]+)\)$", cell)):
        for names, zone in _ZONES.items():
            if re.search(rf"(?i)(?<![a-z])({names})(?![+-]|(?<=t)[a-z])", text):
                return zone
    return None
