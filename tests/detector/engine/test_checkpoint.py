import struct
import zlib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jumpwatch.detector.engine.checkpoint import (
    CorruptCheckpoint,
    IncompatibleCheckpoint,
    dump_state,
    restore_state,
)
from jumpwatch.detector.envelope import seal
from jumpwatch.detector.errors import InputError
from tests.support.markets import engine, simulated

SMALL = {"interval": "1h", "window": 10}
BARS = simulated(symbols=2, bars=200, interval="1h", settings={"jump_rate": "0.05"})


def saved():
    detector = engine(**SMALL)
    detector.push(BARS[:300])
    return dump_state(detector)


SAVED = saved()
POSITIONS = st.integers(0, len(SAVED) - 1)


def test_an_empty_state_restores():
    detector = engine(**SMALL)
    restore_state(detector, dump_state(engine(**SMALL)))
    assert detector.push(BARS).events == engine(**SMALL).push(BARS).events


@given(POSITIONS, st.integers(1, 255))
def test_any_changed_byte_is_noticed_and_the_engine_is_untouched(position, flip):
    data, detector = bytearray(SAVED), engine(**SMALL)
    data[position] ^= flip
    with pytest.raises(InputError):
        restore_state(detector, data)
    assert len(detector.symbols) == 0


@given(POSITIONS.map(lambda length: bytes(SAVED[:length])) | st.binary())
def test_a_cut_or_foreign_checkpoint_is_corrupt(data):
    with pytest.raises(CorruptCheckpoint):
        restore_state(engine(**SMALL), data)


@given(st.lists(st.tuples(st.integers(12, len(SAVED) - 9), st.binary(min_size=8, max_size=8))))
def test_nonsense_under_a_right_checksum_is_refused_or_harmless(changes):
    data, detector = bytearray(SAVED), engine(**SMALL)
    for position, value in changes:
        data[position : position + 8] = value
    struct.pack_into("<I", data, 8, zlib.crc32(data[12:]))
    with suppress(InputError):
        restore_state(detector, data)
    before = detector.received
    detector.push(BARS[300:])
    assert detector.received == before + len(BARS[300:])


def test_other_settings_are_named():
    with pytest.raises(IncompatibleCheckpoint, match=r"window 10 \(now 11\)"):
        restore_state(engine(interval="1h", window=11), SAVED)


def test_a_newer_format_is_named():
    with pytest.raises(IncompatibleCheckpoint, match="format 9"):
        restore_state(engine(**SMALL), SAVED[:4] + struct.pack("<I", 9) + SAVED[8:])


def test_the_method_and_threshold_may_change():
    detector = engine(**SMALL, method="autoencoder", threshold=0.9)
    restore_state(detector, SAVED)
    assert detector.warm().all()


@pytest.mark.parametrize("name", [b"SIM000", b"SIM\\n1"])
def test_repeated_or_invalid_symbols_are_corrupt(name):
    with pytest.raises(CorruptCheckpoint, match="symbols"):
        restore_state(engine(**SMALL), seal(SAVED.replace(b"SIM001", name)))


@pytest.mark.parametrize(("queued", "settled"), [(9, 0), (3, 4), (0, -1)])
def test_a_queue_that_would_overrun_the_buffers_is_corrupt(queued, settled):
    detector = engine(**SMALL)
    restore_state(detector, SAVED)
    detector.symbols.used("classifier")["queue"][["queued", "settled"]][1] = queued, settled
    with pytest.raises(CorruptCheckpoint, match="out of range"):
        restore_state(engine(**SMALL), dump_state(detector))


@pytest.mark.parametrize(("end", "cause"), [(-1, "too short"), (len(SAVED) + 1, "too long")])
def test_a_body_of_another_size_is_corrupt(end, cause):
    with pytest.raises(CorruptCheckpoint, match=cause):
        restore_state(engine(**SMALL), seal((SAVED + b"x")[: end - (end < 0)]))
