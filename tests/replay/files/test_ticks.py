import pandas as pd
import pytest

import jumpwatch
from jumpwatch.detector.times import SECOND
from tests.support.markets import at, noise, prices


@pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")
def test_a_file_of_quotes_gives_the_bars_that_a_live_feed_would(tmp_path):
    stamps = at("2024-05-01") + SECOND * pd.Series([7, 0, 11, 4] * 500).cumsum().to_numpy()
    middles = prices([*noise(1800), 0.1, *noise(199)]).round(3)
    quotes = {"time": pd.to_datetime(stamps, utc=True), "bid": middles - 0.5, "ask": middles + 0.5}
    pd.DataFrame(quotes).to_csv(path := tmp_path / "X.csv", index=False)
    events, _ = jumpwatch.scan(path, interval="2m", calendar="24/7")
    live = jumpwatch.Detector(calendar="24/7", prices="quotes").push_many("X", stamps, middles)
    assert events["id"].tolist() == [event.id for event in live] != []
    assert events["price"].tolist() == pytest.approx([event.price for event in live])
