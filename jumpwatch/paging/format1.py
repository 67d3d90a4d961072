"""Reads a pager's state of format 1, in which it joined events into legs by itself."""

from typing import Any


def upgraded(pager: dict[str, Any]) -> dict[str, Any]:
    """From and to decoded JSON. Each direction of a story becomes one episode."""
    for entry in pager["ledger"]["largest"]:
        entry["leg"]["episode"] = entry["key"]
    return pager | {"stories": {name: _story(each) for name, each in pager["episodes"].items()}}


def _story(old: dict[str, Any]) -> dict[str, Any]:
    legs, sent, alerts = old.get("legs", []), old.get("sent", []), old.get("open", {})
    settled = {_rising(leg) for leg in old.get("settled", [])}
    names = {_rising(leg): leg["event"] for leg in (*alerts.values(), *sent, *legs)}
    for leg in (*legs, *sent):
        leg |= {"episode": names[_rising(leg)], "stands": _rising(leg) in settled}
    return old | {
        "open": {event: names[_rising(leg)] for event, leg in alerts.items()},
        "legs": {leg["episode"]: leg for leg in legs},
    }


def _rising(leg: dict[str, Any]) -> bool:
    return bool(leg["log_return"] > 0)
