"""The vendors, by name."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.vendors.base import Account, Vendor
from jumpwatch.replay.vendors.connectors.alpaca import Alpaca
from jumpwatch.replay.vendors.connectors.binance import Binance
from jumpwatch.replay.vendors.connectors.polygon import Polygon

VENDORS: dict[str, Callable[[Sequence[str], Account], Vendor]] = {
    "binance": Binance,
    "alpaca": Alpaca,
    "polygon": Polygon,
}
CCXT = "ccxt:"
_MARKETS = {"24/7": ["X:*/*"], "24/5": ["C:*/*"]}
"""By calendar: patterns that mean that market, to each vendor that has several."""


def connector(name: str, symbols: Sequence[str], account: Account) -> Vendor:
    """The symbols, as typed, say which of the vendor's markets is meant. It uses no network."""
    if not name.startswith(CCXT):
        return VENDORS[name](symbols, account)
    if find_spec("ccxt") is None:
        raise InputError(f"{name} needs ccxt: install jumpwatch's `ccxt` extra")
    # It takes a second to import.
    from jumpwatch.replay.vendors.connectors.ccxt.exchange import CcxtExchange

    return CcxtExchange(name.removeprefix(CCXT), account)


def connector_beside(first: Vendor, name: str, account: Account) -> Vendor:
    """A further vendor, for the first one's kind of market."""
    further = connector(name, _MARKETS.get(first.calendar, []), account)
    refusal = f"{name} cannot be compared with {first.name}"
    if further.calendar != first.calendar:
        raise InputError(f"{refusal}: its calendar is {further.calendar}, not {first.calendar}")
    if further.delay != first.delay:
        late = max(first, further, key=lambda vendor: vendor.delay)
        minutes = late.delay // MINUTE
        raise InputError(f"{refusal}: only the bars of {late.name} come {minutes} minutes late")
    return further


def spelled(name: str, symbols: Sequence[str]) -> list[str]:
    """As that vendor's bars have them. It needs no account, and uses no network."""
    return list(map(connector(name, symbols, Account(key="none", secret="none")).spell, symbols))
