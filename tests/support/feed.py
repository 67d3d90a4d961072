"""A market with jumps and shocks, sent a share at a time, and the stream that it must lead to."""

from collections import Counter

import numpy as np

from tests.support.deployment import undisturbed
from tests.support.markets import market_events, simulated

BARS = simulated(symbols=100, bars=1200, settings={"jump_rate": "0.01", "market_jump_share": "0"})
for _shock in np.unique(BARS.time)[100::97]:
    BARS.close[BARS.time >= _shock] *= 1.08
SHOCKS = [event.id for event in market_events(BARS)]
EXPECTED = undisturbed(BARS)


class Feed:
    """Sends BARS a share at a time."""

    def __init__(self, deployment):
        self.deployment, self.sent = deployment, 0

    def send(self, share):
        end = min(self.sent + int(share * len(BARS)), len(BARS))
        self.deployment.send(BARS[self.sent : end])
        self.sent = end

    def settle(self):
        self.deployment.until_checkpointed(self.sent)

    def finish(self):
        self.send(1)
        self.settle()
        assert len(EXPECTED) > 1000
        assert self.deployment.events() == EXPECTED
        self.deployment.until_market_is_decided()
        told = Counter(event["id"] for event in self.deployment.market_events())
        assert len(SHOCKS) >= 10
        assert [told[shock] for shock in SHOCKS] == [1] * len(SHOCKS)
        assert max(told.values()) == 1
