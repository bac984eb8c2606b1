"""What all commands share: help that loads nothing heavy, and the meaning of the exit status."""

import os
import signal
import sys
from collections.abc import Callable, Sequence

from conf.catalogue import shipped
from conf.errors import EmpcError

_EXIT_STATUS = "Exit status: 0 every check passed; 1 a check failed; 2 bad input."


def run_command(body: Callable[[Sequence[str]], bool], usage: str | None) -> None:
    """Run `body` on the command line and exit. It returns whether every check passed."""
    argv = sys.argv[1:]
    if not argv or {"-h", "--help"} & set(argv):
        lists = {group: ", ".join(shipped(group)) for group in ("converter", "target")}
        text = f"{(usage or '').format(**lists).strip()}\n\n{_EXIT_STATUS}"
        print(text, file=sys.stdout if argv else sys.stderr)
        sys.exit(0 if argv else 2)
    # The matrices are small: more BLAS threads only contend, and would reorder sums.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(0 if body(argv) else 1)
    except EmpcError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are as they were.", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:  # a pager was closed; keep Python's last flush quiet
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
