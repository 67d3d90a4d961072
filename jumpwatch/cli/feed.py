import asyncio
import logging
from collections.abc import Iterable
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import kafka_access, log_options
from jumpwatch.detector.service.observability.logs import configure_logs, log
from jumpwatch.detector.service.tasks import stop_on_signals, until_one_ends
from jumpwatch.detector.times import MINUTE, SECOND, SPANS, parse_duration
from jumpwatch.replay.vendors.base import Account
from jumpwatch.replay.vendors.connectors import CCXT, VENDORS, connector
from jumpwatch.replay.vendors.feed import Feed
from jumpwatch.replay.vendors.selection import Selection
from jumpwatch.replay.vendors.timing import Timing


class _VendorName(click.Choice[str]):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        name = str(value).lower()
        if name not in self.choices and not name.startswith(CCXT):
            self.fail(f"{value!r} is not one of {', '.join(self.choices)} or {CCXT}EXCHANGE", param)
        return name

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "VENDOR"


VENDOR = _VendorName(VENDORS)

source_options = o.options(
    click.argument("symbols", nargs=-1, metavar="[SYMBOL]..."),
    o.option("--top", "Also this many by turnover, within any patterns.", type=o.POSITIVE),
    o.option("--exclude", "Symbols or patterns to leave out, with commas.", multiple=True),
    o.option("--refresh", "How often --top and patterns are looked up again.", default="1h"),
    o.option("--url", "The websocket, if not the vendor's usual one."),
    o.option("--rest-url", "The REST API.  [default: the vendor's, or the host of --url]"),
    o.option("--api-key", "Better given as JUMPWATCH_API_KEY.", show_default=False),
    o.option("--api-secret", "Better given as JUMPWATCH_API_SECRET.", show_default=False),
    o.option(
        "--history",
        "How far back to fetch bars, as in 30d or 6mo, or 0. Moves are ranked among the days seen, "
        "up to 250 trading days. `watch` goes live after 5 days, and fetches the rest meanwhile.",
        default="5d",
    ),
)
feed_options = o.options(click.argument("vendor", type=VENDOR), source_options)


def feed_of(given: o.Options) -> Feed:
    """From the parameters of `feed_options`. It uses no network."""
    urls = {"url": given["url"], "rest_url": given["rest_url"]}
    account = Account(key=given["api_key"], secret=given["api_secret"], **urls)
    symbols, excluded = _items(given["symbols"]), _items(given["exclude"])
    vendor = connector(given["vendor"], symbols, account)
    return Feed(
        vendor,
        Selection(
            tuple(map(vendor.spell, symbols)), given["top"], tuple(map(vendor.spell, excluded))
        ),
        _history(given["history"]),
        Timing(refresh=parse_duration(given["refresh"]) / SECOND),
    )


def _history(text: str) -> int:
    history = 0 if text == "0" else parse_duration(text, SPANS)
    if text.lower().endswith("m") and (count := history // MINUTE) <= 24:
        log(logging.WARNING, f"--history {text} is in minutes; for months, give {count}mo")
    return history


def _items(lists: Iterable[str]) -> list[str]:
    return [item.strip() for each in lists for item in each.split(",") if item.strip()]


@click.command()
@feed_options
@o.kafka_options
@o.option("--partitions", "Partitions, if the topic has to be created.", type=o.POSITIVE, default=4)
@log_options
@o.config_option
def feed(**given: Any) -> None:
    """Stream a vendor's one-minute bars to Kafka, with the history that detection needs first.

    VENDOR is binance, alpaca, polygon or ccxt:EXCHANGE. A SYMBOL may be a pattern.

    \b
    Examples:
      jumpwatch feed binance BTCUSDT ETHUSDT --kafka localhost:9092
      jumpwatch feed binance '*USDT' --top 50 --exclude 'PEPE*' --kafka localhost:9092
      JUMPWATCH_API_KEY=... jumpwatch feed polygon SPY QQQ --kafka localhost:9092
    """
    from jumpwatch.replay.kafka.sink import kafka_sink  # `watch` shares this module.

    secrets = [given[name] for name in ("api_key", "api_secret", "kafka_password") if given[name]]
    configure_logs(given["log_level"], given["log_format"] == "json", secrets)
    source, kafka = feed_of(given), kafka_access(given)

    async def follow() -> None:
        async with kafka_sink(kafka, given["topic"], given["partitions"]) as sink:
            await source.run(sink)

    async def until_stopped() -> None:
        await until_one_ends([stop_on_signals().wait(), follow()])

    asyncio.run(until_stopped())
