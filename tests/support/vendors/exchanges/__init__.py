"""Imitations of ccxt's exchanges, by ccxt's names. Each class has two symbols in `samples`."""

from tests.support.vendors.exchanges.binanceusdm import BinanceUsdmServer
from tests.support.vendors.exchanges.bitget import BitgetServer
from tests.support.vendors.exchanges.bitvavo import BitvavoServer
from tests.support.vendors.exchanges.bybit import BybitServer
from tests.support.vendors.exchanges.coinbase import CoinbaseServer
from tests.support.vendors.exchanges.gate import GateServer
from tests.support.vendors.exchanges.hyperliquid import HyperliquidServer
from tests.support.vendors.exchanges.kraken import KrakenServer
from tests.support.vendors.exchanges.kucoin import KucoinServer
from tests.support.vendors.exchanges.mexc import MexcServer
from tests.support.vendors.exchanges.okx import OkxServer

EXCHANGES = {
    "binanceusdm": BinanceUsdmServer,
    "bitget": BitgetServer,
    "bitvavo": BitvavoServer,
    "bybit": BybitServer,
    "coinbase": CoinbaseServer,
    "gate": GateServer,
    "hyperliquid": HyperliquidServer,
    "kraken": KrakenServer,
    "kucoin": KucoinServer,
    "mexc": MexcServer,
    "okx": OkxServer,
}
