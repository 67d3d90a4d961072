from typing import Any

import click
import msgspec

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import on_store, store_options
from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.store.worker_reports import (
    Open,
    Report,
    open_incidents,
    problems,
    warnings,
)
from jumpwatch.detector.times import SECOND
from jumpwatch.paging.wording import change_of, quoted, span

UNHEALTHY, INCIDENTS = 3, 4


@click.command()
@store_options
@click.option("--json", "as_json", help="Print one JSON object.", is_flag=True)
@o.config_option
def status(**given: Any) -> None:
    """Show the workers, their lag and warm-up, open incidents, and what stops bars or messages.

    The exit status is 0 if all is well, 3 if bars or messages are held up, 4 if the only trouble
    is an open incident whose symbol is not muted, and 1 if the store cannot be reached.

    \b
    Examples:
      jumpwatch status
      jumpwatch status --redis redis://localhost:6379
    """

    async def read(store: Store) -> tuple[list[Report], list[str]]:
        return await store.reports(), await store.notifier_problems()

    workers, undelivered = on_store(given, read)
    found, warned = problems(workers) + undelivered, warnings(workers)
    incidents = open_incidents(workers)
    code = UNHEALTHY if found else INCIDENTS if incidents.counts else 0
    if given["as_json"]:
        facts = {"ok": not code, "problems": found, "warnings": warned}
        click.echo(
            msgspec.json.encode(facts | {"incidents": incidents.as_json(), "workers": workers})
        )
    else:
        lines = [*(f"problem: {each}" for each in found), *(f"warning: {each}" for each in warned)]
        click.echo("\n".join([*_table(workers), *_incidents(incidents), *lines]))
    click.get_current_context().exit(code)


def _table(workers: list[Report]) -> list[str]:
    names = "partitions", "bars/s", "lag", "symbols", "warming", "stale", "rejected"
    lines = [f"{'worker':<28}" + "".join(f"{name:>11}" for name in names)] if workers else []
    for each in workers:
        counts = each.lag, each.symbols, each.warming, each.stale, each.rejected
        cells = len(each.partitions), round(each.bars_per_second), *counts
        lines.append(f"{each.worker:<28}" + "".join(f"{cell:>11,}" for cell in cells))
    return lines


def _incidents(incidents: Open) -> list[str]:
    if not incidents.listed:
        return []
    rows = [("incident", "reason", "since", "for", "")]
    for each in incidents.listed:
        event, length = each.event, span(incidents.seconds(each.event) * SECOND)
        name = "the feed" if event.symbol == MARKET else event.symbol
        detail = "; ".join(filter(None, ["muted" * each.muted, _detail(event)]))
        detail = "".join(each if each.isprintable() else " " for each in detail)  # A vendor's text.
        rows.append((name, str(event.reason), event.time, length, detail))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if incidents.unlisted:
        lines.append(f"and {incidents.unlisted:,} more")
    if counts := ", ".join(f"{n:,} {reason}" for reason, n in sorted(incidents.counts.items())):
        lines.append(f"open: {counts}; `jumpwatch mute SYMBOL --for 30d` excuses a symbol")
    return ["", *lines]


def _detail(event: Event) -> str:
    if event.symbol == MARKET:
        return f"{event.count:,} of {event.of:,} symbols"
    if event.cause:
        return event.cause
    if not event.change:
        return f"last price {quoted(event.price)}" if event.price else ""
    others = [f"{name} {quoted(price)}" for name, price in (event.venues or {}).items()]
    parts = f"{change_of(event)} at {quoted(event.price)}", ", ".join(others)
    return "; ".join(filter(None, [*parts, "either may be wrong" * (len(others) == 1)]))
