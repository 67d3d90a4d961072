"""Daily dips that are undone, and the news beside them: `python -m benchmarks.rollover`."""

from collections.abc import Iterator
from itertools import count, product

import numpy as np

from tests.support.rollover import SHAPES, Rollover

_MINUTES, _SIZES = (1, 2, 5, 15), (7, 12, 25)
_seeds = count(1000)


def _markets(minutes: int) -> Iterator[tuple[Rollover, int]]:
    starts = "2024-02-19", "2024-05-06", "2024-10-14"
    for calendar, start, size in product(("24/5", "24/7"), starts, _SIZES):
        yield Rollover(minutes, calendar, start, next(_seeds)), size


def _disturbed(minutes: int, shape: str | None) -> list[bool]:
    days: list[bool] = []
    for market, size in _markets(minutes):
        if shape:
            market.dip(shape, size, spread=0.5)
        days += market.disturbed_days(market.events()[0]).tolist()
    return days


def _shocks(minutes: int) -> list[bool]:
    told: list[bool] = []
    for market, size in _markets(minutes):
        days = market.dip("fading", size, spread=0.5).at(learned=True)[::7]
        market.returns[days] -= 2 * size
        told += market.events()[1][days].tolist()
    return told


def _releases(minutes: int, clock: str, dip: bool) -> list[bool]:
    told: list[bool] = []
    for market, size in _markets(minutes):
        if dip:
            market.dip("fading", size, spread=0.5)
        told += market.release(clock).events()[1][market.at(clock, learned=True)].tolist()
    return told


def _print(name: str, results: list[list[bool]]) -> None:
    print(f"| {name} | {' | '.join(f'{np.mean(each):.1%}' for each in results)} |")


if __name__ == "__main__":
    print(f"| | {' | '.join(f'{minutes}m' for minutes in _MINUTES)} |")
    print("|---" * (1 + len(_MINUTES)) + "|")
    for _shape in (*SHAPES, None):
        _print(
            f"Days with an event: {_shape or 'no dip'}", [_disturbed(m, _shape) for m in _MINUTES]
        )
    _print("Told: a shock of twice the usual dip, on top of it", [_shocks(m) for m in _MINUTES])
    _print("Told: a daily release at 17:00", [_releases(m, "17:00", False) for m in _MINUTES])
    _print("Told: one at 18:00, after the dip", [_releases(m, "18:00", True) for m in _MINUTES])
