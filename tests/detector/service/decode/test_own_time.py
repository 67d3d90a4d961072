import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.decode.fields import FieldMapping
from tests.support.deployment import undisturbed
from tests.support.formats import Record, outcomes
from tests.support.markets import at, noise, prices, series

ISO, SECONDS, MILLIS = "2024-09-18T18:00:00Z", 1726682400, 1726682400000
SENT = 1760000000123
OWN, KAFKAS = ("X", at(ISO), 5), ("X", SENT * 10**6, 5)
DAY = "X", at("2024-09-18T00:00:00"), 5


def record(fields):
    return Record(json.dumps({"symbol": "X", "close": 5} | fields).encode(), b"K", SENT)


def read(fields, mapping=None):
    """The same alone, which may take the fast path, and behind a stranger, which may not."""
    decoder = Decoder(mapping and FieldMapping.parse(mapping))
    (alone,) = outcomes(decoder([record(fields)]))
    assert outcomes(decoder([Record(b"{"), record(fields)])) == [Reason.BAD_JSON, alone]
    return alone


@pytest.mark.parametrize("stamp", [ISO, SECONDS, MILLIS, str(MILLIS), float(SECONDS)])
@pytest.mark.parametrize(
    "name",
    [
        *("event_time", "eventTime", "EVENTTIME", "ts_event", "t", "Date", "datetime", "asOf"),
        *("bar_start", "openTime", "time_period_start", "created_at", "timestamp_ms", "@timestamp"),
    ],
)
def test_a_time_under_another_name_is_used(name, stamp):
    assert read({name: stamp}) == OWN


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"meta": {"ts": MILLIS, "seq": MILLIS + 1}}, OWN),
        ({"event_time": {"$date": MILLIS}}, OWN),
        ({"window": {"start": ISO, "end": "2024-09-18T18:01:00Z"}}, OWN),
        ({"close_time": MILLIS + 59_999, "open_time": MILLIS, "created_at": SENT}, OWN),
        ({"ts": MILLIS, "datetime": ISO}, OWN),
        ({"time": None, "event_time": ISO, "expiry": "2024-12-20"}, OWN),
        ({"time": ISO, "event_time": SENT}, OWN),
        ({"trade_date": 19984}, DAY),
    ],
)
def test_the_one_time_among_other_fields(fields, expected):
    assert read(fields) == expected


@pytest.mark.parametrize(
    "fields",
    [
        {"event_time": ISO, "created_at": SENT},
        {"ingested_at": SENT, "event_time": ISO},
        {"close": None, "price": 5, "open_time": MILLIS, "event_time": SENT},
        {"close_time": SECONDS + 59},
        {"previous": {"time": ISO}},
        {"times": [SECONDS + 1]},
        {"event_time": "18/09/2024 18:00"},
        {"date": 20240918},
        {"date": "2024-09-18", "clock": "18:00:00"},
        {"zeit": ISO},
        {"zeit": "Wed, 18 Sep 2024 18:00:00 GMT"},
        {"zeit": SECONDS},
        {"E": MILLIS + 7},
    ],
    ids=str,
)
def test_a_time_that_is_in_doubt_is_neither_guessed_nor_replaced(fields):
    assert read(fields) == Reason.UNCLEAR_TIME


@pytest.mark.parametrize(
    "fields",
    [
        {},
        *(
            {name: number}
            for name in ("volume", "quoteVolume", "trade_id", "seq", "lastUpdateId", "market_cap")
            for number in (SECONDS, MILLIS, str(MILLIS * 10**6))
        ),
        {"other": SECONDS + 1, "flow": MILLIS + 0.5},
        {"timeframe": "1m", "time_zone": "UTC", "latency_ms": 12, "processing_time": 3},
        {"expiry": "2024-12-20", "version": "2024.1.2"},
        {"event_time": None, "start": True, "T": "bar"},
    ],
    ids=str,
)
def test_a_message_without_a_time_has_kafkas(fields):
    assert read(fields) == KAFKAS


@pytest.mark.parametrize(
    "fields",
    [
        {"ts": MILLIS, "__source_ts_ms": SENT, "__ts_ms": SENT + 1, "__op": "c"},
        {"__ts_ms": SENT, "__source_ts_ms": MILLIS, "__lsn": 7},
        {"__ts_ms": MILLIS, "__ts_us": MILLIS * 1000 + 7},
        {"__time": MILLIS},
    ],
    ids=str,
)
def test_debeziums_metadata_counts_only_if_the_row_has_no_time(fields):
    assert read(fields) == OWN


@pytest.mark.parametrize(
    "fields",
    [
        {"date": "2024-09-18", "time": "18:00"},
        {"date": "2024-09-18Z", "time": "18:00:00Z", "expiry": "2024-12-20"},
        {"trade_date": 19984, "time_of_day": "14:00:00.000-04:00"},
        {"day": 19984, "open_time": "18:00:00", "close_time": "18:00:59"},
    ],
    ids=str,
)
def test_a_clock_time_takes_the_date_beside_it(fields):
    assert read(fields) == OWN


def test_a_path_takes_the_date_beside_its_end():
    assert read({"row": {"date": 19984, "at": "18:00:00"}, "date": 19000}, "time=row.at") == OWN


@pytest.mark.parametrize(
    "fields",
    [
        {"time": "18:00:00"},
        {"time": "18:00:00", "date": "2024-09-18", "created_date": "2024-09-19"},
        {"trade_time": "18:00:00", "__source_ts_ms": SENT},
        *({name: 64_800 * 10**n} for name in ("time", "ts") for n in (0, 3, 6, 9)),
        {"time": 34_200.5},
        {"time": 1800 * 10**6, "date": "2024-09-18"},
    ],
    ids=str,
)
def test_a_time_of_day_is_neither_an_epoch_stamp_nor_given_a_guessed_date(fields):
    assert read(fields) == Reason.TIME_OF_DAY


@pytest.mark.parametrize("others", [{}, {"date": "2027-01-15"}], ids=str)
@pytest.mark.parametrize("stamp", [1800 * 10**6, 1800 * 10**9])
def test_a_round_epoch_stamp_is_still_one(stamp, others):
    assert read({"time": stamp} | others) == ("X", at("2027-01-15T08:00:00"), 5)


def test_fields_settle_the_doubt():
    fields = {"zeit": ISO, "value_date": 19984}
    assert read(fields, "time=zeit") == OWN
    assert read(fields, "time=value_date") == DAY
    assert read(fields, "time=@timestamp") == KAFKAS


def test_a_topic_with_its_own_name_for_the_time_takes_the_fast_path():
    found = Decoder()([record({"event_time": SECONDS + 60 * n, "id": n}) for n in range(3)])
    assert found.origins == range(3)
    assert found.bars.time.tolist() == [(SECONDS + 60 * n) * 10**9 for n in range(3)]


NAMES = "time", "event_time", "bar_start", "end", "id", "zeit", "symbol", "op", "after", "__deleted"
NAMES += "date", "ts_ms", "__ts_ms"
TIMES = ISO, SECONDS, SENT, {"ts": MILLIS}, 19984, "18:00:00", 1800 * 10**6
VALUES = st.sampled_from([None, True, 1, "c", "true", "false", *TIMES])


@settings(max_examples=400)
@given(
    st.lists(st.dictionaries(st.sampled_from(NAMES), VALUES, max_size=2), min_size=2, max_size=3)
)
def test_no_bars_fate_depends_on_its_batch(batch):
    messages = list(map(record, batch))
    singly = [outcomes(Decoder()([Record(None), each]))[1] for each in messages]
    singly.sort(key=lambda each: isinstance(each, str))  # What is ignored has no position.
    assert outcomes(Decoder()(messages)) == singly


@pytest.mark.slow
def test_a_replayed_history_gives_its_events(embedded):
    bars = series(prices([*noise(150), 0.03, *noise(20)]))
    rows = zip(bars.symbol, bars.time.tolist(), bars.close.tolist(), strict=True)
    embedded.start()
    embedded.send_values(
        [record({"symbol": s, "event_time": t, "close": c}).value for s, t, c in rows]
    )
    embedded.until_checkpointed(len(bars))
    assert embedded.events() == undisturbed(bars) != []
