import numpy as np

from jumpwatch.detector.service.store.charts import RECORD, parse_records


def test_a_chart_leaves_out_bars_whose_stamps_were_undone():
    records = np.ones(6, RECORD)
    records["time"] = 1, 2, 900, 901, 5, 6
    assert parse_records(records.tobytes())["time"].tolist() == [1, 2, 5, 6]
    assert len(parse_records(b"")) == 0
