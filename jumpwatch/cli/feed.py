import asyncio
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import kafka_access, log_options
from jumpwatch.detector.serve import stop_on_signals
from jumpwatch.detector.service.observability.logs import configure_logs
from jumpwatch.detector.service.tasks import cancel
from jumpwatch.detector.times import parse_duration
from jumpwatch.replay.vendors.base import Account, Vendor
from jumpwatch.replay.vendors.follow import VENDORS, follow

account_options = o.options(
    o.option("--url", "The websocket, if not the vendor's usual one."),
    o.option("--rest-url", "The REST API.  [default: the vendor's, or the host of --url]"),
    o.option("--api-key", "Better given as JUMPWATCH_API_KEY.", show_default=False),
    o.option("--api-secret", "Better given as JUMPWATCH_API_SECRET.", show_default=False),
    o.option("--history", "How far back to fetch bars at the start, or 0.", default="5d"),
)


def vendor_of(name: str, symbols: tuple[str, ...], given: o.Options) -> tuple[Vendor, int]:
    """The connector, and the nanoseconds of history."""
    urls = {"url": given["url"], "rest_url": given["rest_url"]}
    vendor = VENDORS[name](
        symbols, Account(key=given["api_key"], secret=given["api_secret"], **urls)
    )
    return vendor, 0 if given["history"] == "0" else parse_duration(given["history"])


@click.command()
@click.argument("vendor", type=click.Choice(VENDORS))
@click.argument("symbols", nargs=-1, required=True, metavar="SYMBOL...")
@o.kafka_options
@o.option("--partitions", "Partitions, if the topic has to be created.", type=o.POSITIVE, default=4)
@account_options
@log_options
@o.config_option
def feed(vendor: str, symbols: tuple[str, ...], **given: Any) -> None:
    """Stream a vendor's one-minute bars to Kafka, with the history that detection needs first.

    \b
    Examples:
      jumpwatch feed binance BTCUSDT ETHUSDT --kafka localhost:9092
      JUMPWATCH_API_KEY=... jumpwatch feed polygon SPY QQQ --kafka localhost:9092
    """
    secrets = [given[name] for name in ("api_key", "api_secret", "kafka_password") if given[name]]
    configure_logs(given["log_level"], given["log_format"] == "json", secrets)
    source, history = vendor_of(vendor, symbols, given)
    following = follow(source, history, kafka_access(given), given["topic"], given["partitions"])

    async def until_stopped() -> None:
        tasks = [asyncio.create_task(stop_on_signals().wait()), asyncio.create_task(following)]
        done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await cancel(pending)
        done.pop().result()

    asyncio.run(until_stopped())
