"""An engine that is given its earlier days ranks as one that saw all the bars."""

import numpy as np
import pytest

from jumpwatch.detector.stages.episodes.earlier_days import (
    daily_maxima,
    past_days,
    replace_first_days,
)
from jumpwatch.detector.stages.episodes.path import Symbol
from tests.support.markets import candles, engine, noise, prices

SETTINGS, A_DAY = {"interval": "1h", "calendar": "24/7"}, 24


def symbol_of(made):
    return Symbol(**{name: rows[0] for name, rows in made.symbols.state["episode"].items()})


@pytest.mark.parametrize(
    ("days", "live_from", "older_from"),
    [(60, 50, 0), (255, 245, 0), (400, 390, 150), (400, 160, 150)],
)
@pytest.mark.parametrize("merged_at", [-60, -19, -18], ids=["earlier", "before", "in an episode"])
def test_it_ranks_as_if_it_had_seen_them(days, live_from, older_from, merged_at):
    returns = noise(days * A_DAY)
    returns[7 :: 9 * A_DAY] = np.random.default_rng(1).uniform(0.01, 0.08, -(-days // 9))
    returns[-19], returns[-18] = 0.04, 0.02
    bars, cut = candles(prices(returns), **SETTINGS), (days - 3) * A_DAY
    whole, live, scratch = (engine(**SETTINGS) for _ in range(3))
    whole.push(bars[:merged_at])
    live.push(bars[live_from * A_DAY + 5 : cut + 3])
    count = past_days(symbol_of(live))
    scratch.push(bars[older_from * A_DAY : cut])
    live.push(bars[cut + 3 : merged_at])
    maxima = daily_maxima(symbol_of(scratch))
    replace_first_days(symbol_of(live), count, maxima)

    def ranks(made):
        events = made.push(bars[merged_at:]).events
        return [(event.id, event.swing.rank, event.swing.days) for event in events]

    assert ranks(live) == ranks(whole) != []
    assert (daily_maxima(symbol_of(live)) == daily_maxima(symbol_of(whole))).all()


def test_fewer_days_change_nothing():
    bars = candles(prices(noise(250)), **SETTINGS)
    live, scratch = engine(**SETTINGS), engine(**SETTINGS)
    live.push(bars)
    scratch.push(bars[100:240])
    before = daily_maxima(symbol_of(live))
    replace_first_days(symbol_of(live), 10, daily_maxima(symbol_of(scratch)))
    assert np.array_equal(daily_maxima(symbol_of(live)), before)
