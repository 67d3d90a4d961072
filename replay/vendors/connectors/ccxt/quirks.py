"""What ccxt does not know of an exchange: its limits, its main markets and its pages."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Market = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Quirks:
    symbols_a_connection: int = 10**9
    subscription_gap: float = 0.0
    """Seconds between subscriptions, where ccxt's own pace is too fast."""
    page: int | None = None
    """Minutes in a request for history, where ccxt's figure is wrong."""
    page_gap: Callable[[int], float] = lambda candles: 0.0
    """Seconds to wait after a page of so many candles."""
    main_markets: str = "spot"
    """The type of those that are listed. A coin's other markets would repeat its jumps."""
    is_alias: Callable[[Market], bool] = lambda market: False
    """Whether it streams under another market's name."""
    keep_open: Callable[[Any], Awaitable[Any]] | None = None
    """Subscribes to what keeps a quiet connection from being closed."""
    links: Mapping[str, str] = field(default_factory=dict)
    """By the type of market. ccxt knows only an exchange's front page."""


QUIRKS = {
    "binance": Quirks(
        symbols_a_connection=200, links={"spot": "https://www.binance.com/en/trade/{base}_{quote}"}
    ),
    "binanceusdm": Quirks(
        symbols_a_connection=200, links={"swap": "https://www.binance.com/en/futures/{base}{quote}"}
    ),
    "bitget": Quirks(
        symbols_a_connection=100,  # Of 240 requests an hour, with those that unsubscribe.
        subscription_gap=0.15,  # 10 messages a second.
        links={"spot": "https://www.bitget.com/spot/{base}{quote}"},
    ),
    "bitvavo": Quirks(links={"spot": "https://account.bitvavo.com/markets/{base}-{quote}"}),
    "bybit": Quirks(links={"spot": "https://www.bybit.com/trade/spot/{base}/{quote}"}),
    "coinbase": Quirks(
        subscription_gap=0.2,  # 8 messages a second from one address.
        is_alias=lambda market: bool(market["info"].get("alias")),
        keep_open=lambda exchange: exchange.subscribe("heartbeats", False),
        links={"spot": "https://www.coinbase.com/advanced-trade/spot/{base}-{quote}"},
    ),
    "gate": Quirks(links={"spot": "https://www.gate.com/trade/{base}_{quote}"}),
    "hyperliquid": Quirks(
        # Of a weight of 1,200 a minute, a request takes 20, and 1 for every 60 candles.
        page_gap=lambda candles: 1.1 * (20 + candles / 60) / 20,
        main_markets="swap",
        links={
            "spot": "https://app.hyperliquid.xyz/trade/{base}/{quote}",
            "swap": "https://app.hyperliquid.xyz/trade/{base}",
        },
    ),
    "kraken": Quirks(links={"spot": "https://pro.kraken.com/app/trade/{base}-{quote}"}),
    "kucoin": Quirks(
        symbols_a_connection=90,
        subscription_gap=0.15,  # 100 messages in 10 seconds.
        links={"spot": "https://www.kucoin.com/trade/{base}-{quote}"},
    ),
    "mexc": Quirks(
        symbols_a_connection=30,
        page=500,
        links={"spot": "https://www.mexc.com/exchange/{base}_{quote}"},
    ),
    "okx": Quirks(
        symbols_a_connection=200,  # Of 480 requests an hour, with those that unsubscribe.
        links={"spot": "https://www.okx.com/trade-spot/{base}-{quote}"},
    ),
}
