"""What a vendor lists, and its turnover in one currency."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

DOLLARS = frozenset(
    "USD USDT USDC FDUSD BUSD TUSD USDP DAI USD1 USDE USDS USDD USDG PYUSD RLUSD GUSD".split()  # noqa: SIM905
)
_OTHER_MONEY = frozenset(
    "EUR GBP JPY CHF AUD CAD NZD SGD HKD CNY KRW INR IDR THB PHP VND AED TRY RUB UAH PLN CZK "  # noqa: SIM905
    "SEK NOK DKK HUF ZAR NGN BRL ARS MXN COP CLP EURC EURI EURT EURS EURR EURQ "
    "AEUR BIDR IDRT".split()
)
"""Currencies, and the coins that are pegged to them. RON is left out, since it is also a coin."""
_QUOTES = sorted({*DOLLARS, *_OTHER_MONEY, "BTC", "ETH", "BNB"}, key=len, reverse=True)


class Listed(NamedTuple):
    symbol: str
    base: str | None = None
    """None for a share."""
    quote: str = "USD"
    price: float = 0.0
    turnover: float = 0.0
    """Of a day, in the quote currency."""
    high: float = 0.0
    low: float = 0.0
    """Of that day, or 0 where the vendor does not say."""


def split_pair(symbol: str) -> tuple[str, str] | None:
    """A guess at the base and quote of a name such as BTCUSDT."""
    for quote in _QUOTES:
        # DOTUSD is not DO in TUSD.
        if symbol.endswith(quote) and len(symbol) - len(quote) >= (3 if quote[1:] == "USD" else 1):
            return symbol.removesuffix(quote), quote
    return None


def turnovers(listing: Sequence[Listed]) -> dict[str, float]:
    """Each one's turnover in dollars, but for the pairs of two kinds of money."""
    rates = _rates(listing)

    def is_money(asset: str) -> bool:
        # New stablecoins come faster than releases.
        pegged = "USD" in asset and abs(rates.get(asset, 0.0) - 1) < 0.02
        return pegged or asset in DOLLARS or asset in _OTHER_MONEY

    return {
        each.symbol: each.turnover * rates.get(each.quote, 0.0)
        for each in listing
        if not (each.base and is_money(each.base) and is_money(each.quote))
    }


def _rates(listing: Sequence[Listed]) -> dict[str, float]:
    """Each asset's price in dollars, by the fewest of the listing's own pairs.

    At an exchange without dollars, the unit is its most usual quote currency.
    """
    pairs = [
        (each.base, each.quote, each.price) for each in listing if each.base and each.price > 0
    ]
    rates = dict.fromkeys(DOLLARS, 1.0)
    if pairs and all(DOLLARS.isdisjoint(pair[:2]) for pair in pairs):
        rates = {Counter(quote for _, quote, _ in pairs).most_common(1)[0][0]: 1.0}
    while True:
        found = {q: rates[b] / price for b, q, price in pairs if b in rates and q not in rates}
        found |= {b: rates[q] * price for b, q, price in pairs if q in rates and b not in rates}
        if not found:
            return rates
        rates |= found
