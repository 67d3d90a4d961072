"""Venues, backfill flags and trading statuses, from messages to the engine."""

import io
import json
from dataclasses import replace

import fastavro
import numpy as np
import pytest

from jumpwatch.detector.bars import Reason, TradingStatus
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.decode.fields import FieldMapping
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.replay.bar_messages import json_lines, status_lines
from tests.support.formats import Record, decoded, header, outcomes, records
from tests.support.markets import at, in_order, markets, noise, prices, series, times

TIME = "2024-09-18T18:00:00Z"
BAR = {"symbol": "BTC", "time": TIME, "close": 5.0}
HALT = {"symbol": "BTC", "time": TIME, "trading": "halted"}


def record(item, key=None):
    return Record(json.dumps(item).encode(), key)


def read(item, fields=None, key=None):
    return Decoder(fields and FieldMapping.parse(fields))([record(item, key)])


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"venue": "kraken"}, "BTC@kraken"),
        ({"venue": " kraken "}, "BTC@kraken"),
        ({"venue": "kraken", "symbol": None}, "KEY@kraken"),
        ({"venue": "kraken", "symbol": "BTC@kraken"}, "BTC@kraken"),
        ({"venue": "x" * 60}, "BTC@" + "x" * 60),
        *(({"venue": none}, "BTC") for none in ("", " ", None)),
        ({"venue": "kraken", "symbol": ""}, ""),
        *(({"venue": bad}, Reason.BAD_VENUE) for bad in (7, 0, {}, "a@b", "a\nb", "x" * 61)),
    ],
)
def test_a_venue_is_read_alike_on_either_path(changes, expected):
    expected = (expected, at(TIME), 5.0) if isinstance(expected, str) else expected
    message = record(BAR | changes, b"KEY")
    for before in ([], [record(BAR)], [record(BAR | {"venue": "okx"})], [Record(b"{")]):
        assert outcomes(Decoder()([*before, message]))[-1] == expected


def test_our_own_messages_come_back_on_the_fast_path():
    bars = in_order(series([1, 2], symbol="BTC@kraken"), series([3, 4], symbol="ETH"))
    bars = replace(bars, backfill=np.array([True, True, False, False]))
    lines = json_lines(bars).splitlines()
    assert json.loads(lines[0]).items() >= {"symbol": "BTC", "venue": "kraken"}.items()
    assert json.loads(lines[3]).keys() == BAR.keys()
    found = Decoder()(records(lines))
    assert found.origins == range(4)
    assert (found.bars.symbol, found.bars.backfill.tolist()) == (bars.symbol, [1, 1, 0, 0])


async def test_avro_has_them_too(registry):
    kinds = {"symbol": "string", "time": "string", "close": "double"}
    kinds |= {"venue": ["null", "string"], "backfill": "boolean"}
    fields = [{"name": name, "type": kind} for name, kind in kinds.items()]
    schema, body = {"type": "record", "name": "Bar", "fields": fields}, io.BytesIO()
    registry.pages["/schemas/ids/7"] = {"schema": json.dumps(schema)}
    fastavro.schemaless_writer(body, schema, BAR | {"venue": "okx", "backfill": True})
    for stranger in ([], [Record(b"{")]):
        bars = (await decoded([Record(header(7) + body.getvalue()), *stranger], registry)).bars
        assert (bars.symbol, bars.backfill.tolist()) == (["BTC@okx"], [True])


def test_a_mapping_finds_them():
    item = BAR | {"at": {"x": "okx", "old": True}, "venue": 7}
    bars = read(item, "venue=at.x,backfill=at.old").bars
    assert (bars.symbol, bars.backfill.tolist()) == (["BTC@okx"], [True])
    assert read(item, "venue=none").bars.symbol == ["BTC"]


@pytest.mark.parametrize(
    "item",
    [
        BAR | {"trading": "halted", "backfill": "job 7"},
        {
            "T": "b",
            "S": "BTC",
            "t": TIME,
            "c": 5,
            "venue": 7,
            "backfill": True,
            "trading": "halted",
        },
    ],
)
def test_a_vendors_fields_of_the_same_names_change_nothing(item):
    found = read(item)
    assert (outcomes(found), list(found.statuses)) == ([("BTC", at(TIME), 5.0)], [])
    assert not np.any(found.bars.backfill)


@pytest.mark.parametrize("fields", [None, "symbol=s,time=t,close=c", "bars=data"])
def test_our_own_status_is_read_under_any_mapping(fields):
    status = TradingStatus("BTC@okx", at(TIME), "halted", "News pending")
    item = json.loads(status_lines([status]))
    assert (item["symbol"], item["venue"]) == ("BTC", "okx")
    assert read(item, fields).statuses == [(status, 0, 0)]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"symbol": None}, ("KEY", None)),
        ({"cause": 12}, ("BTC", "12")),
        ({"cause": "a\n\x1b[0m" + "b" * 500}, ("BTC", "a [0m" + "b" * 194)),
        ({"cause": {"code": 1}}, ("BTC", None)),
        ({"trading": "paused"}, Reason.MISSING_FIELD),
        ({"trading": ["halted"]}, Reason.MISSING_FIELD),
        ({"time": "soon"}, Reason.BAD_TIME),
        ({"symbol": "x" * 65}, Reason.BAD_SYMBOL),
        ({"venue": 7}, Reason.BAD_VENUE),
    ],
)
def test_odd_statuses(changes, expected):
    found = read(HALT | changes, key=b"KEY")
    taken = [(each.status.symbol, each.status.cause) for each in found.statuses]
    assert taken + outcomes(found) == [expected]


def processor():
    metrics = Metrics()
    parts = PipelineConfig(), metrics, Health(metrics).feed
    return BarProcessor(markets(calendar="24/7,X=XNYS"), Decoder(), *parts)


def test_a_halt_reaches_its_own_market_in_its_place_however_messages_are_cut():
    stamps, closes = times(130).tolist(), prices(noise(130))
    halted = series(np.delete(closes, range(100, 110)), stamps[:100] + stamps[110:], "X@nyse")
    lines = json_lines(in_order(halted, series(closes, stamps, "BTC"))).splitlines()
    halt = TradingStatus("X@nyse", stamps[100], "halted", "LUDP")
    lines[210:210] = status_lines([TradingStatus("X@nyse", stamps[110], "resumed")]).splitlines()
    lines[200:200] = status_lines([halt]).splitlines()

    done = processor().process(records(lines))
    told = [(e.symbol, e.reason, e.status, e.cause, e.price) for e in done.events]
    assert told == [
        ("X@nyse", "halted", status, "LUDP", closes[99]) for status in ("provisional", "confirmed")
    ]
    assert (done.origins, done.closed_at) == ([200, 211], [stamps[100], stamps[110]])

    singly, frame = processor(), Record(b"[%b]" % b",".join(lines))
    assert processor().process([frame]).events == done.events
    assert [e for part in singly.split(frame) for e in singly.process([part]).events] == done.events
