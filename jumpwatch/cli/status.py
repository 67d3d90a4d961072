from typing import Any

import click
import msgspec

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import on_store, store_options
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.store.worker_reports import Report, problems, warnings

UNHEALTHY = 3


@click.command()
@store_options
@click.option("--json", "as_json", help="Print one JSON object.", is_flag=True)
@o.config_option
def status(**given: Any) -> None:
    """Show the workers, their lag and warm-up, and what stops bars or messages.

    The exit status is 0 if all is well, 3 if not, and 1 if the store cannot be reached.

    \b
    Examples:
      jumpwatch status
      jumpwatch status --redis redis://localhost:6379
    """

    async def read(store: Store) -> tuple[list[Report], list[str]]:
        return await store.reports(), await store.notifier_problems()

    workers, undelivered = on_store(given, read)
    found, warned = problems(workers) + undelivered, warnings(workers)
    if given["as_json"]:
        facts = {"ok": not found, "problems": found, "warnings": warned, "workers": workers}
        click.echo(msgspec.json.encode(facts))
    else:
        lines = [*(f"problem: {each}" for each in found), *(f"warning: {each}" for each in warned)]
        click.echo("\n".join([*_table(workers), *lines]))
    click.get_current_context().exit(UNHEALTHY if found else 0)


def _table(workers: list[Report]) -> list[str]:
    names = "partitions", "bars/s", "lag", "symbols", "warming", "stale", "rejected"
    lines = [f"{'worker':<28}" + "".join(f"{name:>11}" for name in names)] if workers else []
    for each in workers:
        counts = each.lag, each.symbols, each.warming, each.stale, each.rejected
        cells = len(each.partitions), round(each.bars_per_second), *counts
        lines.append(f"{each.worker:<28}" + "".join(f"{cell:>11,}" for cell in cells))
    return lines
