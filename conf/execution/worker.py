"""Work that runs on another core while the caller goes on.

The worker is a fork of this process, so it may use anything that the caller holds, and only its
result is copied. A fork beside a running thread could inherit a lock that nobody will release, so
there is none then. In that case, off Linux, or if the worker fails in any way, the caller does the
work when it asks for the result. So the results and the errors are the same on every machine.
"""

import os
import pickle
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from conf.execution.deadline import seconds_left, time_limit

T = TypeVar("T")

Submit = Callable[[Callable[[], T]], Callable[[], T]]
"""Takes some work, and gives a function that waits for its result."""


def can_fork(*, despite_threads: bool = False) -> bool:
    """Whether there is a second core, and no second thread that runs Python."""
    has_cores = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    return has_cores and (despite_threads or len(sys._current_frames()) == 1)


@contextmanager
def in_worker(work: Callable[[], T], *, despite_threads: bool = False) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the result. `work` must print nothing and change nothing."""
    with _forked(work, despite_threads) as outcome:
        yield cache(lambda: (outcome() or (work(),))[0])


in_worker_despite_threads = partial(in_worker, despite_threads=True)
"""For a caller who knows that its threads hold no lock. The pipeline never assumes that."""


@contextmanager
def warm_worker(warm_up: Callable[[], object]) -> Iterator[Submit]:
    """A worker that runs `warm_up` now, and one piece of work later, which must be picklable.

    Any further work is done by the caller.
    """
    if not can_fork():
        yield cache
        return
    with tempfile.TemporaryFile() as order:
        listening, bell = os.pipe()

        def serve() -> Any:
            os.close(bell)  # so that the caller's death ends the wait
            warm_up()
            os.read(listening, 1)
            order.seek(0)
            seconds, work = pickle.load(order)
            with time_limit(seconds):
                return work()

        def submit(work: Callable[[], T]) -> Callable[[], T]:
            if order.tell():
                return cache(work)
            pickle.dump((seconds_left(), work), order)
            order.flush()
            os.write(bell, b"!")
            return cache(lambda: (outcome() or (work(),))[0])

        try:
            with _forked(serve) as outcome:
                yield submit
        finally:
            os.close(listening)
            os.close(bell)


def side_by_side(works: Sequence[Callable[[], T]]) -> list[T]:
    """Their results, in order. Every other one is done in a worker."""
    if len(works) < 2:
        return [work() for work in works]
    with in_worker(lambda: [work() for work in works[1::2]]) as others:
        own = [work() for work in works[::2]]
        return [(others() if k % 2 else own)[k // 2] for k in range(len(works))]


@contextmanager
def _forked(
    work: Callable[[], T], despite_threads: bool = False
) -> Iterator[Callable[[], tuple[T] | None]]:
    """Gives a function that waits, and returns None if no worker gave a result."""
    if not can_fork(despite_threads=despite_threads):
        yield lambda: None
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        file, running = Path(scratch, "result"), []
        with suppress(OSError):
            running.append(os.fork())
        if running == [0]:
            _serve(work, file)

        def wait() -> None:
            with suppress(ChildProcessError):
                os.waitpid(running[0], 0)
            running.clear()

        def outcome() -> tuple[T] | None:
            if running:
                wait()
            return (pickle.loads(file.read_bytes()),) if file.exists() else None

        try:
            yield outcome
        finally:
            if running:
                with suppress(ProcessLookupError):
                    os.kill(running[0], signal.SIGTERM)
                wait()


def _serve(work: Callable[[], object], file: Path) -> NoReturn:
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        tempfile.tempdir = str(file.parent)
        (draft := file.with_suffix(".part")).write_bytes(pickle.dumps(work()))
        draft.rename(file)
    finally:
        os._exit(0)
