"""The spec's `time_limit`. A search asks whether it has `expired`, and then returns its best."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import TypeVar

T = TypeVar("T")

_END: ContextVar[float] = ContextVar("end", default=inf)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Searches inside the block stop after that long. An outer limit that ends sooner holds."""
    token = _END.set(min(_END.get(), inf if seconds is None else time.monotonic() + seconds))
    try:
        yield
    finally:
        _END.reset(token)


def seconds_left() -> float:
    return _END.get() - time.monotonic()


def expired() -> bool:
    return seconds_left() <= 0


def until_expired(items: Iterable[T], *, at_least: int = 1) -> Iterator[T]:
    """The items, for as long as there is time. A search needs `at_least` some to have a result."""
    for count, item in enumerate(items, start=1):
        if count > at_least and expired():
            return
        yield item
