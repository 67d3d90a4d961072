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
