"""Which of a symbol's latest prices are not believed. The engine alone decides that.

A fault of the feed shows in the bar itself, and `engine.incidents` keeps that from the stages. Any
other price can be shown false only by the bars after it, so `engine.belief` gives each bar the
marks of the bars before it too: a word for closes, highs and lows, whose bit n is the bar n back. A
bar's verdict is final once it is `pending` bars back.
"""

from jumpwatch.detector.jit import Array, step

CLOSE, HIGH, LOW = range(3)
REMEMBERED, LONGEST_PRINT = 30, 4
"""Bars."""
HIDES, OVERDUE = 1, 2
"""A bar's `habit`: it begins a routine move; or that move should have come back by now."""
FROZEN, OTHER_UNIT, IN_HALT = range(1, 4)
"""A bar's `fault`."""


@step
def is_marked(marks: Array, price: int, age: int) -> bool:
    return bool(age < REMEMBERED and marks[price] >> age & 1)


@step
def in_bad_print(marks: Array, age: int) -> bool:
    """The bar that comes back is part of it, since it opens at the false price."""
    return is_marked(marks, CLOSE, age) or is_marked(marks, CLOSE, age + 1)
