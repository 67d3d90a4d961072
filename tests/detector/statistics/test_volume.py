from dataclasses import replace

import numpy as np
import pytest

from tests.support.markets import candles, engine, noise, prices

DAYS, DAY = 15, 195
SHAPE = 1 + 7 * np.exp(-np.arange(DAY) / 10)


def ratio_of_a_jump(slot, volume):
    returns, at = noise(DAYS * DAY), (DAYS - 1) * DAY + slot
    returns[at] = 0.05
    bars = candles(prices(returns))
    volumes = bars.volume**0.5 * 1000**0.5 * np.tile(SHAPE, DAYS)
    volumes[at] = volume
    event = engine().push(replace(bars, volume=volumes)).events[0]
    assert (event.kind, event.volume) == ("jump", pytest.approx(volume))
    return event.volume_ratio


@pytest.mark.parametrize("slot", [1, 100])
def test_the_ratio_is_to_the_usual_volume_at_that_time_of_day(slot):
    assert ratio_of_a_jump(slot, 8000) == pytest.approx(8 / SHAPE[slot], rel=0.2)


def test_a_source_whose_volume_is_always_zero_has_no_ratio():
    bars = candles(prices([*noise(300), 0.03]))
    (event,) = engine().push(replace(bars, volume=np.zeros(301))).events
    assert (event.volume, event.volume_ratio) == (0, None)
