import numpy as np
import pytest

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.sessions.holidays import running_out
from jumpwatch.detector.times import DAY
from tests.support.markets import at


def calendar(name, holidays=""):
    return EngineConfig(calendar=name, holidays=holidays).grid.calendar


def test_a_calendar_warns_a_month_before_its_holidays_end():
    end = calendar("XSHG").known_until
    assert running_out(calendar("XSHG"), end - 31 * DAY) is None
    assert "--holidays XSHG=" in running_out(calendar("XSHG"), end - 29 * DAY)
    assert running_out(calendar("24/7"), end) is None


def test_a_year_of_added_holidays_counts_as_known():
    end = calendar("XSHG").known_until
    year = np.datetime64(end, "ns").astype("M8[Y]")
    assert running_out(calendar("XSHG", f"xshg={year}-10-01..{year}-10-07"), end) is None
    assert running_out(calendar("XSHG", f"XNYS={year}-10-01"), end)


@pytest.mark.parametrize(
    ("name", "holidays", "is_open"),
    [
        ("XNYS", "2030-03-05..2030-03-06", [True, False, False, True]),
        ("XNYS", "XLON=2030-03-04,2030-03-05,XNYS=2030-03-07", [True, True, True, False]),
        ("24/7", "2030-03-05", [True] * 4),
    ],
)
def test_added_holidays_close_the_market(name, holidays, is_open):
    noons = at("2030-03-04T17:00") + DAY * np.arange(4)
    assert calendar(name, holidays).is_open(noons).tolist() == is_open


@pytest.mark.parametrize("holidays", ["5 March", "2030-03-06..2030-03-05", "NOWHERE=2030-03-05"])
def test_bad_holidays_are_refused(holidays):
    with pytest.raises(InputError, match=r"--holidays cannot use|unknown calendar"):
        EngineConfig(holidays=holidays)


@pytest.mark.parametrize("name", ["us_futures", "US_FUTURES"])
def test_a_code_in_lower_case_is_known(name):
    assert calendar(name).name == "us_futures"
