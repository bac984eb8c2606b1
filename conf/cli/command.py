"""What all commands share: help that loads nothing heavy, and the meaning of the exit status."""

import errno
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from conf.catalogue import shipped
from conf.cli.hydra_habits import translate
from conf.errors import EmpcError, InputError

_EXIT_STATUS = "Exit status: 0 every check passed; 1 a check failed; 2 bad input."
_OPTIONS = "converter", "spec", "run", "out", "force"
_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def run_command(
    body: Callable[[Sequence[str]], bool], usage: str | None, *, needs_arguments: bool = True
) -> None:
    """Run `body` on the command line and exit. It returns whether every check passed."""
    argv = sys.argv[1:]
    if (needs_arguments and not argv) or {"-h", "--help"} & set(argv):
        lists = {group: ", ".join(shipped(group)) for group in ("converter", "target")}
        text = f"{(usage or '').format(**lists).strip()}\n\n{_EXIT_STATUS}"
        print(text, file=sys.stdout if argv else sys.stderr)
        sys.exit(0 if argv else 2)
    # The matrices are small: more BLAS threads only contend, and would reorder sums.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # the libraries make a million objects, and few of them garbage
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        given = translate(argv)
        if given.show:
            _show(given.words)
        passed = bool(given.show or body(given.words))
        gc.freeze()  # or else the exit spends a second on collecting what is about to go anyway
        sys.exit(0 if passed else 1)
    except EmpcError as error:
        for each in _every_mistake(error, argv):
            print(f"error: {each}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt as interruption:
        state = str(interruption) or "Earlier results are as they were."
        print(f"Interrupted. {state}", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:  # a pager was closed; keep Python's last flush quiet
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:
        if error.errno not in _FULL:
            raise
        where = f" {error.filename}" if error.filename else ""
        remedy = "Free some space, or name other folders with out=DIR and TMPDIR."
        print(f"error: cannot write{where}: {error.strerror}. {remedy}", file=sys.stderr)
        sys.exit(InputError.exit_status)


def _every_mistake(error: EmpcError, argv: Sequence[str]) -> Sequence[EmpcError]:
    """If it is in a spec that the command line names, the others in that spec come with it."""
    from conf.cli.arguments import Arguments
    from conf.spec import Spec

    if not isinstance(error, InputError):
        return [error]
    if any(x.place or x.field.split(".")[0] in Spec.model_fields for x in error.each):
        with suppress(InputError):
            arguments = Arguments.parse(translate(argv).words, options=_OPTIONS)
            source = arguments.source()

            from data_gen.proofreading import with_the_rest

            return with_the_rest(error, source, arguments.overrides).each
    return error.each


def _show(argv: Sequence[str]) -> None:
    """Print the spec that the arguments make, as a file that `spec=` takes."""
    import yaml

    from conf.cli.arguments import Arguments
    from conf.runs.stored_spec import stored_spec
    from data_gen.proofreading import require_valid

    arguments = Arguments.parse(argv, options=_OPTIONS)
    run = arguments.path("run")
    spec = stored_spec(run, arguments.overrides) if run else arguments.spec()
    if not run or arguments.overrides:
        require_valid(spec)
    settings = spec.model_dump(mode="json", exclude_none=True)
    print(yaml.safe_dump(settings, sort_keys=False, default_flow_style=None, width=100), end="")
