"""Progress and checks on the terminal."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from conf.checks import Check

console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
"""Prints text as it is. Set `console.quiet` to silence a run."""

Report = Callable[[str], None]
"""Receives a line that says how far a long computation has come."""

STYLES = {True: "green", False: "bold red", None: "yellow"}
"""For each outcome of a check."""

_SECONDS_BETWEEN_LOG_LINES = 10


def silent(message: str) -> None:
    """The `Report` that tells nobody."""


@dataclass
class Stage:
    """A stage under way: `report` shows how far it is, and `result` is printed when it ends."""

    report: Report
    result: str = ""


@contextmanager
def stage(title: str) -> Iterator[Stage]:
    """Show a live line on a terminal, or an occasional one in a log, then the result and time.

    The line is drawn only when it changes. A thread to animate it would rule out a worker.
    """
    started = logged = time.perf_counter()
    on_terminal, spinner = console.is_terminal, Spinner("dots", Text(title))
    with Live(spinner, console=console, auto_refresh=False, transient=True) as line:

        def report(message: str) -> None:
            nonlocal logged
            if on_terminal:
                spinner.update(text=Text(f"{title}: {message}"))
                line.refresh()
            elif time.perf_counter() - logged > _SECONDS_BETWEEN_LOG_LINES:
                logged = time.perf_counter()
                console.print(f"{'':9}{title}: {message}")

        running = Stage(report)
        yield running
    elapsed = f"{time.perf_counter() - started:5.1f} s  "
    console.print(Text.assemble((elapsed, "dim"), (f"{title}: ", "bold"), running.result))


def warn(message: str) -> None:
    """Print a warning."""
    console.print(Text.assemble(("warning: ", "bold yellow"), message))


def print_checks(checks: Iterable[Check]) -> None:
    console.print()
    for check in checks:
        verdict = (f"{check.verdict:>14}  ", STYLES[check.passed] if check.applies else "dim")
        basis = ": " if check.passed is None else f" [{check.basis}] "
        console.print(Text.assemble(verdict, check.name, (basis, "dim"), check.detail))
