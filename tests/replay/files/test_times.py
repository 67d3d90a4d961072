"""Ranges in one cell, and dates that fit two orders."""

import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.reader import read_file
from tests.support.markets import at, noise, prices

BRUSSELS, OLD, NEW = "Europe/Brussels", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S"


def read(tmp_path, header, cells, rest=""):
    closes = prices(noise(len(cells))).round(2)
    rows = [f'"{cell}",{rest}"{close}"' for cell, close in zip(cells, closes, strict=True)]
    (tmp_path / "X.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return read_file(tmp_path / "X.csv", ReadOptions())


def by_the_wall(start, step):
    wall = start.tz_localize(None)
    return f"{wall:{OLD}} - {wall + step:{OLD}}"


def marked(time):
    """The new export names the zone only around a change of the clocks."""
    near = (time - pd.Timedelta("1h")).dst() != (time + pd.Timedelta("1h")).dst()
    return f"{time:{NEW}}" + f" ({time:%Z})" * near


RANGES = {
    "old": ("MTU (CET/CEST)", BRUSSELS, by_the_wall),
    "old, as CET": ("MTU (CET)", BRUSSELS, by_the_wall),
    "old, in Finland": ("MTU (EET/EEST)", "Europe/Helsinki", by_the_wall),
    "old, in UTC": ("MTU (UTC)", "UTC", by_the_wall),
    "both zones in the cell": ("MTU", BRUSSELS, lambda *each: by_the_wall(*each) + " (CET/CEST)"),
    "one zone in the cell": ("MTU", BRUSSELS, lambda *each: by_the_wall(*each) + " (CET)"),
    "new": ("MTU (CET/CEST)", BRUSSELS, lambda t, step: f"{marked(t)} - {marked(t + step)}"),
    "ISO": ("period", "UTC", lambda t, step: f"{t:%Y-%m-%dT%H:%MZ}/{t + step:%Y-%m-%dT%H:%MZ}"),
    "ISO offsets": ("x", BRUSSELS, lambda t, step: f"{t.isoformat()}/{(t + step).isoformat()}"),
    "ISO duration": ("period", BRUSSELS, lambda t, step: f"{t.isoformat()}/{step.isoformat()}"),
    "one date": ("time CET", BRUSSELS, lambda t, step: f"{t:%Y-%m-%d %H:%M} – {t + step:%H:%M}"),
    "no spaces": ("time CET", BRUSSELS, lambda t, step: f"{t:%Y-%m-%d %H:%M}-{t + step:%H:%M}"),
    "two columns": (
        "date,time CET",
        BRUSSELS,
        lambda t, step: f'{t:%Y-%m-%d}","{t:%H:%M} - {t + step:%H:%M}',
    ),
}


@pytest.mark.parametrize("form", RANGES)
@pytest.mark.parametrize(
    ("day", "step"), [("2024-03-30", "1h"), ("2024-10-26", "1h"), ("2024-10-26", "15min")]
)
def test_a_bar_opens_at_its_ranges_start(tmp_path, form, day, step):
    name, zone, spell = RANGES[form]
    opens = pd.date_range(day, periods=200, freq=step, tz=zone, unit="ns")
    cells = [spell(time, pd.Timedelta(step)) for time in opens]
    header = f'{name},"Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    found = read(tmp_path, header, cells, '"BZN|NL","Without Sequence",')
    np.testing.assert_array_equal(found.time, opens.asi8)


def test_a_range_of_dates(tmp_path):
    cells = [f"2024-03-{day:02}/2024-03-{day + 1:02}" for day in range(1, 20)]
    assert read(tmp_path, "period,close", cells).time[0] == at("2024-03-01")


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        ("11/4/2019 11/5/2019 11/6/2019 11/7/2019 11/8/2019", "2019-11-04"),
        ("4/11/2019 5/11/2019 6/11/2019 7/11/2019 8/11/2019", "2019-11-04"),
        ("7/2/24 7/3/24 7/5/24 7/8/24", "2024-07-02"),
        ("1/2/2024 1/3/2024 1/4/2024 1/5/2024 1/8/2024", "2024-01-02"),
        ("5/5/2024", "2024-05-05"),
        ("3/4/2024", None),
        ("3/4/2024 3/11/2024", None),
        ("1/1/2023 1/2/2023 1/3/2023 1/4/2023 1/5/2023", None),  # Or the first of each month.
    ],
)
def test_only_consecutive_trading_days_settle_the_order(tmp_path, dates, first):
    if first:
        assert read(tmp_path, "date,close", dates.split()).time[0] == at(first)
    else:
        with pytest.raises(InputError, match="--date-order"):
            read(tmp_path, "date,close", dates.split())
