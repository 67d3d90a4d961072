from dataclasses import replace
from types import SimpleNamespace

import pytest

from tests.support.tools import module


@pytest.fixture(autouse=True)
def unthrottled(request, monkeypatch):
    """ccxt would wait a second between requests to Kraken. Tests of the pace ask for `paced`."""

    async def at_once(*_):
        pass

    module("ccxt")
    if "paced" not in request.fixturenames:
        throttler = module("ccxt.async_support.base.throttler").Throttler
        monkeypatch.setattr(throttler, "__call__", at_once)
        stream = module("jumpwatch.replay.vendors.connectors.ccxt.stream").CcxtStream
        monkeypatch.setattr(stream, "_gap", lambda _: 0.0)
        quirks = module("jumpwatch.replay.vendors.connectors.ccxt.quirks").QUIRKS
        hasty = replace(quirks["hyperliquid"], page_gap=lambda _: 0.0)
        monkeypatch.setitem(quirks, "hyperliquid", hasty)
        monkeypatch.setattr(
            module("tests.support.vendors.exchanges.base").Exchange, "admits", lambda *_: True
        )


@pytest.fixture
def paced():
    """Leaves the pace of requests as it is, and the imitations' limits on it."""


@pytest.fixture
def streams(monkeypatch):
    """The streams that are `made`, one more at each reconnection, and their `refusals`."""
    kind = module("jumpwatch.replay.vendors.stream").Stream
    seen, begin, refuse = SimpleNamespace(made=[], refusals=[]), kind.__init__, kind.refuse
    monkeypatch.setattr(kind, "__init__", lambda *given: seen.made.append(begin(*given)))
    monkeypatch.setattr(
        kind, "refuse", lambda self, *given: (seen.refusals.append(given), refuse(self, *given))
    )
    return seen
