"""A run's outcome on the terminal."""

from collections.abc import Iterable

from rich import box
from rich.table import Table
from rich.text import Text

from conf.checks import Check, folded
from conf.display.progress import STYLES, console, print_checks, warn
from evaluate.report.frontier_table import frontier_remarks, frontier_table
from evaluate.report.loop_tables import contest_remarks, contest_table, margins_table
from evaluate.report.tabulation import (
    TextTable,
    data_sheet_table,
    decision_table,
    law_remarks,
    law_table,
    search_table,
    verdict,
)
from evaluate.summary import Summary


def print_table(content: TextTable) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for k, heading in enumerate(content.headings):
        table.add_column(Text(heading), justify="right" if k else "left")
    for row in content.rows:
        table.add_row(*map(Text, row))
    # A table that is too wide for the terminal keeps its width, so that no figure is cut in two.
    table.width = console.measure(table, options=console.options.update_width(1_000)).maximum
    console.print(table, soft_wrap=False, crop=False)


def print_outcome(summary: Summary, paths: Iterable[str]) -> None:
    """The data sheet, the checks, the laws, the files written, and last the verdict."""
    for table in data_sheet_table, search_table, margins_table, contest_table:
        if (sheet := table(summary)).rows:
            print_table(sheet)
    for remark in contest_remarks(summary):
        console.print(Text(remark))
    print_checks(folded(Check(**check) for check in summary["checks"]))
    print_table(law_table(summary))
    for remark in law_remarks(summary):
        console.print(Text(remark))
    if (frontier := frontier_table(summary)).rows:
        print_table(frontier)
        console.print(*map(Text, frontier_remarks(summary)), "", sep="\n")
    if (decisions := decision_table(summary)).rows:
        print_table(decisions)
    console.print(
        "Wrote",
        *(f"  {path}" for path in paths),
        *summary.get("repairs", ()),
        *summary["advice"],
        sep="\n",
    )
    searched = summary.get("fault_search", {})
    for text in [need["warning"] for need in searched.get("needs", ())] + searched.get(
        "alarms", []
    ):
        warn(text)
    if unseen := searched.get("unseen"):
        console.print(Text(unseen))
    console.print(Text(verdict(summary), STYLES[summary["passed"]]))
