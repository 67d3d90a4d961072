"""What a vendor lists, which of it is money, and its turnover in one currency."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_DOLLARS = frozenset(
    "USD USDT USDC FDUSD BUSD TUSD USDP DAI USD1 USDE USDS USDD USDG PYUSD RLUSD GUSD".split()  # noqa: SIM905
)
_MONEY = _DOLLARS | frozenset(
    "EUR GBP JPY CHF AUD CAD NZD SGD HKD CNY KRW INR IDR THB PHP VND AED TRY RUB UAH PLN CZK "  # noqa: SIM905
    "SEK NOK DKK HUF ZAR NGN BRL ARS MXN COP CLP EURC EURI EURT EURS EURR EURQ "
    "AEUR BIDR IDRT".split()
)
"""What prices are quoted in, and pegs are measured by. RON is left out, since it is also a coin."""
_QUOTES = sorted({*_MONEY, "BTC", "ETH", "BNB"}, key=len, reverse=True)
_FLAT = 0.002
"""A day's range. In recordings of 26 coins from 2023 and 2025, the least was 0.87%."""
_AT_PAR = 0.01
"""A pegged coin stays so near its currency all day. Another would have to be there by chance."""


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


def turnovers(listing: Sequence[Listed]) -> dict[Listed, float]:
    """In dollars, of all that has any, but for the pairs of money and of pegged coins."""
    rates = _rates(listing)
    dollars = {each: each.turnover * rates.get(each.quote, 0.0) for each in listing}
    # A pair that hardly trades may be flat too, so a coin is judged by its busiest.
    busiest = {each.base: each for each in sorted(dollars, key=dollars.__getitem__) if each.base}
    money = _MONEY | {base for base, pair in busiest.items() if _is_pegged(pair, rates)}
    return {each: sum_ for each, sum_ in dollars.items() if sum_ > 0 and each.base not in money}


def _is_pegged(pair: Listed, rates: Mapping[str, float]) -> bool:
    """Whether it hardly moved all day, as a wrapped coin does too, or kept a currency's par."""
    if pair.low > 0 and pair.high < pair.low * (1 + _FLAT):
        return True
    high, low = (rates.get(pair.quote, 0.0) * (end or pair.price) for end in (pair.high, pair.low))
    # Without the day's range, many coins would be at one currency's par or another's.
    pars = [rates[name] for name in (_MONEY if pair.low else _DOLLARS) if name in rates]
    return any(par * (1 - _AT_PAR) <= low and high <= par * (1 + _AT_PAR) for par in pars)


def _rates(listing: Sequence[Listed]) -> dict[str, float]:
    """Each asset's price in dollars, by the fewest of the listing's own pairs.

    At an exchange without dollars, the unit is its most usual quote currency.
    """
    pairs = [
        (each.base, each.quote, each.price) for each in listing if each.base and each.price > 0
    ]
    rates = dict.fromkeys(_DOLLARS, 1.0)
    if pairs and all(_DOLLARS.isdisjoint(pair[:2]) for pair in pairs):
        rates = {Counter(quote for _, quote, _ in pairs).most_common(1)[0][0]: 1.0}
    while True:
        found = {q: rates[b] / price for b, q, price in pairs if b in rates and q not in rates}
        found |= {b: rates[q] * price for b, q, price in pairs if q in rates and b not in rates}
        if not found:
            return rates
        rates |= found
