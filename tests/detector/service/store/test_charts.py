import struct

import numpy as np

from jumpwatch.detector.service.store.charts import RECORD, parse_records


def test_a_chart_leaves_out_bars_whose_stamps_were_undone():
    records = np.ones(6, RECORD)
    records["time"] = 1, 2, 900, 901, 5, 6
    assert parse_records(None, records.tobytes())["time"].tolist() == [1, 2, 5, 6]
    assert len(parse_records(None, b"")) == 0


def test_records_without_candles_are_read_before_those_with_them():
    older = b"".join(struct.pack("<q6f", time, 50, 0.1, 0.2, 3, np.nan, np.nan) for time in (1, 2))
    newer = np.ones(1, RECORD)
    newer["time"], newer["high"] = 3, 7
    bars = parse_records(older, newer.tobytes())
    assert bars[["time", "close", "lm"]].tolist() == [(1, 50, 3), (2, 50, 3), (3, 1, 1)]
    np.testing.assert_array_equal(bars["high"], [np.nan, np.nan, 7])
