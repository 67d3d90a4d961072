import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.decode.json_text import MAX_DEPTH, MAX_MESSAGE_BYTES
from tests.support.formats import records
from tests.support.markets import at, engine

GOOD = {"symbol": "SPY", "time": "2024-09-18T18:00:00Z", "close": 567.36}
SECONDS = 1726682400
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


def message(**changes):
    return json.dumps(GOOD | changes).encode()


def nested(depth):
    return message(extra=0)[:-2] + b"[" * depth + b"]" * depth + b"}"


def reasons(values):
    """Why each message that is not used was turned away, by the decoder or by the engine."""
    decoded = Decoder()(records(values))
    rejections = engine().push(decoded.bars).rejections
    return [reason for _, reason in decoded.refused] + [each.reason for each in rejections]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-09-18T14:00:00-04:00",
        "2024-09-18 18:00:00",
        "2024-09-18T18:00:00.000000000Z",
        *(SECONDS * 1000**power for power in range(4)),
        float(SECONDS),
        str(SECONDS * 1000),
    ],
)
def test_spellings_of_a_time(stamp):
    assert Decoder()(records([message(time=stamp)])).bars.time.tolist() == [at(GOOD["time"])]


@pytest.mark.parametrize(
    "value",
    [
        message(volume=5, x={"y": [1]}),
        message(close="567.36"),
        message(x="[" * 500),
        nested(MAX_DEPTH - 1),
    ],
)
def test_harmless_variety(value):
    assert reasons([value]) == []


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, Reason.TOMBSTONE),
        (b"", Reason.BAD_JSON),
        (b"{nope", Reason.BAD_JSON),
        (b"42", Reason.BAD_JSON),
        (b'{"symbol": "\xff", "time": 1, "close": 1}', Reason.BAD_JSON),
        (b'{"symbol": "SPY", "end": 1726682400, "close": 1}', Reason.UNCLEAR_TIME),
        (b'{"time": 1726682400, "close": 1}', Reason.MISSING_FIELD),
        (b"\0\0\0\0\1\x06SPY", Reason.NEEDS_SCHEMA),
        (message(close=None), Reason.MISSING_FIELD),
        (message(close=float("nan")), Reason.BAD_PRICE),
        (message(close="NaN"), Reason.BAD_PRICE),
        (message(close="soon"), Reason.BAD_PRICE),
        (message(close=True), Reason.BAD_PRICE),
        (message(close=0), Reason.BAD_PRICE),
        (message(close=-1), Reason.BAD_PRICE),
        (message(time="noon"), Reason.BAD_TIME),
        (message(time=10**30), Reason.BAD_TIME),
        (message(time=[]), Reason.BAD_TIME),
        (message(symbol=7), Reason.BAD_SYMBOL),
        (message(symbol="S" * 65), Reason.BAD_SYMBOL),
        (message(pad="x" * MAX_MESSAGE_BYTES), Reason.TOO_LARGE),
        (nested(MAX_DEPTH), Reason.TOO_DEEP),
        (b"[" * 60_000, Reason.TOO_DEEP),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_each_bad_message_has_its_reason(value, reason):
    assert reasons([value, message(symbol="OK")]) == [reason]


@pytest.mark.parametrize("braceless", [0, 5000])
def test_nested_objects_cannot_hide_in_a_flat_batch(braceless):
    depth = braceless or MAX_DEPTH
    deep = message(extra=0)[:-2] + b'{"a":' * depth + b"0" + b"}" * (depth + 1)
    found = reasons([message(), deep, *[b"0"] * braceless])
    assert found == [Reason.TOO_DEEP, *[Reason.BAD_JSON] * braceless]


@given(
    st.lists(
        st.none()
        | st.binary()
        | JSON.map(lambda value: json.dumps(value).encode())
        | st.dictionaries(st.sampled_from(list(GOOD)), JSON).map(lambda fields: message(**fields))
    )
)
def test_every_message_is_accounted_for_and_harms_no_other(values):
    decoded = Decoder()(records([*values, message(symbol="LAST")]))
    assert (
        len({*decoded.origins, *dict(decoded.refused)}) + decoded.ignored.total() == len(values) + 1
    )
    assert decoded.bars.symbol[-1] == "LAST"
    assert "LAST" in engine().push(decoded.bars).added


@pytest.mark.parametrize(
    "odd",
    [
        [message() + b"\n" + message()],
        [message() + message(), b"{}"],
        [message()[:-1] + b', "x": [{}', b"{}]}", message() + message()],
        [message()[:-1] + b', "x": "}', b'{"}', message() + message()],
        [message() + message(), b""],
    ],
)
def test_no_bar_is_made_of_two_messages_nor_two_of_one(odd):
    decoded = Decoder()(records([message(), *odd, message()]))
    assert list(decoded.origins) == [0, len(odd) + 1]


def test_runs_of_equal_stamps_keep_their_own_times():
    stamps = [GOOD["time"]] * 120 + [SECONDS + 60] + ["2024-09-18T18:02:00Z"] * 3
    times = Decoder()(records([message(time=each) for each in stamps])).bars.time
    assert (times // 10**9 - SECONDS).tolist() == [0] * 120 + [60] + [120] * 3
