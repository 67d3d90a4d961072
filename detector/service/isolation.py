"""Finds the bar on which a batch fails, by halving the batch and undoing each failed attempt."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from jumpwatch.detector.envelope import seal
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.detector.service.processor import Processor

Result = TypeVar("Result")


class SetAside(NamedTuple):
    """A bar that fails every time. The state is as if it had never come."""

    message: Message
    error: Exception


class Reset(NamedTuple):
    """Symbols that were forgotten, since their state made another bar fail."""

    symbols: list[str]
    error: Exception


def isolate(
    processor: Processor,
    messages: Sequence[Message],
    attempt: Callable[[Sequence[Message]], Result],
) -> Iterator[tuple[Message, Result | SetAside | Reset]]:
    """What came of each part of `messages`, in order, after the last message of that part.

    It stops after the first message that fails, so that it never blocks the worker for long. If
    the processor fails whatever it is given, no bar is to blame, and the error is raised.
    """
    parts, saved, last = [messages], seal(processor.snapshot()), messages[-1].offset

    def tried(part: Sequence[Message]) -> Result | Exception:
        try:
            return attempt(part)
        except Exception as error:
            processor.restore(saved)
            return error

    while parts and (part := parts.pop())[0].offset <= last:
        if isinstance(result := tried(part), Exception):
            if len(part) == 1:
                part, last = processor.split(part[0]), part[0].offset
            if len(part) > 1:
                parts += part[len(part) // 2 :], part[: len(part) // 2]
                continue
            error, broken = result, processor.forget_broken()
            if isinstance(result := tried(part), Exception):
                yield part[0], SetAside(part[0], error)
                continue
            if broken:
                yield part[0], Reset(broken, error)
        yield part[-1], result
        if parts:
            saved = seal(processor.snapshot())
