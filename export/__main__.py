"""Check a stored run's integers and export them again. Nothing is retrained or requantised.

  python -m export run=DIR [key=value ...]

  target=NAME        a board, or your own FILE.yaml. Boards: {target}
  name=NAME          the prefix of the files and of the C symbols
  pwm.delay=40us     or any key of pwm, firmware, scenarios, monte_carlo or acceptance
  out=DIR            write a new run folder, and leave the stored one as it is
  force=true         export even if a check fails; the files then say so

Without out=, an unchanged run is left as it is, and files that are replaced move to
DIR/earlier/.
"""

from collections.abc import Sequence

from conf.cli.command import run_command


def main(argv: Sequence[str]) -> bool:
    from conf.cli.arguments import REEXPORTING, Arguments

    arguments = Arguments.parse(argv, options=("run", "out", "force"), settings=REEXPORTING)

    from conf.display.progress import console
    from export.current import is_current

    stored, out = arguments.stored_run(), arguments.path("out")
    if out is None and is_current(stored, arguments.overrides):
        console.print(f"{stored / 'export'} is current: every check passed on these very files.")
        return True

    from evaluate.release import release_again

    force = arguments.flag("force")
    return release_again(stored, arguments.overrides, out=out, force=force, requantise=False)[
        "passed"
    ]


if __name__ == "__main__":
    run_command(main, __doc__)
