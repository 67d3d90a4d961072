"""Options of the commands that decide what a person hears."""

from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import click
from click.core import ParameterSource

from jumpwatch.cli.options import TARGETS, Decorator, Options, build, option, options
from jumpwatch.detector.bars import split_series
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.releases import Releases
from jumpwatch.notify.targets import CHANNELS, Target, is_web_address, read_targets
from jumpwatch.paging.budget import checked_budget
from jumpwatch.paging.hours import parse_clock
from jumpwatch.paging.templates import LOCAL_DASHBOARD, Templates
from jumpwatch.paging.wording import zone_of


def paging_options(
    budget: float | None = None, dashboard: str | None = LOCAL_DASHBOARD
) -> Decorator:
    """With these defaults."""
    return options(
        option(
            "--budget",
            "Messages a day for each person, on average."
            + "  [default: every episode]" * (not budget),
            type=float,
            default=budget,
            callback=lambda context, parameter, value: checked_budget(value),
        ),
        option("--releases", "A calendar of releases, to name with moves: a file or a URL."),
        option("--zone", "Time zone of messages, as in Europe/Paris.  [default: this machine's]"),
        option(
            "--dashboard",
            "Where links lead. Without it, phones get none."
            + "  [default: this one]" * (not dashboard),
            default=dashboard,
        ),
        option("--symbol-link", "A symbol's page for messages, as in https://x.example/{symbol}."),
    )


def templates(
    given: Options,
    read: Callable[[str, str | None], Releases],
    exchange: Callable[[str], str | None] | None = None,
) -> Templates:
    """`read` reads --releases. `exchange` gives a symbol's page, unless --symbol-link does."""
    if given["dashboard"] is not None and not is_web_address(given["dashboard"]):
        raise InputError("--dashboard must be an http:// or https:// URL")
    if form := given["symbol_link"]:
        if not is_web_address(form) or "{symbol}" not in form:
            raise InputError("--symbol-link must be an http:// or https:// URL with {symbol} in it")

        def exchange(symbol: str) -> str:
            return str(
                form.replace("{symbol}", quote(split_series(symbol)[0], safe="", errors="replace"))
            )

    zone = zone_of(given["zone"])
    releases = read(given["releases"], given["zone"]) if given["releases"] else Releases()
    return Templates(given["dashboard"] or "", zone, exchange, releases)


target_options = options(
    option("--webhook", "POST each event to this URL. Can repeat.", multiple=True),
    option("--to", "An Apprise address of a person. Can repeat.", multiple=True),
    option("--summary", "Send each person the day's summary at this HH:MM."),
    option("--quiet-hours", "Send people only records then, as in 22:00-07:00."),
    option("--no-charts", "Attach no chart to a message.", is_flag=True),
    option("--bot", "Answer /mute, /top and more in the Telegram chats of --to.", is_flag=True),
)


def notifier_settings(given: Options) -> dict[str, Any]:
    source = click.get_current_context().get_parameter_source("dashboard")
    return {
        "charts": not given["no_charts"],
        "calendar": given["releases"],
        "local_dashboard": source == ParameterSource.DEFAULT,
        "bot": given["bot"],
    }


def targets_of(given: Options) -> list[Target]:
    tables = click.get_current_context().meta.get(TARGETS, [])
    addresses = {channel: given.get(channel, ()) for channel in CHANNELS}
    summary = parse_clock(given["summary"]) if given["summary"] else None
    of_people = given["budget"], summary, given["quiet_hours"], given["zone"]
    return read_targets(addresses, tables, build(EventFilter, given), *of_people)
