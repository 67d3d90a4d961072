import json
from base64 import b64encode
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.decode.fields import FieldMapping
from jumpwatch.replay.json_lines import keyed_messages
from tests.support.formats import Record, avro, decoded, outcomes
from tests.support.markets import at

DECIMAL = "org.apache.kafka.connect.data.Decimal"
MILLIS, CHANGED, SENT = 1726682400000, 1726682461000, 1760000000123
BAR = "SPY", MILLIS * 10**6, 567.36
DAILY = "SPY", at("2024-09-18T00:00:00"), 567.36
UNSCALED = (56736).to_bytes(3)


def record(item, key=None):
    text = json.dumps(item, default=lambda raw: b64encode(raw).decode())
    return Record(text.encode(), key, SENT)


def struct(**fields):
    return {"type": "struct", "fields": [kind | {"field": name} for name, kind in fields.items()]}


def avro_record(name, /, **fields):
    fields = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": fields}


def decimal(scale):
    return {"type": "bytes", "name": DECIMAL, "parameters": {"scale": str(scale)}}


def with_decimal(close, scale=2, **others):
    schema = struct(close=decimal(scale), volume=decimal(0))
    payload = {"symbol": "SPY", "time": MILLIS, "close": close} | others
    return record({"schema": schema, "payload": payload})


def change(operation, row):
    before, after = (row, None) if operation in "dt" else (None, row)
    source = {"connector": "postgresql", "ts_ms": CHANGED}
    return {"before": before, "after": after, "source": source, "op": operation, "ts_ms": SENT}


def named(kind, name):
    return {"type": kind, "name": name}, {"type": kind, "connect.name": name}


_AVRO_DECIMAL = {"type": "bytes", "connect.name": DECIMAL, "connect.parameters": {"scale": "2"}}
_VARIABLE = "io.debezium.data.VariableScaleDecimal"
PRICES = {
    "double": ({"type": "double"}, "double", 567.36),
    "Decimal": (
        decimal(2),
        _AVRO_DECIMAL | {"logicalType": "decimal", "scale": 2, "precision": 64},
        UNSCALED,
    ),
    "Decimal by Connect's name alone": (decimal(2), _AVRO_DECIMAL, UNSCALED),
    "VariableScaleDecimal": (
        struct(scale={"type": "int32"}, value={"type": "bytes"}) | {"name": _VARIABLE},
        avro_record(_VARIABLE, scale="int", value="bytes"),
        {"scale": 2, "value": UNSCALED},
    ),
}
TIMES = {
    "Date": (*named("int", "org.apache.kafka.connect.data.Date"), 19984),
    "Debezium's Date": (*named("int", "io.debezium.time.Date"), 19984),
    "MicroTimestamp": (*named("long", "io.debezium.time.MicroTimestamp"), MILLIS * 10**3),
    "NanoTimestamp": (*named("long", "io.debezium.time.NanoTimestamp"), MILLIS * 10**6),
    "ZonedTimestamp": (*named("string", "io.debezium.time.ZonedTimestamp"), "2024-09-18T18:00:00Z"),
}
"""Each with its schema in Connect's JSON and in Avro, and a value."""


@pytest.mark.parametrize("time_name", ["time", "bar_start"])
@pytest.mark.parametrize("enveloped", [False, True], ids=["row", "Debezium"])
@pytest.mark.parametrize(
    ("price", "time"),
    [*((each, "MicroTimestamp") for each in PRICES), *(("double", each) for each in TIMES)],
)
async def test_logical_types_in_json_and_avro(registry, price, time, enveloped, time_name):
    for_json, for_avro, item = (
        {"symbol": symbol, time_name: stamp, "close": close}
        for symbol, stamp, close in zip(
            ({"type": "string"}, "string", "SPY"), TIMES[time], PRICES[price], strict=True
        )
    )
    for_json, for_avro = struct(**for_json), avro_record("Value", **for_avro)
    if enveloped:
        item, for_json = change("c", item), struct(before=for_json, after=for_json)
        source = avro_record("Source", connector="string", ts_ms="long")
        for_avro = avro_record(
            "Envelope",
            before=["null", for_avro],
            after=["null", "Value"],
            source=source,
            op="string",
        )
    registry.pages["/schemas/ids/5"] = {"schema": json.dumps(for_avro)}
    for message in record({"schema": for_json, "payload": item}), Record(avro(item, for_avro, 5)):
        assert outcomes(await decoded([message], registry)) == [DAILY if "Date" in time else BAR]


@given(st.integers(-(10**20), 10**20), st.integers(-3, 18))
def test_a_decimal_is_the_nearest_float(unscaled, scale):
    digits = unscaled.to_bytes(unscaled.bit_length() // 8 + 1, signed=True)
    bars = Decoder()([with_decimal(digits, scale, volume=b"\x01\x00")]).bars
    exact = unscaled / 10**scale if scale > 0 else float(unscaled * 10**-scale)
    assert (bars.close.tolist(), bars.volume.tolist()) == ([exact], [256])


def test_base64_that_spells_a_number_is_still_base64_among_plain_numbers():
    plain = record({"schema": struct(), "payload": {"symbol": "SPY", "time": MILLIS, "close": 5}})
    assert Decoder()([plain, with_decimal("1234")]).bars.close.tolist() == [5, -26588.24]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (with_decimal(567.36), BAR),  # decimal.format=NUMERIC
        (with_decimal(567), (*BAR[:2], 567)),
        (with_decimal("?"), Reason.BAD_PRICE),
        (with_decimal(UNSCALED, scale="two"), Reason.NEEDS_SCALE),
        (record({"symbol": "SPY", "close": UNSCALED}), Reason.NEEDS_SCALE),
        (record({"symbol": "SPY", "bid": b"\x10", "ask": b"\x11"}), Reason.NEEDS_SCALE),
        (record({"symbol": "SPY", "close": {"scale": None, "value": "AQ=="}}), Reason.BAD_PRICE),
        (record({"schema": 7, "payload": {"symbol": "SPY", "t": MILLIS, "close": 567.36}}), BAR),
    ],
)
def test_decimals_that_are_written_otherwise(message, expected):
    assert outcomes(Decoder()([message])) == [expected]


ROW = {"symbol": "SPY", "time": MILLIS, "close": 567.36}


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        *((change(operation, ROW), BAR) for operation in "cru"),
        (change("d", ROW), "deleted"),
        (change("t", None), "deleted"),
        ({"op": "m", "source": {}, "message": {"prefix": "note"}}, "control"),
        (change("u", ROW | {"time": None}), ("SPY", CHANGED * 10**6, 567.36)),
        (change("c", ROW | {"symbol": None}), ("KEY", *BAR[1:])),
        (change("c", json.dumps(ROW)), Reason.MISSING_FIELD),
        (ROW | {"__deleted": "true"}, "deleted"),
        (ROW | {"__deleted": "false"}, BAR),
        (ROW | {"op": "d", "source": {}}, BAR),
    ],
)
def test_change_events(item, expected):
    key = b'{"schema": {}, "payload": {"symbol": "KEY", "time": 1}}'
    assert outcomes(Decoder()([record(item, key)])) == [expected]


@pytest.mark.parametrize(
    "fields",
    ["close=px", "bars=after,close=px", "symbol=after.symbol,time=after.time,close=after.px"],
)
def test_fields_start_from_the_row_or_from_its_envelope(fields):
    message = record(change("c", ROW | {"close": 1, "px": 567.36}))
    assert outcomes(Decoder(FieldMapping.parse(fields))([message])) == [BAR]


def test_replay_keys_a_change_event_by_its_rows_symbol():
    line = record({"schema": struct(), "payload": change("c", ROW)}).value
    assert list(keyed_messages([line], None, Counter())) == [("SPY", line)]


def in_every_format(registry, item, for_json, for_avro):
    """JSON with its schema, Avro, and last JSON alone."""
    registry.pages["/schemas/ids/5"] = {"schema": json.dumps(for_avro)}
    wrapped = record({"schema": for_json, "payload": item})
    return wrapped, Record(avro(item, for_avro, 5), None, SENT), record(item)


_SOURCE = {"connector": "mysql", "ts_ms": "1"}
CONTROLS = {
    "heartbeat": {"ts_ms": SENT},
    "begin": {"status": "BEGIN", "id": "571:9", "event_count": None, "ts_ms": SENT},
    "end": {"status": "END", "id": "571:9", "event_count": 2, "ts_ms": SENT},
    "schema change": {"source": _SOURCE, "ts_ms": SENT, "databaseName": "prices", "ddl": None},
    "notification": {"id": "a", "aggregate_type": "Initial Snapshot", "type": "STARTED"}
    | {"additional_data": {"connector_name": "prices"}, "timestamp": SENT},
}


@pytest.mark.parametrize("fields", [None, "time=ts_ms,close=px"])
@pytest.mark.parametrize("kind", CONTROLS)
async def test_debeziums_messages_about_itself_are_ignored(registry, kind, fields):
    anything = ["null", "long", "string", {"type": "map", "values": "string"}]
    for_avro = avro_record("Value", **dict.fromkeys(CONTROLS[kind], anything))
    messages = in_every_format(registry, CONTROLS[kind], struct(), for_avro)
    found = await decoded(messages, registry, mapping=fields and FieldMapping.parse(fields))
    assert outcomes(found) == ["control"] * 3


def test_a_row_is_not_taken_for_one_of_them():
    rows = ROW | CONTROLS["end"], {"ts_ms": MILLIS, "symbol": "SPY"}, {"ts_ms": MILLIS, "px": 1}
    found = Decoder()(list(map(record, rows)))
    assert outcomes(found) == [BAR, Reason.MISSING_FIELD, Reason.MISSING_FIELD]


@pytest.mark.parametrize(
    ("key", "symbol"),
    [
        ("Struct{symbol=BTC}", "BTC"),
        ("Struct{symbol=7203}", "7203"),
        ("Struct{ticker=EURUSD=X}", "EURUSD=X"),
        ("Struct{id=7,symbol=BRK,B,ts=Wed Sep 18 18:00:00 UTC 2024}", "BRK,B"),
        ("Struct{ticker=BTC,__dbz__physicalTableIdentifier=db.public.bars}", "BTC"),
        ('{"ticker": "BTC", "__dbz__physicalTableIdentifier": "db.public.bars"}', "BTC"),
        ('"Struct{symbol=BTC}"', "BTC"),
        ("Struct{id=7}", None),
        ("Struct{id=123e4567-e89b-12d3-a456-426614174000}", None),
        ("Struct{id=Struct{value=7}}", None),
        ("Struct{venue=XNYS,ticker=SPY}", None),
        ("Struct{}", None),
    ],
)
def test_a_key_from_the_string_converter(key, symbol):
    keyless, named = record(ROW | {"symbol": None}, key.encode()), record(ROW, key.encode())
    expected = (symbol, *BAR[1:]) if symbol else Reason.MISSING_FIELD
    assert outcomes(Decoder()([keyless])) == [expected]
    assert outcomes(Decoder()([keyless, named])) == [expected, BAR]


def _logical_time(kind, logical, name):
    return {"type": kind, "name": name}, {"type": kind, "logicalType": logical}


CLOCKS = {
    "Connect's": (*named("int", "org.apache.kafka.connect.data.Time"), 10**3),
    "Time": (*named("int", "io.debezium.time.Time"), 10**3),
    "MicroTime": (*named("long", "io.debezium.time.MicroTime"), 10**6),
    "NanoTime": (*named("long", "io.debezium.time.NanoTime"), 10**9),
    "time-millis": (*_logical_time("int", "time-millis", "io.debezium.time.Time"), 10**3),
    "time-micros": (*_logical_time("long", "time-micros", "io.debezium.time.MicroTime"), 10**6),
}
"""Each with its schema in Connect's JSON and in Avro, and its units in a second."""


@pytest.mark.parametrize("seconds", [0, 1800, 64_800])
@pytest.mark.parametrize(("name", "fields"), [("time", None), ("bar_time", None), ("x", "time=x")])
@pytest.mark.parametrize("kind", CLOCKS)
async def test_a_time_of_day_takes_its_rows_date(registry, kind, name, fields, seconds):
    *clock, units = CLOCKS[kind]
    for_json = struct(**{name: clock[0], "day": TIMES["Date"][0]})
    day = ["null", TIMES["Date"][1]]
    for_avro = avro_record("Value", symbol="string", close="double", day=day, **{name: clock[1]})
    for_avro["fields"][-1]["default"] = 0
    mapping = fields and FieldMapping.parse(fields)

    async def read(day):
        row = {"symbol": "SPY", "close": 567.36, "day": day, name: seconds * units}
        messages = in_every_format(registry, row, for_json, for_avro)
        alone = [outcomes(await decoded([each], registry, mapping=mapping))[0] for each in messages]
        assert outcomes(await decoded(messages, registry, mapping=mapping)) == alone
        return alone

    bar = "SPY", DAILY[1] + seconds * 10**9, 567.36
    assert await read(19984) == [bar, bar, Reason.TIME_OF_DAY]
    assert (await read(None))[:2] == [Reason.TIME_OF_DAY] * 2


async def test_a_duration_in_another_column_spoils_no_bar(registry):
    for_json, for_avro, _ = CLOCKS["MicroTime"]
    for_avro = avro_record("Value", symbol="string", time="long", close="double", age=for_avro)
    row = ROW | {"age": -838 * 3600 * 10**6}
    messages = in_every_format(registry, row, struct(age=for_json), for_avro)
    assert outcomes(await decoded(messages, registry)) == [BAR] * 3
