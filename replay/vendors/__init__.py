"""Vendors' websockets and REST bars, and the loop that turns them into one ordered feed."""
