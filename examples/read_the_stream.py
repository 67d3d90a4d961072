"""Follow the confirmed events in Redis: `python read_the_stream.py redis://localhost:6379`."""

import json
import sys
from typing import Any

import redis

STREAM = "jumpwatch:events"
client = redis.Redis.from_url(sys.argv[1])


def cap_has_passed(place: bytes) -> bool:
    if place != b"0":
        return not client.xrevrange(STREAM, place, count=1)
    facts: Any = client.xinfo_stream(STREAM)
    return bool(facts["entries-added"] > facts["length"])


last = b"0"  # Store it with your own results, to resume without a gap.
while True:
    reply: Any = client.xread({STREAM: last}, count=500, block=2000)
    if reply and cap_has_passed(last):
        print("the stream's cap has passed us; events may be missing", file=sys.stderr, flush=True)
    for entry, fields in reply[0][1] if reply else []:
        event, last = json.loads(fields[b"event"]), entry
        if event["status"] == "confirmed":
            print(event["symbol"], event["time"], event["return"], flush=True)
