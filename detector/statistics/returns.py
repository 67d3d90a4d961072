"""A return is the difference of two log prices; or of the prices, for a symbol in differences."""

import math

from jumpwatch.detector.jit import step


@step
def log_price(price: float, differences: bool) -> float:
    return price if differences else math.log(price)


@step
def return_between(before: float, after: float, differences: bool) -> float:
    return after - before if differences else math.log(after / before)


@step
def tick_size(tick: float, price: float, differences: bool) -> float:
    """A tick as a return."""
    return tick if differences else min(tick / price, 1.0)
