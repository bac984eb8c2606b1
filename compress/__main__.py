"""Quantise a stored run's law again, check it and export it. Nothing is retrained.

  python -m compress run=DIR [key=value ...]

  bits=16            word length of the weights
  form=auto          tree or min_max, in place of the cheaper of the two
  deploy=exact       the merged exact law in place of the network
  tolerance=0.001    the worst duty error to certify
  out=DIR            write a new run folder, and leave the stored one as it is
  force=true         export even if a check fails; the files then say so

Without out=, the files that are replaced move to DIR/earlier/.
"""

from collections.abc import Sequence

from conf.cli.command import run_command


def main(argv: Sequence[str]) -> bool:
    from conf.cli.arguments import REEXPORTING, REQUANTISING, Arguments

    arguments = Arguments.parse(
        argv, options=("run", "out", "force"), settings=REQUANTISING + REEXPORTING
    )

    from evaluate.release import release_again

    return release_again(
        arguments.stored_run(),
        arguments.overrides,
        out=arguments.path("out"),
        force=arguments.flag("force"),
        requantise=True,
    )["passed"]


if __name__ == "__main__":
    run_command(main, __doc__)
