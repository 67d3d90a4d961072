import gzip
import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.formats import text as text_blocks
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import parse_stamps
from jumpwatch.replay.files.reader import read_file
from tests.support.markets import at, noise, prices, times
from tests.support.tools import SHARED, shared

TIMES = times(60, "2024-03-07", interval="30m")  # Across a clock change.
TIMES = np.r_[TIMES, times(60, "2024-03-20", interval="30m")]
CLOSES = prices(noise(120) * 5, 1234).round(2)
UTC = pd.to_datetime(TIMES, utc=True)
LOCAL = UTC.tz_convert("America/New_York")
OPENS = np.r_[CLOSES[0], CLOSES[:-1]]
FRAME = pd.DataFrame(
    {
        "time": UTC.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "open": OPENS,
        "high": (np.maximum(OPENS, CLOSES) + 0.5).round(2),
        "low": (np.minimum(OPENS, CLOSES) - 0.5).round(2),
        "close": CLOSES,
        "volume": 1000 + np.arange(120) * 7,
    }
)
ARRAYS = [
    [time // 10**6, *row]
    for time, row in zip(TIMES.tolist(), FRAME.iloc[:, 1:].to_numpy().tolist(), strict=True)
]
OBJECTS = [dict(zip("tohlcv", row, strict=True)) for row in ARRAYS]
CLEAN = FRAME.to_csv(index=False)
HEADER, *LINES = CLEAN.splitlines()
BODY = "\n".join(LINES)
EXPECTED = SHARED / "data/vendor/expected.json"


@pytest.fixture
def read(tmp_path):
    def load(content, **options):
        (tmp_path / "bars").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(tmp_path / "bars", ReadOptions(**options))

    return load


def csv(frame=FRAME, **options):
    return frame.to_csv(**{"index": False} | options)


def stamped(stamps, **options):
    return csv(FRAME.assign(time=stamps), **options)


def written(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def split_stamp(date, clock):
    return csv(FRAME.assign(time=LOCAL.strftime(clock), date=LOCAL.strftime(date)))


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper case": CLEAN.upper(),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "title": f'Prices of X, exported\n"From",2024-03-07\n\n{CLEAN}',
    "tabs": csv(sep="\t"),
    "pipes": csv(sep="|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing commas": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "quoted": csv(quoting=1),
    "a cell of two lines": csv(FRAME.assign(note="one,\ntwo")),
    "decimal commas": csv(sep=";", decimal=","),
    "thousands": csv(FRAME.assign(close=[f"${x:,.2f}" for x in CLOSES])),
    "european thousands": csv(
        FRAME.assign(close=[f"{x:,.2f} €".translate({44: 46, 46: 44}) for x in CLOSES]), sep=";"
    ),
    "no header": BODY,
    "no header, low first": csv(FRAME[["time", "low", "high", "open", "close"]], header=False),
    "no header, close second": csv(FRAME[["time", "open", "close", "high", "low"]], header=False),
    "row numbers": csv(index=True),
    "unknown language": "aika,avaus,ylin,alin,päätös,vaihto\n" + BODY,
    "german code page": ("Datum,Eröffnung,Hoch,Tief,Schluss,Volumen\n" + BODY).encode("cp1252"),
    "russian code page": csv(
        FRAME[["time", "volume", "close"]], header=["Дата", "Объем", "Закрытие"]
    ).encode("cp1251"),
    "chinese code page": csv(
        FRAME[["time", "volume", "close"]], header=["日期", "成交量", "收盘价"]
    ).encode("gbk"),
    "newest first": csv(FRAME[::-1]),
    "shuffled": csv(FRAME.sample(frac=1, random_state=0)),
    **{f"epoch {unit}": stamped(TIMES // unit) for unit in (1, 10**3, 10**6, 10**9)},
    "offsets": stamped(LOCAL.astype(str)),
    "day first": stamped(LOCAL.strftime("%d.%m.%Y %H:%M")),
    "month first": stamped(
        [f"{t.month}/{t.day}/{t:%y} {t.hour % 12 or 12}:{t:%M %p}" for t in LOCAL]
    ),
    "month names": stamped(UTC.strftime("%a, %d %b %Y %H:%M:%S GMT")),
    "zone names": stamped(LOCAL.strftime("%Y%m%d %H:%M:%S America/New_York")),
    "packed": stamped(LOCAL.strftime("%Y%m%d%H%M")),
    "naive utc": stamped(UTC.strftime("%Y/%m/%d %H:%M")),
    "spreadsheet days": stamped(LOCAL.tz_localize(None).to_julian_date() - 2415018.5),
    "date and clock": split_stamp("%Y-%m-%d", "%H:%M"),
    "packed date and clock": split_stamp("%Y%m%d", "%H%M%S"),
    "closing stamps": stamped(UTC + pd.Timedelta("30min")).replace("time", "close_time"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(bars_csv=CLEAN, readme_txt="Thanks"),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json letters": FRAME.set_axis([*"tohlcv"], axis=1).to_json(orient="records", lines=True),
    **{
        f"json {orient}": FRAME.to_json(orient=orient, indent=1)
        for orient in ("records", "values", "split", "table", "columns", "index")
    },
    **{
        f"json {orient} by time": FRAME.set_index("time").to_json(orient=orient)
        for orient in ("split", "columns", "index")
    },
    "json arrays, one on each line": "\n".join(map(json.dumps, ARRAYS)),
    "json arrays of text": json.dumps(
        {"result": {"list": [list(map(str, row)) for row in ARRAYS[::-1]]}}
    ),
    "json under a key": json.dumps({"status": "OK", "count": 120, "results": OBJECTS}),
    "json pages": "\n".join(json.dumps({"results": part}) for part in (OBJECTS[:50], OBJECTS[50:])),
    "json columns": json.dumps({"s": "ok", **pd.DataFrame(OBJECTS).to_dict("list")}),
    "json with named columns": json.dumps(
        {"dataset": {"column_names": [*FRAME], "data": FRAME.to_numpy().tolist()}}
    ),
    "json nested prices": json.dumps(
        {
            "candles": [
                {"time": bar["t"], "complete": True, "mid": {"o": "1", "c": str(bar["c"])}}
                for bar in OBJECTS
            ]
        }
    ),
    "json pairs": json.dumps(
        {
            name: [[row[0], row[at]] for row in ARRAYS]
            for name, at in (("prices", 4), ("volumes", 5))
        }
    ),
    "json indicators": json.dumps(
        {
            "chart": {
                "result": [
                    {
                        "meta": {"validRanges": ["1d"]},
                        "timestamp": (TIMES // 10**9).tolist(),
                        "indicators": {"quote": [FRAME.drop(columns="time").to_dict("list")]},
                    }
                ],
                "error": None,
            }
        }
    ),
    "json in utf-16": json.dumps(OBJECTS).encode("utf-16"),
    "feather": written(FRAME.assign(time=UTC).to_feather),
    "tabs above commas": HEADER.replace(",", "\t") + "\n" + BODY,
    "commas above semicolons": HEADER + "\n" + BODY.replace(",", ";"),
    "seventeen digits": stamped(LOCAL.strftime("%Y%m%d%H%M%S000")),
    "close stamps": stamped(UTC + pd.Timedelta("30min")),
    "fixed point": csv(
        pd.DataFrame({"ts_event": TIMES, "close": (CLOSES * 100).round().astype(int) * 10**7})
    ),
    **{
        f"columns {names}": csv(FRAME[["time", "volume", "close"]], header=names.split())
        for names in (
            "Dates PX_VOLUME PX_LAST",
            "datadate cshtrd prccd",
            "Date-Time ACVOL_UNS TRDPRC_1",
            "timestamp volume ltp",
            "when Volume whatever",
        )
    },
    "CRSP's negative middles": csv(
        pd.DataFrame({"date": FRAME.time, "PRC": CLOSES * np.resize([1, -1], 120), "VOL": 5})
    ),
    "parquet": written(FRAME.assign(time=LOCAL).set_index("time").to_parquet),
    "xlsx": written(FRAME.assign(time=LOCAL.tz_localize(None)).to_excel, startrow=2, startcol=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bars(read, form):
    recording = read(FORMS[form])
    np.testing.assert_array_equal(recording.time, TIMES)
    np.testing.assert_array_equal(recording.close, CLOSES)
    assert (recording.interval, recording.calendar, recording.symbols) == ("30m", "XNYS", ["bars"])
    assert recording.skipped.notes() == []


@pytest.mark.parametrize("form", ["crlf", "utf-16", "a cell of two lines", "title", "json lines"])
def test_blocks_may_end_anywhere(read, monkeypatch, form):
    monkeypatch.setattr(text_blocks, "MAX_LINE", 211)
    np.testing.assert_array_equal(read(FORMS[form]).close, CLOSES)


@pytest.mark.parametrize("name", json.loads(EXPECTED.read_text()) if EXPECTED.exists() else ["any"])
def test_vendors_exports(cli, name):
    path, expected = shared(f"data/vendor/{name}"), json.loads(EXPECTED.read_text())[name]
    found = json.loads(cli("inspect", path, "--json").stdout)
    for ours, theirs in (
        ("bars",) * 2,
        ("first_close",) * 2,
        ("last_close",) * 2,
        ("interval", "bar"),
    ):
        assert found[ours] == expected[theirs]
    assert pd.Timestamp(found["first_time"]) == pd.Timestamp(expected["earliest_iso"])
    assert pd.Timestamp(found["last_time"]) == pd.Timestamp(expected["latest_iso"])
    assert f"{expected['bar']} bars of" in cli("scan", path).stderr


WIDE = pd.DataFrame(
    {"Date": FRAME.time, "C": CLOSES, "V": CLOSES * 2, "S": CLOSES * 3, "T": CLOSES * 4}
)


@pytest.mark.parametrize(
    "content",
    [
        csv(WIDE),
        csv(WIDE.rename(columns=lambda name: name if name == "Date" else f"{name}.Close")),
        csv(WIDE.melt("Date", var_name="Ticker", value_name="Px")),
        csv(WIDE.melt("Date"), header=False),
        pd.concat(dict.fromkeys(["Open", "Close"], WIDE.set_index("Date")), axis=1).to_csv(),
        json.dumps(
            {
                "bars": {
                    s: WIDE[["Date", s]].set_axis([*"tc"], axis=1).to_dict("records")
                    for s in "CVST"
                }
            }
        ),
        csv(WIDE.melt("Date", var_name="whose", value_name="close")),
    ],
    ids=["wide", "suffixes", "long", "long without header", "two header rows", "json", "odd name"],
)
def test_many_symbols(read, content):
    recording = read(content)
    assert recording.symbols == [*"CVST"]
    np.testing.assert_allclose(recording.close[recording.code == 2], CLOSES * 3)


def test_skipped_rows_are_counted_with_their_lines(read):
    lines = list(LINES)
    lines[0] = lines[0].replace("2024-03-07", "someday")
    lines[10] = lines[10].split(",")[0] + ",,,,null,"
    lines[20] = lines[20].split(",")[0] + ",1,1,1,-5,1"
    lines[30] = lines[29]
    lines[40] = lines[40].replace(".", ",")
    recording = read("\n".join(["Title", HEADER, *lines]))
    assert sorted(recording.skipped.lines.values()) == [[3], [13], [23], [32], [43]]
    np.testing.assert_array_equal(recording.close, np.delete(CLOSES, [0, 10, 20, 30, 40]))


def test_ambiguous_dates_need_the_flag_unless_a_later_row_decides(read, monkeypatch):
    monkeypatch.setattr(text_blocks, "MAX_LINE", 64)
    rows = "date,close\n" + "".join(f"{day:02}/02/2024,{100 + day}.5\n" for day in range(1, 13, 5))
    with pytest.raises(InputError, match=r"day-first and month-first.*--date-order"):
        read(rows)
    assert read(rows, date_order="mdy").time[0] == at("2024-01-02")
    assert read(rows + "13/02/2024,99.5\n").time[0] == at("2024-02-01")


def test_an_ambiguous_comma_needs_the_flag(read):
    rows = "date;close\n2024-01-02;1,234\n2024-01-03;1,250\n"
    with pytest.raises(InputError, match="--decimal"):
        read(rows)
    assert [read(rows, decimal=mark).close[0] for mark in ",."] == [1.234, 1234]


def test_flags_override_the_reading(read):
    naive = stamped(UTC.strftime("%Y-%m-%d %H:%M"))
    recording = read(
        naive, tz="Asia/Tokyo", stamps="close", close_column="2", symbol="Z", calendar="24/7"
    )
    np.testing.assert_array_equal(recording.time, TIMES - (9 * 60 + 30) * 60 * 10**9)
    np.testing.assert_array_equal(recording.close, OPENS)
    assert (recording.symbols, recording.calendar) == (["Z"], "24/7")


def test_the_hour_that_comes_twice_is_told_by_the_order_of_rows(read):
    moments = pd.date_range("2024-10-26 20:00", periods=40, freq="15min", tz="UTC")
    wall = moments.tz_convert("Europe/Berlin").tz_localize(None)
    recording = read(csv(pd.DataFrame({"time": wall, "close": CLOSES[:40]})), tz="Europe/Berlin")
    assert (pd.to_datetime(recording.time, utc=True) == moments).all()


def test_a_reply_names_its_symbol_and_zone(read):
    bars = {
        f"{time:%Y-%m-%d %H:%M:%S}": {"4. close": str(close)}
        for time, close in zip(UTC.tz_convert("Asia/Tokyo"), CLOSES, strict=True)
    }
    recording = read(
        json.dumps({"Meta Data": {"2. Symbol": "Q", "6. Time Zone": "Asia/Tokyo"}, "Series": bars})
    )
    assert recording.symbols == ["Q"]
    np.testing.assert_array_equal(recording.time, TIMES)


@pytest.mark.parametrize(
    "header", [["time", "bid_price", "ask_price"], ["time", "BidClose", "AskClose"], False]
)
def test_bid_and_ask_alone_give_their_middle(read, header):
    quotes = pd.DataFrame({"time": FRAME.time, "b": CLOSES - 0.25, "a": CLOSES + 0.25})
    np.testing.assert_allclose(read(csv(quotes, header=header)).close, CLOSES)


@pytest.mark.parametrize("earlier", [0, 1e-4, 2e-3], ids=["twice", "trades", "unfinished"])
@pytest.mark.parametrize("together", [True, False])
def test_the_last_row_for_a_time_wins(read, earlier, together):
    first = FRAME.assign(close=CLOSES * (1 + earlier * np.random.default_rng(0).normal(size=120)))
    both = pd.concat([first, FRAME])
    recording = read(csv(both.sort_index(kind="stable") if together else both))
    np.testing.assert_allclose(recording.close, CLOSES)
    assert recording.skipped.repeats == 120


def test_a_named_encoding_is_held_to(read):
    with pytest.raises(InputError, match="line 122 is not utf-8"):
        read(CLEAN.encode() + b"\xff", encoding="utf-8")


def test_standard_input(cli):
    assert json.loads(cli("inspect", "-", "--json", input=FORMS["gzip"]).stdout)["bars"] == 120


REFUSALS = {
    "it is empty": "",
    "no row has both": HEADER,
    "--close-column": csv(FRAME.drop(columns="close")),
    "--symbol-column": csv(pd.concat([FRAME, FRAME.assign(close=CLOSES * 2)])[["time", "close"]]),
    "more cells than the header": "date,close\n2024-01-02,1,5\n2024-01-03,1,6\n",
    "line 3 opens a quote": "\n".join([HEADER, LINES[0], '"' + LINES[1], *LINES[2:]]),
    "line 1 is longer than the limit": gzip.compress(b"x" * (3 << 20)),
    "200 times its size": zipped(bars_csv=f"{LINES[0]}\n" * 1_000_000),
    "holds 2": zipped(a_csv=CLEAN, b_csv=CLEAN),
    "ended before": FORMS["gzip"][:-200],
    "not text": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "is damaged.*line 1": FRAME.to_json(orient="records")[:-9],
    "no list of times and prices.*call frequency": '{"Note": "Our call frequency is 5 a minute"}',
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_its_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSALS[cause])


@given(
    st.sampled_from(
        [
            "clean",
            "day first",
            "epoch 1",
            "json lines",
            "packed date and clock",
            "zip",
            "xlsx",
            "parquet",
            "feather",
            "json indicators",
            "json split",
            "json index by time",
            "json arrays of text",
        ]
    ),
    st.lists(
        st.tuples(
            st.integers(0, 1500), st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b","])
        ),
        max_size=6,
    ),
)
def test_damage_never_gives_a_traceback(tmp_path_factory, form, changes):
    content = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
    for position, replacement in changes:
        content[position : position + 1] = replacement
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    with suppress(InputError):
        recording = read_file(path, ReadOptions(calendar="24/7"))
        assert recording.summary()["bars"] > 0
        assert (recording.adjustment.closes > 0).all()


@given(
    st.lists(
        st.from_regex(
            r"(1650|1969|2024|2300)-(0[0-2]|13)-(01|29|31)[T ](00|23|24):(00|59|60)"
            r"(:(00|59|60)(\.[0-9]{1,7})?)?(Z|[+-](00|05|24):(00|30))?",
            fullmatch=True,
        ),
        min_size=1,
        max_size=2,
    )
)
@example(["2024-02-29T23:59:59+05:30", "1969-01-31T00:00:00-05:00"])
@example(["2024-01-31 00:00:00.5", "2024-01-31 00:00:00.0"])
@example(["2024-01-31T00:00:00.12", "2024-01-31T00:00+05:00"])
def test_a_stamp_reads_the_same_whatever_shares_its_batch(texts):
    alone = parse_stamps(pa.array(texts), None)
    beside_another_spelling = parse_stamps(pa.array([*texts, "3 May 2024"]), None)
    np.testing.assert_array_equal(alone, np.array(beside_another_spelling)[:, :-1])
