"""Options of the commands that decide what a person hears."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from jumpwatch.cli.options import Options, option, options
from jumpwatch.detector.errors import InputError
from jumpwatch.notify.targets import is_web_address
from jumpwatch.paging.budget import checked_budget
from jumpwatch.paging.templates import Templates

paging_options = options(
    option(
        "--budget",
        "Messages a day for each person, on average.  [default: every episode]",
        type=float,
        callback=lambda context, parameter, value: checked_budget(value),
    ),
    option("--zone", "Time zone of messages, as in Europe/Paris.  [default: this machine's]"),
    option("--dashboard", "Where links lead.", default="http://localhost:8000/"),
)


def templates(given: Options) -> Templates:
    if not is_web_address(given["dashboard"]):
        raise InputError("--dashboard must be an http:// or https:// URL")
    try:
        return Templates(given["dashboard"], ZoneInfo(given["zone"]) if given["zone"] else None)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--zone {given['zone']!r} is no time zone like Europe/Paris") from None
