"""Where events go. An address may hold a secret, so everything else uses the target's name."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import time
from typing import Any, Literal
from urllib.parse import urlsplit

import msgspec

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.config import check_topic
from jumpwatch.paging.budget import checked_budget
from jumpwatch.paging.hours import checked_hours, parse_clock
from jumpwatch.paging.wording import zone_of

Channel = Literal["webhook", "to", "to_topic"]
CHANNELS: tuple[Channel, ...] = "webhook", "to", "to_topic"
_CHAT_WEBHOOKS = {
    "Slack": r"hooks\.slack(-gov)?\.com/services/",
    "Discord": r"(\w+\.)?discord(app)?\.com/api/(v\d+/)?webhooks/",
    "Microsoft Teams": r"([\w.-]+\.webhook|outlook)\.office(365)?\.com/webhook"
    r"|[\w.-]+\.api\.powerplatform\.com/powerautomate/",
}


@dataclass(frozen=True)
class Target:
    channel: Channel
    address: str = field(repr=False)
    wanted: EventFilter
    name: str = ""
    """Names its cursor. By default it follows from the address, and reveals none of it."""
    budget: float | None = None
    """For a person: messages a day."""
    summary: time | None = None
    """For a person: when the day's summary goes out."""
    quiet_hours: str | None = None
    zone: str | None = None
    """For a person, whose messages and quiet hours are in it."""

    def __post_init__(self) -> None:
        if self.channel == "to_topic":
            check_topic(self.address)
        elif self.channel == "webhook" and not is_web_address(self.address):
            raise InputError("a webhook must be an http:// or https:// URL")
        elif self.channel == "webhook" and (chat := _chat_service(self.address)):
            raise InputError(
                f"a webhook of {chat} does not take jumpwatch's JSON: give that address to --to"
            )
        if self.name and not re.fullmatch(r"[\w.-]{1,64}", self.name):
            raise InputError("a target's name must be up to 64 letters, digits, '.', '_' and '-'")
        object.__setattr__(self, "name", self.name or self._default_name())

    def _default_name(self) -> str:
        if self.channel == "to_topic":
            return f"kafka-{self.address}"
        kind = "webhook" if self.channel == "webhook" else "person"
        return f"{kind}-{hashlib.sha256(self.address.encode(errors='replace')).hexdigest()[:10]}"


def is_web_address(address: str) -> bool:
    try:
        parts = urlsplit(address)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def _chat_service(address: str) -> str | None:
    parts = urlsplit(address)
    place = f"{parts.hostname}{parts.path}"
    return next((name for name, form in _CHAT_WEBHOOKS.items() if re.match(form, place)), None)


class _Table(msgspec.Struct, forbid_unknown_fields=True):
    """One `[[targets]]` of the settings file."""

    name: str = ""
    webhook: str | None = None
    to: str | None = None
    to_topic: str | None = None
    symbol: str | list[str] | None = None
    kind: str | list[str] | None = None
    status: str | list[str] | None = None
    min_return: float | None = None
    min_change: float | None = None
    min_probability: float | None = None
    min_volume_ratio: float | None = None
    min_rarity: float | None = None
    budget: float | None = None
    summary: Any = None
    """Text, or TOML's own kind of time."""
    quiet_hours: str | None = None
    zone: str | None = None


def read_targets(
    addresses: Mapping[Channel, Sequence[str]],
    tables: Any,
    wanted: EventFilter,
    budget: float | None = None,
    summary: time | None = None,
    quiet_hours: str | None = None,
    zone: str | None = None,
) -> list[Target]:
    """Those of the flags, and of the settings file, whose own settings replace these."""
    general = Target("to", "", wanted, "general", budget, summary, checked_hours(quiet_hours), zone)
    targets = [
        replace(general, channel=channel, address=each, name="")
        for channel, given in addresses.items()
        for each in given
    ]
    if not isinstance(tables, list):
        raise InputError("targets in the settings must be tables, each under [[targets]]")
    for number, table in enumerate(tables, 1):
        try:
            targets.append(_from_table(table, general))
        except (InputError, msgspec.ValidationError) as error:
            raise InputError(f"target {number} in the settings: {error}") from None
    names = [target.name for target in targets]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two targets are called {repeated}: give each a name of its own")
    return targets


def _from_table(table: Any, general: Target) -> Target:
    if isinstance(table, dict):
        table = {key.replace("-", "_"): value for key, value in table.items()}
    fields = msgspec.structs.asdict(msgspec.convert(table, _Table))
    given = {name: value for name, value in fields.items() if value is not None}
    channels = [name for name in CHANNELS if name in given]
    if len(channels) != 1:
        raise InputError("it needs exactly one of webhook, to and to_topic")
    address, name = given.pop(channels[0]), given.pop("name")
    for key in given.keys() & {"symbol", "kind", "status"}:
        given[key] = (given[key],) if isinstance(given[key], str) else tuple(given[key])
    if channels != ["to"] and given.keys() & {"budget", "summary", "quiet_hours", "zone"}:
        raise InputError(
            "budget, summary, quiet_hours and zone are for a person, so they need `to`"
        )
    budget = checked_budget(given.pop("budget", general.budget))
    summary = parse_clock(str(given.pop("summary"))) if "summary" in given else general.summary
    quiet_hours = checked_hours(given.pop("quiet_hours", general.quiet_hours))
    zone_of(zone := given.pop("zone", general.zone))
    wanted = replace(general.wanted, **given)
    return Target(channels[0], address, wanted, name, budget, summary, quiet_hours, zone)
