"""Process CPU time, which other work on the machine distorts little."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class OutOfTime(BaseException):
    """Raised inside a peer's code, so it must get past an `except Exception`."""


def timed(work: Callable[[], T]) -> tuple[float, T]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def best_time(work: Callable[[], object], seconds: float = 2.0) -> float:
    """The least time of as many calls as fit into `seconds`, and of three at least."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < seconds:
        times.append(timed(work)[0])
    return min(times)


@contextmanager
def cut_off(seconds: float) -> Iterator[None]:
    """Raise OutOfTime once that much CPU time is spent."""

    def expire(*_: object) -> None:
        raise OutOfTime

    signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, seconds, 0.2)  # again, in case a finaliser swallows it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
