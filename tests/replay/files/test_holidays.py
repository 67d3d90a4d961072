"""A daily bar after a holiday is judged as a jump, whatever the calendar knows of that holiday."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import jumpwatch
from tests.support.markets import noise, prices

pytestmark = pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")


def kinds(code, years, jump, stray=None, absent=(), size=-0.15, **settings):
    days = exchange_calendars.get_calendar(code, f"{years[0]}-01-01", f"{years[1]}-12-31").sessions
    days = days.union(pd.to_datetime([stray] if stray else [])).difference(pd.to_datetime(absent))
    closes = prices(8 * noise(len(days)) + np.where(days == jump, size, 0))
    events = jumpwatch.scan(pd.DataFrame({"date": days, "close": closes}), **settings).events
    events = events[events.status == "confirmed"]
    assert {*events.time} == {pd.Timestamp(jump, tz="UTC")}
    return events.kind.tolist()


@pytest.mark.parametrize(
    ("code", "jump", "stray"),
    [
        ("XNYS", "2022-07-05", "2021-01-18"),
        ("XNYS", "2022-07-05", "2021-04-02"),
        ("XNYS", "2022-07-05", "2021-03-06"),
        ("XETR", "2021-01-04", "2021-12-24"),
        ("XLON", "2022-08-30", "2021-05-31"),
        ("XSHG", "2022-10-10", "2021-10-05"),
    ],
)
def test_a_stray_row_changes_nothing(code, jump, stray):
    """The jump is too large for the noise around it to make a longer move of it."""
    assert kinds(code, (2019, 2023), jump, stray, size=-0.25) == ["jump"]


@pytest.mark.parametrize("settings", [{}, {"calendar": "XNYS"}])
@pytest.mark.parametrize("jump", ["1998-09-08", "2002-09-03"])
def test_years_without_a_list_of_holidays(jump, settings):
    assert kinds("XNYS", (1997, 2003), jump, **settings) == ["jump"]


def test_a_known_session_that_is_absent_and_a_long_absence_are_still_gaps():
    assert kinds("XNYS", (2019, 2023), "2022-03-10", absent=["2022-03-09"]) == ["gap"]
    halt = pd.bdate_range("1998-03-02", "1998-03-13")
    assert kinds("XNYS", (1997, 1999), "1998-03-16", absent=halt) == ["gap"]
