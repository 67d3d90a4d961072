"""Futures curves, after Ruiz (2019). Nothing on the bar path imports this package."""
