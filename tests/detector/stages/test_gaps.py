import numpy as np
import pytest

import jumpwatch
from tests.support.markets import SIGMA, engine, noise, prices, series, times
from tests.support.tools import shared


def gaps(closes, stamps):
    events = engine(calendar="24/7").push(series(closes, stamps)).events
    return [(round(e.log_return, 1), e.status) for e in events if e.kind == "gap"]


def test_a_thin_symbols_usual_bounce_is_no_gap_and_a_real_move_is():
    """Trades come in runs on one side of a 5% spread, and may change sides after a pause."""
    rng, count = np.random.default_rng(0), 3000
    pauses = rng.random(count) < 0.25
    sides = rng.integers(2, size=count)[np.cumsum(pauses)]
    stamps = times(4 * count, calendar="24/7")[np.cumsum(1 + 2 * pauses)]
    closes = prices(noise(count)) * np.exp(0.05 * sides)
    news = np.flatnonzero(pauses & (np.diff(sides, prepend=0) == 0))[-5]
    closes[news:] *= np.exp(0.3)
    found = gaps(closes, stamps)
    assert found[-1] == (0.3, "confirmed")
    verdicts = [status for _, status in found if status != "provisional"]
    assert len(verdicts) < 15  # Of some 370 bounces: those before it has learnt them.


def test_a_run_of_halts_does_not_become_the_usual_bounce():
    returns, spans = noise(1100), np.ones(1100, int)
    returns[1000:1080:10], spans[1000:1080:10] = 100 * SIGMA, 4
    found = gaps(prices(returns), times(1200, calendar="24/7")[np.cumsum(spans)])
    assert found == [(0.1, "provisional"), (0.1, "confirmed")] * 8


@pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")
def test_real_thin_coins_raise_few_events():
    path = shared("data/markets/thin_coins_1m_2018.csv.gz")
    events, scores = jumpwatch.scan(path, interval="2m", calendar="24/7")
    assert 1 < 1000 * len(events.drop_duplicates(["symbol", "time"])) / len(scores) < 5
