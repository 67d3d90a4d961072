"""Calendars, clocks and stamps that are worked out from a file's hours."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jumpwatch
from jumpwatch.detector.sessions.loading import load_calendar
from tests.support.markets import noise, prices, times


def opens(calendar, interval, count, start="2024-04-08"):
    return pd.to_datetime(times(count, start, calendar=calendar, interval=interval), utc=True)


def sessions(hours, zone, days=15, weekmask="Mon Tue Wed Thu Fri", every="5min"):
    dates = pd.bdate_range("2024-03-03", periods=days, freq="C", weekmask=weekmask)
    parts = [
        pd.date_range(
            day + pd.Timedelta(f"{a}:00"),
            day + pd.Timedelta(f"{b}:00"),
            freq=every,
            inclusive="left",
        )
        for day in dates
        for a, b in hours
    ]
    return parts[0].append(parts[1:]).tz_localize(zone)


def frame(stamps, symbol="X", jump=None):
    returns = noise(len(stamps))
    returns[jump or 0] += 0.03 * bool(jump)
    return pd.DataFrame({"time": stamps, "symbol": symbol, "close": prices(returns)})


@pytest.fixture
def scan(tmp_path):
    def run(*frames, **settings):
        (tmp_path / "bars.csv").write_text(
            pd.concat([f.astype({"time": str}) for f in frames]).to_csv(index=False)
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            events, scores = jumpwatch.scan(tmp_path / "bars.csv", **settings)
        reading = scores.attrs["reading"] | {"said": " ".join(str(each.message) for each in caught)}
        return events[events.status == "confirmed"], scores, reading

    return run


def same_times(scores, expected):
    assert scores.time.tolist() == list(expected)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["utc", "offset", "local", "close", "local close"])
@pytest.mark.parametrize(
    ("calendar", "interval"),
    [
        ("XKRX", "15m"),
        ("XSAU", "5m"),
        ("XTAI", "5m"),
        ("XHKG", "5m"),
        ("BVMF", "15m"),
        ("XTKS", "30m"),
        ("XLON", "15m"),
        ("XBOM", "15m"),
    ],
)
def test_any_exchange_is_found_however_its_bars_are_stamped(scan, calendar, interval, form):
    true = opens(calendar, interval, 1200)
    stamps = true + pd.Timedelta(interval.replace("m", "min")) * int("close" in form)
    stamps = stamps if form in ("utc", "close") else stamps.tz_convert(load_calendar(calendar).zone)
    events, scores, reading = scan(
        frame(stamps.tz_localize(None) if "local" in form else stamps, jump=1001)
    )
    assert reading["calendar"] == calendar
    same_times(scores, true)
    assert true[1001] in events.time.tolist()
    assert ("times mark each bar's close" in reading["said"]) == ("close" in form)


UNKNOWN = {
    "a long lunch": sessions([("07:10", "10:40"), ("13:20", "15:50")], "Etc/GMT-3"),
    "across midnight": sessions([("19:00", "27:30")], "America/New_York"),
    "a night session": sessions(
        [("09:00", "11:30"), ("13:30", "15:00"), ("21:00", "23:00")], "Asia/Shanghai"
    ),
    "another weekend": sessions(
        [("09:00", "12:30")], "Asia/Tehran", weekmask="Sat Sun Mon Tue Wed"
    ),
    "every day": sessions([("09:30", "16:00")], "America/New_York", weekmask="1111111"),
    "weekdays in UTC": sessions([("00:00", "24:00")], "UTC", every="30min"),
    "an auction": sessions([("09:00", "17:30"), ("17:35", "17:40")], "Europe/Berlin"),
    "an opening auction": sessions(
        [("09:25", "09:26"), ("09:30", "11:30"), ("13:00", "15:00")], "Asia/Shanghai", every="15min"
    ),
    "hours from nine": sessions([("09:00", "16:00")], "America/New_York", days=18, every="1h"),
    "hours around lunch": sessions(
        [("09:30", "12:00"), ("13:00", "16:10")], "Asia/Hong_Kong", 40, every="1h"
    ),
    "a longer day": sessions([("08:00", "17:00")], "America/New_York"),
    "a stray at night": opens("XNYS", "5m", 900).union(
        pd.to_datetime(["2024-04-11 03:00Z", "2024-04-13 15:00Z"])
    ),
    "an afternoon of crypto": pd.date_range("2024-04-09 13:00Z", "2024-04-09 23:59Z", freq="1min"),
    "a day and a half": pd.date_range("2024-04-09 01:00Z", periods=400, freq="5min"),
}


@pytest.mark.parametrize("kind", UNKNOWN)
def test_a_guess_costs_no_bar(scan, kind):
    stamps = UNKNOWN[kind]
    jump = next(
        at
        for at in range(len(stamps) - 20, 0, -1)
        if stamps[at] - stamps[at - 2] == 2 * (stamps[-3] - stamps[-4])
    )
    events, scores, reading = scan(frame(stamps, jump=jump))
    same_times(scores, stamps.floor("15min") if kind == "an opening auction" else stamps)
    assert events.time[events.kind == "jump"].tolist() == [stamps[jump]]
    assert ("the file's own" in reading["said"]) == reading["calendar"].endswith("file")


def test_own_hours_are_stated(scan):
    said = scan(frame(UNKNOWN["a long lunch"]))[2]["said"]
    assert "07:10 to 10:40 and 13:20 to 15:50 UTC+3, Mon Tue Wed Thu Fri" in said


@settings(max_examples=25)
@given(
    st.integers(0, 47),
    st.integers(2, 46),
    st.integers(1, 12),
    st.integers(1, 127),
    st.floats(0.2, 1),
    st.booleans(),
)
def test_whatever_the_hours_no_bar_is_lost(start, length, days, weekmask, share, naive):
    hours = [tuple(f"{each // 2}:{each % 2 * 30:02}" for each in (start, start + length))]
    stamps = sessions(hours, "UTC", days, f"{weekmask:07b}", "10min")
    stamps = stamps[np.r_[[True] * 4, np.random.default_rng(0).random(len(stamps) - 4) < share]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = jumpwatch.scan(
            frame(stamps.tz_localize(None) if naive else stamps), interval="10m"
        ).scores
    assert len(scores) == len(stamps) or any("pre- and post" in str(w.message) for w in caught)


def test_only_a_named_calendar_drops_bars_and_it_counts_them(scan):
    _, scores, reading = scan(frame(UNKNOWN["an auction"]), calendar="XETR")
    assert len(scores) == 15 * 102
    assert "skipped 15 of 1,545 bars outside XETR hours" in reading["said"]


def test_extended_hours_are_set_aside_unless_asked_for(scan):
    bars = frame(sessions([("04:00", "20:00")], "America/New_York").tz_localize(None))
    _, scores, reading = scan(bars)
    assert (len(scores), reading["calendar"]) == (15 * 78, "XNYS")
    assert "--extended-hours" in reading["said"]
    assert len(scan(bars, extended_hours=True)[1]) == len(bars)


def test_an_hourly_bar_that_holds_the_open_is_no_pre_market(scan):
    bars = frame(sessions([("04:00", "20:00")], "America/New_York", every="1h"))
    same_times(scan(bars)[1], UNKNOWN["hours from nine"][: 15 * 7])


def test_an_early_bar_leaves_the_grid_of_resampling_alone(scan):
    stamps = sessions([("09:29", "16:00")], "America/New_York", days=4, every="1min")
    same_times(
        scan(frame(stamps), interval="2m")[1],
        sessions([("09:28", "16:00")], "America/New_York", 4, every="2min"),
    )


@pytest.mark.parametrize("interval", ["15m", "1d"])
def test_a_symbols_result_does_not_depend_on_the_others(scan, interval):
    calendars = {"A": "XNYS", "B": "XTSE", "C": "XETR", "D": "24/7", "E": "XSAU", "F": "XNYS"}
    frames = [
        frame(opens(name, interval, 1500 - 60 * n, "2021-05-04"), symbol, 800)
        for n, (symbol, name) in enumerate(calendars.items())
    ]
    _, together, reading = scan(*frames)
    assert dict.fromkeys(calendars, reading["calendar"]) | reading["other_calendars"] == calendars
    for alone in frames:
        own = together[together.symbol == alone.symbol[0]].reset_index(drop=True)
        pd.testing.assert_frame_equal(own[:-10], scan(alone)[1][:-10])
        assert len(own) == len(alone)


@pytest.mark.parametrize(
    "clock",
    ["", " 00:00:00+09:00", "T00:00:00-05:00", " 22:00", "T23:59:59Z", " 16:00:00 Asia/Tokyo"],
)
@pytest.mark.parametrize("calendar", ["XTKS", "XNZE", "XSAU"])
def test_daily_bars_keep_their_dates(scan, clock, calendar):
    dates = pd.to_datetime(np.unique(load_calendar(calendar).stretches["day"]), unit="D", utc=True)
    dates = dates[dates >= "2022-01-01"][:400]
    _, scores, reading = scan(frame(dates.strftime("%Y-%m-%d") + clock))
    same_times(scores, dates)
    assert reading["calendar"] == calendar


def test_daily_bars_of_a_frame_or_an_epoch_keep_their_local_dates(scan):
    local = pd.bdate_range("2023-01-02", periods=100, tz="Asia/Tokyo")
    dates = local.tz_localize(None).tz_localize("UTC")
    same_times(jumpwatch.scan(frame(local)).scores, dates)
    same_times(scan(frame(local.as_unit("s").asi8))[1], dates)


def test_a_special_saturday_is_kept(scan):
    dates = pd.bdate_range("2023-01-02", periods=200, tz="UTC").union(
        pd.to_datetime(["2023-05-06"], utc=True)
    )
    same_times(scan(frame(dates))[1], dates)


FUTURES = sessions([("18:00", "41:00")], "America/New_York", 13, "Sun Mon Tue Wed Thu", "15min")[
    200:
]


@pytest.mark.parametrize("zone", ["America/Chicago", "America/New_York", "UTC"])
@pytest.mark.parametrize("closing", [0, 1])
def test_the_daily_break_tells_the_clock(scan, zone, closing):
    stamps = (FUTURES + closing * pd.Timedelta("15min")).tz_convert(zone).tz_localize(None)
    _, scores, reading = scan(frame(stamps))
    assert reading["zone"] == zone
    same_times(scores, FUTURES)


def test_tz_counts_for_epoch_stamps_only_if_the_hours_need_it(scan):
    true = opens("24/5", "15m", 1400)
    broker = frame(true.tz_convert("Europe/Athens").tz_localize(None).as_unit("s").asi8)
    same_times(scan(broker, tz="Europe/Athens")[1], true)
    _, scores, reading = scan(broker)
    assert len(scores) == len(true)
    assert "try --tz Europe/Athens" in reading["said"]
    _, scores, reading = scan(frame(true.as_unit("s").asi8), tz="europe/athens")
    same_times(scores, true)
    assert "--tz was not used" in reading["said"]


def test_hourly_close_stamps_with_a_short_last_bar(scan):
    true = opens("XNYS", "1h", 210)
    ends = true + pd.to_timedelta(np.resize([60] * 6 + [30], 210), unit="min")
    same_times(scan(frame(ends))[1], true)


@pytest.mark.parametrize("kind", ["an auction", "a long lunch", "a stray at night", "daily"])
def test_a_symbol_stays_warm_from_file_to_file(cli, tmp_path, kind):
    daily = pd.bdate_range("2023-01-02", periods=200, tz="UTC").delete([10, 150])
    bars = frame(UNKNOWN.get(kind, daily))
    bars.to_csv(whole := tmp_path / "whole.csv", index=False)
    ends = [0, len(bars) * 2 // 3, len(bars) - 30, len(bars)]
    for number in range(3):
        bars[ends[number] : ends[number + 1]].to_csv(tmp_path / f"{number}.csv", index=False)
    parts = sorted(tmp_path.glob("?.csv"))
    assert cli("scan", *parts, "--scores", "-").stdout == cli("scan", whole, "--scores", "-").stdout
