"""Trading halts and resumptions, in Alpaca's status messages and Polygon's LULD messages."""

from typing import Any

from jumpwatch.detector.bars import Trading

_ALPACA: dict[str, Trading] = {
    "2": "halted",
    "3": "resumed",
    "H": "halted",
    "P": "halted",
    "T": "resumed",
}
"""Digits are the CTA's codes, and letters the UTP's. After its Q, only quotes have resumed."""
_POLYGON: dict[int, Trading] = {17: "halted", 18: "resumed"}
"""Its other indicators are about price bands."""


def read_halt(item: Any) -> dict[str, Any] | None:
    """As a status message of our own, not yet checked. None if trading neither stops nor starts."""
    match item:
        case {"T": "s", "S": symbol, "sc": str(code)} if code in _ALPACA:
            trading, cause = _ALPACA[code], item.get("rm") or item.get("sm")
        case {"ev": "LULD", "T": symbol, "i": list(codes)} if found := [
            trading for code, trading in _POLYGON.items() if code in codes
        ]:
            trading, cause = found[-1], "Suspended, halted or paused"
        case _:
            return None
    cause = cause if trading == "halted" else None
    return {"symbol": symbol, "time": item.get("t"), "trading": trading, "cause": cause}
