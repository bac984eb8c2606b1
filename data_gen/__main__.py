"""Solve a converter's MPC explicitly and sample it, without training.

  python -m data_gen +converter=NAME [out=DIR] [key=value ...]
  python -m data_gen spec=FILE.yaml  [out=DIR] [key=value ...]

Converters: {converter}

`python -m compress run=DIR deploy=exact` turns the result into a controller.
"""

from collections.abc import Sequence

from conf.cli.command import run_command


def main(argv: Sequence[str]) -> bool:
    from conf.cli.arguments import Arguments

    arguments = Arguments.parse(argv, options=("converter", "spec", "out"))
    spec = arguments.spec()

    from conf.checks import failures
    from conf.display.progress import console, print_checks
    from conf.runs.folder import RunFolder, default_folder
    from data_gen.checks import check_exact_mpc
    from data_gen.exact_mpc import solve_exact_mpc
    from firmware.posing import pose

    posed = pose(spec)
    with RunFolder.open(arguments.path("out") or default_folder(spec.name)) as folder:
        exact_mpc = solve_exact_mpc(*posed)
        checks, files = check_exact_mpc(exact_mpc), exact_mpc.files()
        folder.publish(files)
    print_checks(checks)
    console.print("\nWrote", *(f"  {folder.path / name}" for name in files), sep="\n")
    return not failures(checks)


if __name__ == "__main__":
    run_command(main, __doc__)
