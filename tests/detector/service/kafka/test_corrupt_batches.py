import random
import struct

import pytest
from aiokafka.errors import IllegalStateError, KafkaConnectionError
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from jumpwatch.detector.service.kafka.corrupt_batches import is_corruption


@pytest.mark.parametrize("codec", range(5), ids=["none", "gzip", "snappy", "lz4", "zstd"])
def test_whatever_a_damaged_batch_raises_is_corruption(codec):
    """The checksum is right, as it is when the producer wrote the damage."""
    builder, rng, errors = (
        DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 1 << 20),
        random.Random(0),
        [],
    )
    for offset in range(20):
        builder.append(offset, 1000, b"key", b'{"close": %d}' % offset, [("name", b"value")])
    sound = bytes(builder.build())
    for _ in range(500):
        data = bytearray(sound)
        data[rng.randrange(21, len(data))] = rng.randrange(256)
        struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
        try:
            list(MemoryRecords(bytes(data)).next_batch())
        except Exception as error:
            errors.append(error)
    assert len(errors) > 50
    assert [error for error in errors if not is_corruption(error)] == []


@pytest.mark.parametrize(
    "kind",
    [KeyError, ValueError, AssertionError, MemoryError, IllegalStateError, KafkaConnectionError],
)
def test_no_other_error_gets_a_batch_skipped(kind):
    assert not is_corruption(kind())
