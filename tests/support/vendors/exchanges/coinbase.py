"""Coinbase's public Advanced Trade API. It streams trades, and no candles of one minute."""

from jumpwatch.detector.times import format_time
from tests.support.vendors.exchanges.base import Exchange
from tests.support.vendors.server import MS, as_json


def _trades(name, at, *candle):
    """Four that make the candle."""
    *prices, volume = map(float, candle)
    return [
        {"trade_id": str(at + n), "product_id": name, "price": repr(price), "side": "BUY"}
        | {"size": repr(volume / 4), "time": format_time((at + 15_000 * n) * MS)}
        for n, price in enumerate(prices)
    ]


def _message(kind, trades):
    return {"channel": "market_trades", "events": [{"type": kind, "trades": trades[::-1]}]}


class CoinbaseServer(Exchange):
    separator, samples, pace = "-", ("BTC/USD", "ETH/USD"), (8, 1.0)
    heartbeats = 0
    """Subscriptions to them, without which it closes a quiet connection."""

    def __init__(self, bars, known=None):
        super().__init__(bars, known)
        self.url += self.path  # The exchange's own has none.

    def reply(self, path, query):
        match path.removeprefix("/api/v3/brokerage/market").split("/")[1:]:
            case ["products"]:
                return {"products": [] if query.get("product_type") == "FUTURE" else self._spot()}
            case ["products", name, "candles"]:
                start, end = int(query["start"]), int(query["end"])
                if end - start > 60 * 350:
                    return as_json({"error": "INVALID_ARGUMENT"}, status=400)
                keys = "start", "open", "high", "low", "close", "volume"
                found = self.candles(name, 1000 * start, 1000 * end)[::-1]
                rows = ((str(at // 1000), *candle) for at, *candle in found)
                return {"candles": [dict(zip(keys, row, strict=True)) for row in rows]}
            case ["v2", "currencies", *_]:
                return {"data": []}
            case ["v2", "exchange-rates"]:
                return {"data": {"rates": {}}}

    def _spot(self):
        """Each pair in USD is listed again in USDC."""
        days = {
            d.name: {"price": d.last, "volume_24h": d.volume}
            | {"approximate_quote_24h_volume": d.turnover}
            for d in self.days()
        }
        return [
            {"product_id": f"{base}-{shown}", "product_type": "SPOT", "base_currency_id": base}
            | {"quote_currency_id": shown, "alias": "" if shown == quote else name}
            | {"trading_disabled": not trades, **days.get(name, {})}
            for name, base, quote, trades in self.markets()
            for shown in (("USD", "USDC") if quote == "USD" else (quote,))
        ]

    def answers(self, client, asked):
        self.heartbeats += asked["channel"] == "heartbeats"
        for name in asked["product_ids"]:
            subscribing = asked["type"] == "subscribe"
            last = self.candles(name)[-3:]
            if not self.change(client, name, subscribing):
                yield {"type": "error", "message": "failure to subscribe"}
                return
            if subscribing and last:  # It begins in mid-minute.
                yield _message("snapshot", [t for row in last for t in _trades(name, *row)][2:])
        channels = {"market_trades": list(map(self.name, client.symbols))}
        yield {"channel": "subscriptions", "events": [{"subscriptions": channels}]}

    def frame(self, symbol, at, candle, finished):
        trades = _trades(self.name(symbol), at, *candle)
        early = trades[0] | {"trade_id": str(at - 1), "size": "0"}
        return _message("update", trades if finished else [early])
