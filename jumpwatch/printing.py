"""Events as people and programs read them on standard output."""

import csv
import sys
from collections.abc import Iterable

from detector.events import Event
from replay.files.writer import spreadsheet_safe

FORMATS = ("table", "jsonl", "csv")
TABLE_HEADER = (
    f"{'time':<21} {'symbol':<10} {'kind':<6} {'status':<11} {'price':>11} {'return':>8} "
    f"{'prob.':>5}  note"
)
_SCORES = ("lm", "local", "bilstm", "autoencoder", "gap")
FLAT_COLUMNS = (
    *("id", "kind", "status", "symbol", "time", "interval", "price", "return", "probability"),
    *("reason", "split", "model", *_SCORES, "method_score"),
)


def table_row(event: Event) -> str:
    note = (
        f"possible {event.split} split" if event.split else (event.reason or "").replace("_", " ")
    )
    if event.tenors:
        note += f": {', '.join(event.tenors[:4])}" + (", …" if len(event.tenors) > 4 else "")
    return (
        f"{event.time:<21} {event.symbol:<10} {event.kind:<6} {event.status:<11} "
        f"{event.price:>11.7g} {event.log_return:>+8.2%} {event.probability:>5.2f}  {note}"
    ).rstrip()


class EventPrinter:
    """Writes events as they come. With `settled`, a table holds only each one's last status."""

    def __init__(self, form: str, settled: bool = False) -> None:
        self._form, self._settled = form, settled and form == "table"
        self._held: dict[str, Event] = {}
        self._started = False
        self._csv = csv.writer(sys.stdout, lineterminator="\n")

    def write(self, events: Iterable[Event]) -> None:
        if self._settled:
            self._held.update((event.id, event) for event in events)
            return
        if self._form == "csv" and not self._started:
            self._started = True
            self._csv.writerow(FLAT_COLUMNS)
        for event in events:
            if self._form == "jsonl":
                print(event.to_json().decode())
            elif self._form == "csv":
                self._csv.writerow(
                    spreadsheet_safe(x) if isinstance(x, str) else x for x in flatten(event)
                )
            else:
                if not self._started:
                    self._started = True
                    print(TABLE_HEADER)
                print(table_row(event))
        sys.stdout.flush()

    def close(self) -> None:
        self._settled = False
        self.write(sorted(self._held.values(), key=lambda event: event.time))


def flatten(event: Event) -> list[object]:
    """The values of `FLAT_COLUMNS`."""
    identity = [event.id, event.kind, event.status, event.symbol, event.time, event.interval]
    own = [score for name, score in event.scores.items() if name not in _SCORES]
    scores = [*map(event.scores.get, _SCORES), max(own, default=None)]
    bar = [event.price, event.log_return, event.probability]
    return [
        *identity,
        *bar,
        event.reason,
        event.split,
        event.model,
        *scores,
    ]
