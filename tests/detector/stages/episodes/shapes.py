"""One shape of prices in an otherwise quiet market."""

from dataclasses import replace

import numpy as np

from jumpwatch.detector.times import MINUTE, parse_time
from tests.support.markets import SIGMA, candles, engine, noise, of_prices, prices, series

AT, LAST_OF_DAY = 5 * 195 + 100, 6 * 195 - 1
STILL = [0.02 * SIGMA, -0.02 * SIGMA] * 5
"""Too little to be part of a run. Equal closes would widen the next bar's σ."""


def run(sizes, at=AT, **settings):
    """Returns of so many σ from the bar `at` on. The price stands still before and after."""
    back = -1e-12 * np.sign(sum(sizes) or sizes[-1])  # Equal closes would be a freeze.
    before, after = [*noise(at - 10), *STILL], [back] * 12
    return series(prices([*before, *SIGMA * np.array(sizes), *after, *noise(30)]), **settings)


def wick(size=-20, volume=20_000, widening=0, at=AT, body=0):
    """A wick of so many σ. The next eight bars' wicks are `widening` σ longer than usual."""
    returns = [*noise(at - 10), *STILL, body * SIGMA, *noise(40) / 2]
    bars = candles(prices(returns))
    (bars.high if size > 0 else bars.low)[at] = bars.close[at - 1] * np.exp(size * SIGMA)
    bars.high[at + 1 : at + 9] *= np.exp(widening * SIGMA)
    if volume is None:
        return replace(bars, volume=None)
    bars.volume[at] = volume
    return bars


def events(bars, *kinds, **settings):
    found = of_prices(engine(**settings).push(bars).events)
    return [e for e in found if not kinds or e.kind in kinds]


def bar_of(bars, time):
    return bars.time.tolist().index(parse_time(time))


def closing_at(bars, time):
    """The number of the 2-minute bar that closes then."""
    return bars.time.tolist().index(parse_time(time) - 2 * MINUTE)


def sigmas(part):
    """The return of an event or its swing."""
    return part.log_return / SIGMA
