"""Compare stored runs, or lay an oscilloscope's capture over a run's simulation.

  python -m evaluate DIR [DIR ...]
  python -m evaluate DIR measured=scope.csv [key=value ...]

  scenario=NAME      what the capture shows (default: whichever fits best)
  controller=NAME    shipped, lqr, compensator, integrator, open_loop or exact_mpc (likewise)
  channels=A,B       the state on each channel, if the header does not tell. i_l/7.5 is a
                     sensor of 7.5 V/A, and - skips a channel
  sample_interval=T  the time between samples, such as 50us, if the file has no time
  time_unit=UNIT     s, ms, us or ns, if the file does not say
  record=N           which of several runs in the file, from 1
  first_row=WHICH    earliest or latest, if time runs backwards
  out=DIR            where the page goes (default outputs/evaluate)

No run is changed, and an earlier page is never replaced.
"""

from collections.abc import Sequence
from pathlib import Path

from conf.cli.command import run_command


def main(argv: Sequence[str]) -> bool:
    from conf.cli.arguments import Arguments
    from conf.display.progress import console
    from conf.errors import InputError
    from conf.runs.folder import write_new
    from evaluate.report.tabulation import comparison_table
    from evaluate.report.terminal import print_table
    from evaluate.summary import read_summary

    as_typed = ("scenario", "controller", "sample_interval", "time_unit", "record", "first_row")
    about_capture = (*as_typed, "channels")
    arguments = Arguments.parse(
        argv, options=("run", "out", "measured", *about_capture), settings=(), words=True
    )
    options, capture = arguments.options, arguments.path("measured")
    folders = [*arguments.words, *filter(None, [options.get("run")])]
    if not folders or (capture and len(folders) > 1):
        remedy = "Name one run, or several to compare."
        raise InputError("run", f"{len(folders)} folders given", remedy)
    summaries = {folder: read_summary(Path(folder)) for folder in folders}
    closing: list[tuple[str, str]] = []
    if capture is None:
        from evaluate.report.comparison_page import comparison_page

        for key in set(about_capture) & set(options):
            raise InputError(key, "it describes a capture", "Add measured=FILE.csv.")
        print_table(comparison_table(summaries))
        name, page = "comparison.html", comparison_page(summaries)
    else:
        from evaluate.report.overlay_page import (
            closing_lines,
            describe,
            fitted_parts,
            mismatch_table,
            overlay_page,
            reading,
        )
        from evaluate.simulation.stored import StoredRun

        run = StoredRun(Path(folders[0]))
        overlay = run.overlay(
            capture,
            channels=options["channels"].strip("[]").split(",") if "channels" in options else None,
            **{key: options.get(key) for key in as_typed},
        )
        console.print(*reading(overlay, run.exact_mpc.converter), describe(overlay), sep="\n")
        closing = closing_lines(overlay)
        print_table(mismatch_table(overlay, run.exact_mpc.converter))
        for line in fitted_parts(overlay):
            console.print(line)
        name, page = "measured.html", overlay_page(overlay, run.exact_mpc.converter, capture.name)
    out = arguments.path("out") or Path("outputs", "evaluate")
    console.print(f"Wrote {write_new(out, name, page.encode())}")
    for line, style in closing:
        console.print(line, style=style)
    return all(summary["passed"] for summary in summaries.values())


if __name__ == "__main__":
    run_command(main, __doc__)
