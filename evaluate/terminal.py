"""A run's outcome on the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from conf.checks import Check, failures
from conf.progress import STYLES, console, print_checks
from conf.quantities import format_bound


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str | Text]], *, numbers: bool
) -> None:
    """With `numbers`, every column but the first is aligned to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for k, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="right" if numbers and k else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    console.print(table, soft_wrap=False)


def print_outcome(summary: Mapping[str, Any], paths: Iterable[str]) -> None:
    """The checks, the comparison of the laws, the files written, and last the verdict."""
    checks = [Check(**check) for check in summary["checks"]]
    print_checks(checks)
    print_table(LAW_HEADINGS, law_rows(summary), numbers=True)
    console.print("Wrote")
    for path in paths:
        console.print(f"  {path}")
    for line in summary["advice"]:
        console.print(line)
    console.print(Text(verdict(summary), STYLES[not failures(checks)]))


LAW_HEADINGS = ("Law", "Regions", "Bytes", "MSE (sampled)", "Worst error")


def law_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    return [
        [
            row["name"],
            f"{row['regions']:,}",
            f"{row['bytes']:,}",
            f"{row['mse']:.1e}" if row["mse"] > 1e-18 else "0",
            format_bound(row["worst"]) if row["worst"] > 1e-9 else "0",
        ]
        for row in summary["laws"].values()
    ]


def verdict(summary: Mapping[str, Any]) -> str:
    """One sentence that says whether the controller can be used."""
    failed, skipped = (
        [check["name"] for check in summary["checks"] if check["passed"] is outcome]
        for outcome in (False, None)
    )
    if failed:
        fate = "Exported with force=true." if summary["exported"] else "Nothing was exported."
        return f"FAILED: {'; '.join(failed)}. {fate}"
    if skipped:
        return f"Every check that was made passed. Not checked: {'; '.join(skipped)}."
    return f"All {len(summary['checks'])} checks passed."
