import json
import random
import uuid

import pytest

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.decode.fields import FieldMapping
from jumpwatch.detector.service.decode.schema_registry import Registry
from tests.support.deployment import undisturbed
from tests.support.formats import AVRO, Record, avro, decoded, header, outcomes, written
from tests.support.markets import candles, noise, prices

BARS = candles(prices([*noise(150), 0.03, *noise(20)]))
GUID = uuid.UUID("0b1e5a2c-7f3d-4c11-9a55-d2c4e6f80913")
BY_GUID = b"\1" + GUID.bytes
NO_SYMBOL = b'{"close": 5, "time": 1726682400}'


def with_uuid_keys(messages):
    """Each begins with a zero byte, as one UUID in 256 does."""
    draw = random.Random(0).randbytes
    return [each._replace(key=b"\0" + draw(15)) for each in messages]


def in_header(message, name, value):
    return message._replace(value=message.value[5:], headers=(("trace", None), (name, value)))


@pytest.mark.parametrize("stranger", [[], [Record(b"{")]], ids=["alike", "mixed"])
@pytest.mark.parametrize("mapping", [None, FieldMapping()])
async def test_keys_that_are_not_needed_cost_no_request(registry, stranger, mapping):
    messages = with_uuid_keys([*written("plain", BARS), *stranger])
    assert len((await decoded(messages, registry, mapping=mapping)).bars) == len(BARS)
    assert registry.asked == []


async def test_nor_do_they_beside_avro_once_its_schema_is_known(registry):
    decoder = Decoder(registry=Registry(registry.url))
    first, *rest = with_uuid_keys(written("Avro", BARS))
    await decoder.prepare([first])
    registry.down = True
    await decoder.prepare(rest)
    assert len(decoder(rest).bars) == len(rest)


@pytest.mark.parametrize("has_codes", [True, False], ids=["40403", "plain 404"])
async def test_a_needed_key_with_an_unknown_id_costs_only_its_message(registry, has_codes):
    registry.has_codes, registry.pages["/schemas/ids/3"] = has_codes, {"schema": '"string"'}
    keys = header(2**30) + b"\xfe" * 11, avro("SPY", "string", 3)
    found = await decoded([Record(NO_SYMBOL, key) for key in keys], registry)
    assert (found.refused, found.bars.symbol) == ([(0, Reason.MISSING_FIELD)], ["SPY"])


async def test_an_id_that_no_registry_gives_out_is_not_asked_for(registry):
    data = header(2**31) + b"\xfe" * 11
    await decoded([Record(NO_SYMBOL, data), Record(data)], registry)
    assert registry.asked == []


@pytest.mark.parametrize("mapping", [None, FieldMapping.parse("symbol=@key")])
async def test_a_key_that_is_needed_waits_for_the_registry(registry, mapping):
    registry.down, key = True, avro("SPY", "string", 3)
    messages = [written("plain", BARS)[0]._replace(key=key), Record(NO_SYMBOL, key)]
    with pytest.raises(ServerError, match="503"):
        await decoded(messages, registry, mapping=mapping)


@pytest.mark.parametrize("page", [None, {"welcome": "to something else"}])
async def test_a_wrong_address_rejects_nothing(registry, page):
    registry.url += "/elsewhere"
    registry.pages["/elsewhere/subjects"] = page
    with pytest.raises(ServerError):
        await decoded(written("Avro", BARS[:1]), registry)


async def test_nor_does_a_proxys_404_just_before_the_registry_is_back(registry):
    class Returning(dict):
        def get(self, path):
            return super().get(path) if len(registry.asked) > 1 else None

    registry.has_codes, registry.pages = False, Returning(registry.pages)
    assert len((await decoded(written("Avro", BARS[:1]), registry)).bars) == 1


@pytest.mark.parametrize("stranger", [[], [Record(b"{")]], ids=["alike", "mixed"])
@pytest.mark.parametrize("schema", [BY_GUID, header(1)], ids=["GUID", "id"])
async def test_the_values_schema_in_a_header(registry, schema, stranger):
    registry.pages[f"/schemas/guids/{GUID}"] = {"schema": json.dumps(AVRO)}
    messages = [in_header(each, "__value_schema_id", schema) for each in written("Avro", BARS)]
    found = await decoded([*messages, *stranger], registry)
    assert found.bars.close.tolist() == BARS.close.tolist()
    assert isinstance(found.origins, range) == (not stranger)


async def test_equal_keys_are_read_by_the_schemas_in_their_own_headers(registry):
    registry.pages[f"/schemas/guids/{GUID}"] = {"schema": '"string"'}
    keyed = Record(NO_SYMBOL, b"\x06SPY")
    messages = [keyed._replace(headers=[("__key_schema_id", BY_GUID)]), keyed]
    assert (await decoded(messages, registry)).bars.symbol == ["SPY", "\x06SPY"]


async def test_headers_that_lead_to_no_schema(registry):
    (binary,), (text,) = written("Avro", BARS[:1]), written("schema header", BARS[:1])
    messages = [
        in_header(binary, "__value_schema_id", BY_GUID),
        in_header(binary, "apicurio.value.globalId", (1).to_bytes(8)),
        in_header(text, "apicurio.value.globalId", (1).to_bytes(8)),
        binary._replace(headers=[("__value_schema_id", b"\1short")]),
        binary._replace(headers=[("__value_schema_id", BY_GUID), ("__value_schema_id", None)]),
    ]
    bar = BARS.symbol[0], BARS.time[0], BARS.close[0]
    expected = [Reason.NEEDS_SCHEMA, Reason.APICURIO_HEADER, bar, bar, bar]
    assert outcomes(await decoded(messages, registry)) == expected


@pytest.mark.slow
def test_a_worker_reads_the_schemas_id_from_kafkas_headers(on_kafka, registry):
    registry.pages[f"/schemas/guids/{GUID}"] = {"schema": json.dumps(AVRO)}
    on_kafka.start("--schema-registry", registry.url)
    values = [each.value[5:] for each in written("Avro", BARS)]
    on_kafka.send_values(values, headers=[("__value_schema_id", BY_GUID)])
    on_kafka.until_checkpointed(len(BARS))
    assert on_kafka.events() == undisturbed(BARS) != []
    assert on_kafka.rejected() == []
