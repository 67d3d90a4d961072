"""A rarity in words that need no statistics. The dashboard's common.js has the same steps."""

from bisect import bisect_right

from jumpwatch.detector.events import RAREST

_STEPS = {
    0: "a day",
    1.5: "3 days",
    4: "a week",
    9: "2 weeks",
    18: "a month",
    45: "3 months",
    110: "6 months",
    210: "a year",
    RAREST: "> a year",
}
"""From so many trading days on. They are wide enough for weeks of five days and of seven."""
_DAYS = list(_STEPS)


def in_short(rarity: float, days: int | None = None) -> str:
    """For a column that is headed "once in". It claims nothing beyond the `days` seen."""
    if days and rarity > days:
        return f"> {days} day{'s' * (days != 1)}"
    return _STEPS[_DAYS[max(bisect_right(_DAYS, rarity) - 1, 0)]]


def rank_in_words(rank: int, within: int, days: int) -> str:
    """As in "3rd largest within 5 bars in 148 days"."""
    place = f"{ordinal(rank)} " * (rank > 1)
    return (
        f"{place}largest within {within} bar{'s' * (within != 1)} in {days} day{'s' * (days != 1)}"
    )


def ordinal(rank: int) -> str:
    ending = "th" if rank // 10 % 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank}{ending}"
