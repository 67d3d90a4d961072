import asyncio
import gzip
import itertools
import json
import os
import ssl
import subprocess
import sys
import time
from datetime import date, datetime
from datetime import time as clock

import openpyxl
import pandas as pd
import pytest

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.detector.releases import Impact, Release
from jumpwatch.detector.times import format_time, parse_time
from jumpwatch.replay.files import downloads
from jumpwatch.replay.files import releases as reader
from jumpwatch.replay.files.releases import read_releases
from tests.support.calendar_server import CalendarServer
from tests.support.tools import free_port, module, shared

NEW_YORK = "America/New_York"
CPI = Release(parse_time("2024-01-11T13:30:00Z"), "CPI m/m")
BUDGET = Release(parse_time("2024-01-25T05:00:00Z"), "Budget", whole_day=True)
PLAIN = b"time,event\n2024-01-11T13:30:00Z,CPI m/m\n"


@pytest.fixture
def read(tmp_path):
    def run(text, zone=NEW_YORK, encoding="utf-8"):
        (tmp_path / "calendar").write_bytes(text.encode(encoding))
        return read_releases(tmp_path / "calendar", zone).rows

    return run


def test_a_real_calendar():
    rows = read_releases(shared("data/news/releases.csv.gz")).rows
    assert len(rows) > 33_000
    assert CPI._replace(currency="USD") in rows
    assert not any(each.whole_day for each in rows)


@pytest.mark.parametrize(
    "text",
    [
        "time,event\n2024-01-11 08:30:00,CPI m/m\n2024-01-25,Budget\n",
        ",time,event\n0,2024-01-11 13:30:00+00:00,CPI m/m\n1,2024-01-25 All Day,Budget\n",
        "TITLE;DATE;TIME\r\nBudget;25.01.2024;Tentative\r\n\r\n;;\r\nCPI m/m;11.01.2024;8:30am\r\n",
        "Time\tDate\tName\n\tJan 25, 2024\tBudget\n08:30\tJan 11, 2024\tCPI  m/m\n",
        "Calendar\nSaved,2024-01-01\n\ndate,release\n1/11/2024 8:30 AM,CPI m/m\n1/25/2024,Budget",
        "time,event\n1704979800,CPI m/m\ntime,event\n20240125,Budget\n2024-01-26,\n",
        "date,time,event,Time zone\n2024-01-11,14:30,CPI m/m,Europe/Berlin\n2024-01-25,TBD,Budget,",
        '{"time": "2024-01-11T08:30", "event": "CPI m/m"}\n'
        '{"time": "2024-01-25", "event": "Budget"}',
        '{"data": [{"date": "2024-01-11T08:30", "name": "CPI m/m"},'
        ' {"date": "2024-01-25", "name": "Budget"}]}',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables_as_people_write_them(read, text, encoding):
    assert read(text, encoding=encoding) == [CPI, BUDGET]


def test_zones(read):
    assert read("time,event\n2024-01-11 13:30,CPI m/m", None) == [CPI]
    assert read("Time (UTC),event\n2024-01-11 13:30,CPI m/m") == [CPI]
    assert read("Date,Time (ET),event\n2024-01-11,8:30,CPI m/m", None) == [CPI]
    (day,) = read("date,event\n2024-04-26,No midnight", "Africa/Cairo")
    assert format_time(day.time) == "2024-04-25T22:00:00Z"
    with pytest.raises(InputError, match="unknown zone 'Mars'"):
        read(PLAIN.decode(), "Mars")


def test_the_feed_of_forexfactory(read):
    rows = [
        ("Bank Holiday", "JPY", "Holiday"),
        ("CPI m/m", "USD", "High"),
        ("OPEC Meetings", "All", "Medium"),
    ]
    rest = {"date": "2024-01-11T08:30:00-05:00", "forecast": "0.2%", "previous": ""}
    feed = [dict(zip(("title", "country", "impact"), row, strict=True)) | rest for row in rows]
    opec = Release(CPI.time, "OPEC Meetings", impact=Impact.MEDIUM)
    assert read(json.dumps(feed), None) == [CPI._replace(currency="USD"), opec]


def test_symbols_currencies_and_impacts(read):
    cells = '"AAPL, MSFT",,', ",usd,1.0", ",Euro Area,2", ",GB,High Impact Expected"
    text = "Date,Event,Ticker,Country,Importance\n" + "\n".join(f"20240125,x,{c}" for c in cells)
    found = [(each.symbol, each.currency, each.impact) for each in read(text)]
    assert found == [("AAPL, MSFT", "", 3), ("", "USD", 1), ("", "EUR", 2), ("", "GBP", 3)]


def test_a_name_is_one_short_line(read):
    first, second = read(f'time,event\n2024-01-11,"a\n\x1b[2Jb"\n2024-01-12,{"x" * 500}')
    assert (first.name, len(second.name)) == ("a [2Jb", 120)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_frames_and_their_files(tmp_path, zone):
    stamps = pd.to_datetime(["2024-01-11 08:30"])
    stamps = stamps.tz_localize(NEW_YORK).tz_convert(zone) if zone else stamps
    frame = pd.DataFrame({"time": stamps, "event": "CPI m/m", "impact": None})
    frame.to_parquet(tmp_path / "r.parquet")
    frame.to_json(tmp_path / "r.json", orient="records", date_format="iso")
    for name in ("r.csv", "r.csv.gz", "r.zip"):
        frame.to_csv(tmp_path / name)
    polars = module("polars").from_pandas(frame).with_columns(tags=[1, 2])
    for source in (frame, frame.set_index("time"), polars, polars.lazy(), *tmp_path.iterdir()):
        assert read_releases(source, NEW_YORK).rows == [CPI], source
    with pytest.raises(InputError, match="the list: give a path"):
        read_releases([CPI])


def test_a_workbook_with_dates_and_clocks_apart(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Releases"],
        ["Date", "Time", "Event"],
        [date(2024, 1, 25), "All Day", "Budget"],
        [datetime(2024, 1, 11), clock(8, 30), "CPI m/m"],
    ):
        book.active.append(row)
    book.save(tmp_path / "r.xlsx")
    assert read_releases(tmp_path / "r.xlsx", NEW_YORK).rows == [CPI, BUDGET]


def calendar(*events):
    """Each event is its lines, with spaces between them."""
    lines = (f"BEGIN:VEVENT {each} END:VEVENT" for each in events)
    text = f"BEGIN:VCALENDAR VERSION:2.0 {' '.join(lines)} END:VCALENDAR "
    return text.replace(" ", "\r\n").replace("~", " ")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "start",
    [
        ":20240111T133000Z",
        ":20240111T083000",
        ";TZID=Europe/Berlin:20240111T143000",
        ";TZID=Eastern~Standard~Time:20240111T083000",
    ],
)
def test_an_icalendar(read, start, encoding):
    text = calendar(
        f"SUMMARY:CPI~m ~/m DTSTART{start}",
        "SUMMARY:Budget DTSTART;VALUE=DATE:20240125",
        "SUMMARY:Off STATUS:CANCELLED DTSTART:20240112T133000Z",
    )
    assert read(text, encoding=encoding) == [CPI, BUDGET]


def test_repetitions_keep_their_clock_and_their_exceptions(read):
    at = f";TZID={NEW_YORK}:2024"
    text = calendar(
        f"UID:a SUMMARY:Claims DTSTART{at}0229T083000 RRULE:FREQ=WEEKLY EXDATE{at}0307T083000",
        f"UID:a SUMMARY:Claims DTSTART{at}0321T083000 RECURRENCE-ID{at}0321T083000"
        " STATUS:CANCELLED",
        f"UID:a SUMMARY:Claims DTSTART{at}0327T100000 RECURRENCE-ID{at}0328T083000",
    )
    rows = read(text, None)
    assert [format_time(each.time)[5:16] for each in rows[:3]] == [
        "02-29T13:30",
        "03-14T12:30",
        "03-27T14:00",
    ]
    assert 700 < (rows[-1].time / 1e9 - time.time()) / 86400 < 740


START = "DTSTART:20240111T133000Z"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("time,event\n", "no column holds dates"),
        ("[]", "holds no list of times: "),
        ("<!DOCTYPE html><p>2024-01-11", "a web page"),
        ("time,symbol\n2024-01-11,A", "no column names the releases"),
        ("2024-01-11,CPI", "no column names the releases"),
        ("time,event\nsoon,a\n2024-01-11,b", "line 2 has no readable time: 'soon'"),
        ("date,time,event\n2024-01-11,noon,a", "line 2 has no readable time: '2024-01-11 noon'"),
        ("time,event\n2024-03-10 02:30,a", "line 2 has a time that America/New_York skips"),
        ("time,event\n05/02/2024,a\n07/08/2024,b", "line 2: .*'05/02/2024'.*write them as 2024"),
        ("time,event\n2024-01-11,a\n2024-01-12,b,c", "line 3 has more cells"),
        ("time,event,impact\n2024-01-11,a,7", "line 2 has '7' for an impact"),
        ("time,event,country\n2024-01-11,a,Peru", "line 2 has 'Peru' for a currency"),
        (calendar(), "holds no release"),
        (calendar(f"SUMMARY:a {START}")[:-16], "damaged iCalendar"),
        (calendar("SUMMARY:a"), "'a' has no DTSTART"),
        (calendar(f"UID:u {START}"), "'u' has no SUMMARY"),
        (calendar("SUMMARY:a DTSTART:soon"), "'a' has an unreadable DTSTART"),
        (calendar("SUMMARY:a DTSTART;TZID=Mars:20240111T133000"), "unknown zone: 'Mars'"),
        (calendar(f"SUMMARY:a {START} RRULE:FREQ=SECONDLY"), "by the hour or faster"),
        (calendar(f"SUMMARY:a {START} RRULE:FREQ=DAILY;BYSECOND=1,2"), "by the hour or faster"),
        (calendar(f"SUMMARY:a {START} RRULE:FREQ=OFTEN"), "'a' has an unreadable RRULE"),
    ],
)
def test_bad_calendars_name_their_cause(read, text, cause):
    with pytest.raises(InputError, match=f"^cannot read the releases in .*{cause}"):
        read(text)


def test_limits(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 200,000 rows"):
        read("time,event\n" + "2024-01-11,a\n" * 200_001)
    monkeypatch.setattr(reader, "MOST_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read(calendar(f"SUMMARY:a {START} RRULE:FREQ=DAILY"))
    monkeypatch.setattr(reader, "MOST_BYTES", 1 << 20)
    (tmp_path / "r.gz").write_bytes(gzip.compress(PLAIN + b"\n" * (1 << 20)))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_releases(tmp_path / "r.gz")


def secret(url):
    return url.replace("//", "//someone:letmein@") + "/private-0123456789/r.ics?key=opensesame"


def refused(url, kind, cause):
    with pytest.raises(kind, match=cause) as caught:
        read_releases(secret(url))
    assert url in str(caught.value)
    assert not any(each in str(caught.value) for each in ("someone", "letmein", "-0123", "sesame"))


async def test_a_url_is_read_as_a_file_even_inside_an_event_loop():
    assert asyncio.get_running_loop()
    with CalendarServer(gzip.compress(PLAIN)) as server:
        assert read_releases(secret(server.url)).rows == [CPI]
    assert server.asked == [
        ("/private-0123456789/r.ics?key=opensesame", "Basic c29tZW9uZTpsZXRtZWlu")
    ]


def test_webcal_is_https(tmp_path):
    authority, tls = module("trustme").CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(LOOPBACK).configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with CalendarServer(calendar(f"SUMMARY:CPI {START}").encode(), tls=tls) as server:
        url = server.url.replace("http", "webcal")
        refused(url, ServerError, "certificate verify failed")
        code = f"from {reader.__name__} import *; print(read_releases({url!r}).rows[0].name)"
        env = os.environ | {"SSL_CERT_FILE": str(tmp_path / "ca.pem")}
        assert subprocess.check_output([sys.executable, "-c", code], env=env) == b"CPI\n"


def test_faults_of_a_url_keep_its_secrets(monkeypatch):
    def dripping():
        while True:
            yield b"\n"
            time.sleep(0.05)

    refused(f"http://{LOOPBACK}:{free_port()}", ServerError, "cannot be reached")
    with CalendarServer() as server:
        refused(server.url.replace("http", "ftp"), InputError, "no valid http, https or webcal")
        for server.status, kind in ((403, InputError), (429, ServerError), (503, ServerError)):
            refused(server.url, kind, f"HTTP {server.status}")
        server.status, server.headers = 302, {"Location": "/again?key=opensesame"}
        refused(server.url, ServerError, "TooManyRedirects")
        server.status, server.headers = 200, {}
        server.body = b'{"error": "the key opensesame has expired"}'
        refused(server.url, InputError, r"the key \*\*\* has expired")
        server.body, server.headers = PLAIN, {"Content-Length": "1000"}
        refused(server.url, ServerError, "ClientPayloadError")
        server.body, server.headers = dripping, {"Content-Length": str(1 << 30)}
        refused(server.url, InputError, "limit of 32 MiB")
        server.body, server.headers = lambda: itertools.repeat(b"\n" * (1 << 20)), {}
        refused(server.url, InputError, "limit of 32 MiB")
        server.body = dripping
        monkeypatch.setattr(downloads, "PATIENCE", 0.3)
        refused(server.url, ServerError, "no whole answer in 0.3 s")
