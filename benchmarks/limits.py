"""How a budget's limit, a star and quiet hours work out: `python -m benchmarks.limits FILE…`.

Each file is a market's bars. Its first six days are left out.
"""

import io
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.market_returns import PagePart
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import DAY
from jumpwatch.paging.budget import LOWEST_LIMIT
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import Message, Templates
from jumpwatch.paging.wishes import Wishes
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.reader import read_file
from jumpwatch.scanning.messages import MessageScan
from jumpwatch.scanning.scan import Scans
from jumpwatch.shipped import load_model

_BUDGETS, _USUAL, _FOLDS = (0.5, 1, 2, 4, 8), 4, 10


def figures(path: Path) -> Iterator[str]:
    recording, parts = read_file(path, ReadOptions()), list[PagePart]()
    config = EngineConfig(interval="2m", calendar=recording.calendar)
    scans = Scans(keep_scores=False, add_parts=parts.extend)
    pushed = scans.push(recording, config, lambda own: Engine(own, load_model()))
    events = [event for _, some in pushed for event in some] + scans.finish()

    def sent(budget: float, stars: frozenset[str] = frozenset()) -> list[tuple[Message, float]]:
        """Each with the limit that it left."""
        pager = Pager(Templates("http://localhost/"), EventFilter())
        pager.wishes, scan = Wishes(budget, stars=stars), MessageScan(pager, io.BytesIO())
        scan.add_events(events)
        scan.add_parts(parts)
        found = [(message, pager.state.budget.limit) for message in scan.messages()]
        return [each for each in found if each[0].time > found[0][0].time + 6 * DAY]

    limits = {budget: np.median([limit for _, limit in sent(budget)]) for budget in _BUDGETS}
    free = {budget: limit for budget, limit in limits.items() if limit > 1.2 * LOWEST_LIMIT}
    yield "limits " + ", ".join(f"{limit:.0f} σ at {n:g} a day" for n, limit in limits.items())
    if len(free) > 1:
        yield f"tail {-1 / np.polyfit(np.log([*free]), np.log([*free.values()]), 1)[0]:.1f}"
    usual = [message for message, _ in sent(_USUAL)]
    weeks = (usual[-1].time - usual[0].time) / (7 * DAY)
    yield f"{len({each.key for each in usual if each.wakes}) / weeks:.1f} records a week"
    names, plain, starred = sorted({event.symbol.upper() for event in events} - {"*"}), 0, 0
    for stars in (frozenset(names[fold::_FOLDS]) for fold in range(_FOLDS)):
        plain += sum(not stars.isdisjoint(each.changes) for each in usual)
        starred += sum(not stars.isdisjoint(each.changes) for each, _ in sent(_USUAL, stars))
    yield f"a tenth of the symbols are named {starred / plain:.1f} times as often with stars"


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        print(Path(argument).name, *figures(Path(argument)), sep="\n  ", flush=True)
