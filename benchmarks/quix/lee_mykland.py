"""The Lee-Mykland test on Quix Streams: the service's peer. It runs in an environment of its own.

It is written for speed, as the service is: each symbol's state is one block of bytes, the bipower
sum is updated in constant time, and each stamp is parsed once. It prints its jumps and CPU seconds.
"""

import math
import sys
import time
from array import array
from datetime import datetime
from functools import cache
from typing import Any

from quixstreams import Application

BROKER, TOPIC, STATE_FOLDER = sys.argv[1:4]
MESSAGES, INTERVAL, WINDOW = map(int, sys.argv[4:7])
CRITICAL, PRODUCTS = float(sys.argv[7]), WINDOW - 2
TIME, CLOSE, LAST_SIZE, TOTAL, RETURNS, RING = range(6)
BLANK = bytes(8 * (RING + PRODUCTS))

app = Application(
    BROKER,
    consumer_group=f"{TOPIC}-quix",
    auto_offset_reset="earliest",
    state_dir=STATE_FOLDER,
    loglevel="WARNING",
)
read, jumps, began = 0, 0, 0.0


@cache
def seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()


def judge(bar: dict[str, Any], state: Any) -> list[dict[str, Any]]:
    global read, jumps, began
    began, read = began or time.process_time(), read + 1
    if read == MESSAGES:
        app.stop()
    own, now, statistic = array("d", state.get_bytes("lm", BLANK)), seconds(bar["time"]), 0.0
    if now - own[TIME] == INTERVAL:
        move, products = math.log(bar["close"] / own[CLOSE]), int(own[RETURNS]) - 1
        if products >= PRODUCTS and own[TOTAL] > 0:
            statistic = move / math.sqrt(math.pi / 2 * own[TOTAL] / PRODUCTS)
        product, at = abs(move) * own[LAST_SIZE], RING + products % PRODUCTS
        own[TOTAL] += product - own[at]
        own[at], own[LAST_SIZE], own[RETURNS] = product, abs(move), products + 2
    own[TIME], own[CLOSE] = now, bar["close"]
    state.set_bytes("lm", own.tobytes())
    if abs(statistic) <= CRITICAL:
        return []
    jumps += 1
    return [bar | {"lm": statistic}]


bars = app.dataframe(app.topic(TOPIC))
bars.apply(judge, stateful=True, expand=True).to_topic(app.topic(f"{TOPIC}-jumps"))
app.run()
print(jumps, time.process_time() - began)
