"""A streaming price-jump detector. Only the names exported here are public."""

from importlib.metadata import version

__version__ = version("jumpwatch")

__all__ = ["__version__"]
