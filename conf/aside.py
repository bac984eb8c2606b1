"""Work that runs on another core while the caller goes on.

The work is done in a fork of this process, so it may use anything that the caller holds, and only
its result is copied. Where that is not to be had, or the fork fails in any way, the caller does the
work when it asks for the result. So the results and the errors are the same on every machine.
"""

import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NoReturn, TypeVar

T = TypeVar("T")


@contextmanager
def aside(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the result. `work` must print nothing and change nothing."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        yield cache(work)
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        file, running = Path(scratch, "result"), []
        with warnings.catch_warnings(), suppress(OSError):
            warnings.simplefilter("ignore", DeprecationWarning)  # the spinner is a thread
            running.append(os.fork())
        if running == [0]:
            _serve(work, file)

        def wait() -> None:
            with suppress(ChildProcessError):
                os.waitpid(running[0], 0)
            running.clear()

        @cache
        def result() -> T:
            if running:
                wait()
            return pickle.loads(file.read_bytes()) if file.exists() else work()

        try:
            yield result
        finally:
            if running:
                with suppress(ProcessLookupError):
                    os.kill(running[0], signal.SIGTERM)
                wait()


def side_by_side(works: Sequence[Callable[[], T]]) -> list[T]:
    """Their results, in order. Every other one is done aside."""
    if len(works) < 2:
        return [work() for work in works]
    with aside(lambda: [work() for work in works[1::2]]) as others:
        own = [work() for work in works[::2]]
        return [(others() if k % 2 else own)[k // 2] for k in range(len(works))]


def _serve(work: Callable[[], object], file: Path) -> NoReturn:
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        tempfile.tempdir = str(file.parent)
        (partial := file.with_suffix(".part")).write_bytes(pickle.dumps(work()))
        partial.rename(file)
    finally:
        os._exit(0)
