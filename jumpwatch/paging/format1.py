"""Reads a pager's state of format 1, in which it joined events into legs by itself."""

from typing import Any

from jumpwatch.detector.events import simple_return
from jumpwatch.paging.wording import in_units, percent


def upgraded(pager: dict[str, Any]) -> dict[str, Any]:
    """From and to decoded JSON. Each direction of a story becomes one episode."""
    old, ledger = pager["episodes"], pager["ledger"]
    alerts = {each["key"]: each.get("open", {}).values() for each in old.values()}
    ledger["largest"] = [  # A verdict will enter the others again, under its episode's id.
        entry | {"leg": entry["leg"] | {"episode": entry["key"]}}
        for entry in ledger["largest"]
        if not any(_overlap(entry["leg"], alert) for alert in alerts.get(entry["key"], ()))
    ]
    stories = {name: _story(each) for name, each in old.items()}
    told = {way == "up" for way, market in pager["markets"].items() if market["sent"]}
    for story in stories.values():  # A market's message stood for all that went its way.
        untold = told - {_rising(leg) for leg in story.get("sent", [])}
        along = [leg for leg in story["legs"].values() if _rising(leg) in untold]
        story["sent"] = [*along, *story.get("sent", [])]
    return pager | {"stories": stories}


def _story(old: dict[str, Any]) -> dict[str, Any]:
    legs, sent, alerts = old.get("legs", []), old.get("sent", []), old.get("open", {})
    settled = {_rising(leg): abs(leg["log_return"]) for leg in old.get("settled", [])}
    names = {_rising(leg): leg["event"] for leg in (*alerts.values(), *sent, *legs)}
    for leg in (*legs, *sent):
        stands = settled.get(_rising(leg), 0.0) >= abs(leg["log_return"]) / 2
        leg |= {"episode": names[_rising(leg)], "stands": stands}
    return old | {
        "said": _change(sent[-1]) if sent else "",
        "open": {event: names[_rising(leg)] for event, leg in alerts.items()},
        "legs": {leg["episode"]: leg for leg in legs},
    }


def _change(leg: dict[str, Any]) -> str:
    size = leg["log_return"]
    return in_units(size) if leg.get("differences") else percent(simple_return(size))


def _rising(leg: dict[str, Any]) -> bool:
    return bool(leg["log_return"] > 0)


def _overlap(leg: dict[str, Any], later: dict[str, Any]) -> bool:
    return _rising(leg) == _rising(later) and later["start"] < leg["end"]
