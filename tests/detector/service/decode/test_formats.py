import json

import numpy as np
import pytest

from jumpwatch.detector.bars import CANDLE_COLUMNS, Reason
from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.service.decode.fields import FieldMapping
from tests.support.deployment import undisturbed
from tests.support.formats import AVRO, FORMATS, Record, avro, decoded, header, written
from tests.support.markets import candles, noise, prices

BARS = candles(prices([*noise(150), 0.03, *noise(20)]))


@pytest.mark.parametrize("stranger", [[], [Record(b"{")]], ids=["alike", "mixed"])
@pytest.mark.parametrize("name", FORMATS)
async def test_each_format_gives_the_same_bars_on_either_path(registry, name, stranger):
    found = await decoded([*written(name, BARS), *stranger], registry)
    assert list(found.bars.symbol) == list(BARS.symbol)
    np.testing.assert_array_equal(found.bars.time, BARS.time)
    np.testing.assert_array_equal(found.bars.close, BARS.close)
    carried = {"trades": ["volume"], "quotes": []}.get(name, CANDLE_COLUMNS)
    known = {n: v.tolist() for n, v in found.bars.candle_columns().items() if not np.isnan(v).all()}
    assert known == {each: getattr(BARS, each).tolist() for each in carried}
    assert len(found.refused) == len(stranger)
    assert isinstance(found.origins, range) == (not stranger)  # Only the fast path gives a range.


async def test_json_behind_a_header_needs_no_registry_and_avro_says_that_it_does():
    found = await decoded([*written("schema header", BARS[:1]), *written("Avro", BARS[:1])])
    assert (len(found.bars), found.refused) == (1, [(1, Reason.NEEDS_SCHEMA)])


async def test_damaged_avro_costs_only_its_own_message(registry):
    messages = written("Avro", BARS[:5])
    messages[1] = Record(messages[1].value[:-3])
    messages[3] = Record(header(9) + messages[3].value[5:])
    found = await decoded(messages, registry)
    assert found.refused == [(1, Reason.BAD_AVRO), (3, Reason.NEEDS_SCHEMA)]
    assert found.bars.close.tolist() == BARS.close[[0, 2, 4]].tolist()


@pytest.mark.parametrize("end", [b"", b"]", b",}", b',"more":1}'])
async def test_a_damaged_envelope_among_sound_ones_is_read_as_it_would_be_alone(end):
    messages = written("Connect", BARS[:3])
    messages[1] = Record(messages[1].value[:-1] + end)
    ((_, reason),) = (await decoded(messages[1:2])).refused
    assert (await decoded(messages)).refused == [(1, reason)]


@pytest.mark.parametrize("soft_deleted", [False, True])
async def test_a_schema_that_refers_to_another(registry, soft_deleted):
    outer = {"type": "record", "name": "Outer", "fields": [{"name": "bar", "type": "Bar"}]}
    reference = {"name": "Bar", "subject": "bar/value", "version": 3}
    registry.pages["/schemas/ids/7"] = {"schema": json.dumps(outer), "references": [reference]}
    registry.pages["/subjects/bar%2Fvalue/versions/3"] = {"schema": json.dumps(AVRO)}
    registry.soft_deleted = {"/subjects/bar%2Fvalue/versions/3"} if soft_deleted else set()
    value = header(7) + written("Avro", BARS[:1])[0].value[5:]
    found = await decoded([Record(value)], registry, mapping=FieldMapping.parse("bars=bar"))
    assert found.bars.time.tolist() == BARS.time[:1].tolist()


@pytest.mark.parametrize(
    "key",
    [
        b"SPY",
        b'"SPY"',
        b'{"ticker": "SPY"}',
        b'{"schema": {"type": "string"}, "payload": "SPY"}',
        header(2) + b'"SPY"',
        avro("SPY", "string", 3),
    ],
)
async def test_the_symbol_in_a_key(registry, key):
    registry.pages["/schemas/ids/3"] = {"schema": '"string"'}
    assert (await decoded([Record(b'{"close": 5}', key, 2**41)], registry)).bars.symbol == ["SPY"]


@pytest.mark.parametrize(
    ("prices_of", "item", "close"),
    [
        ("trades", {"T": "t", "S": "X", "p": 5, "t": "2024-01-02T15:00:00.123456789Z"}, 5),
        ("trades", {"e": "aggTrade", "E": 1, "s": "X", "p": "5.5", "T": 1704207600123}, 5.5),
        ("quotes", {"ev": "Q", "sym": "X", "bp": 5, "ap": 6, "t": 1704207600123}, 5.5),
    ],
)
async def test_vendors_ticks_count_only_when_asked_for(prices_of, item, close):
    messages = [Record(json.dumps(item).encode())]
    assert (await decoded(messages, prices=prices_of)).bars.close.tolist() == [close]
    assert (await decoded(messages)).ignored.total() == 1


async def test_an_outage_of_the_registry_is_no_verdict_on_a_message(registry):
    registry.down = True
    with pytest.raises(ServerError, match="503"):
        await decoded(written("Avro", BARS[:1]), registry)


@pytest.mark.slow
def test_a_worker_waits_for_the_registry_and_loses_nothing(embedded, registry):
    registry.down = True
    worker = embedded.start("--schema-registry", registry.url.replace("//", "//me:hush@"))
    embedded.send_values([each.value for each in written("Avro", BARS)])
    worker.until_unready("schema registry")
    registry.down = False
    embedded.until_checkpointed(len(BARS))
    assert embedded.events() == undisturbed(BARS) != []
    assert embedded.rejected() == []
    assert "hush" not in worker.log
