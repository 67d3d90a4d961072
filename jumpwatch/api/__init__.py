"""The Python interface."""

from jumpwatch.api.live import Detector
from jumpwatch.api.recorded import ScanResult, daily, messages, scan
from jumpwatch.api.settings import DataWarning, ScanSettings, Settings

__all__ = [
    "DataWarning", "Detector", "ScanResult", "ScanSettings", "Settings",
    "daily", "messages", "scan",
]  # fmt: skip
