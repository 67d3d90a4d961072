"""A streaming price-jump detector. Only the names exported here are public."""

import importlib
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from detector.errors import InputError

if TYPE_CHECKING:
    from detector.events import Event
    from detector.statistics.mixture import MixtureFit, fit_mixture
    from jumpwatch.api import DataWarning, Detector, ScanResult, scan

__version__ = version("jumpwatch")
__all__ = [
    "DataWarning",
    "Detector",
    "Event",
    "InputError",
    "MixtureFit",
    "ScanResult",
    "__version__",
    "fit_mixture",
    "scan",
]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that a worker does not pay for pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "detector.statistics.mixture" if "mixture" in name.lower() else "jumpwatch.api"
    return getattr(importlib.import_module(home), name)


def __dir__() -> list[str]:
    return __all__
