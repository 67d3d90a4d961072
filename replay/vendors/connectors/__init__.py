"""The vendors, by name."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec

from jumpwatch.detector.errors import InputError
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


def connector(name: str, symbols: Sequence[str], account: Account) -> Vendor:
    """The symbols, as typed, say which of the vendor's markets is meant. It uses no network."""
    if not name.startswith(CCXT):
        return VENDORS[name](symbols, account)
    if find_spec("ccxt") is None:
        raise InputError(f"{name} needs ccxt: install jumpwatch's `ccxt` extra")
    # It takes a second to import.
    from jumpwatch.replay.vendors.connectors.ccxt.exchange import CcxtExchange

    return CcxtExchange(name.removeprefix(CCXT), account)


def spelled(name: str, symbols: Sequence[str]) -> list[str]:
    """As that vendor's bars have them. It needs no account, and uses no network."""
    return list(map(connector(name, symbols, Account(key="none", secret="none")).spell, symbols))
