"""A streaming price-jump detector. Only the names exported here are public."""

import importlib
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

# A checkout reaches detector/ and replay/ through links. Without links, they are beside us.
if not Path(__file__).with_name("detector").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

if TYPE_CHECKING:
    from jumpwatch.api import DataWarning, Detector, ScanResult, daily, messages, scan
    from jumpwatch.detector.errors import InputError
    from jumpwatch.detector.events import Event
    from jumpwatch.detector.statistics.mixture import MixtureFit, fit_mixture

__version__ = version("jumpwatch")
__all__ = [
    "DataWarning",
    "Detector",
    "Event",
    "InputError",
    "MixtureFit",
    "ScanResult",
    "__version__",
    "daily",
    "fit_mixture",
    "messages",
    "scan",
]
_MODULES = {
    "Event": "detector.events",
    "InputError": "detector.errors",
    "MixtureFit": "detector.statistics.mixture",
    "fit_mixture": "detector.statistics.mixture",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that a worker does not pay for pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
