"""The frontier as a table of text, with the remarks that go under it."""

from collections.abc import Mapping
from typing import Any

from conf.quantities import format_bound
from evaluate.report.text_table import TextTable
from evaluate.summary import Summary

FAMILIES = {
    "yours": "Your network",
    "qp_layer": "QP layer",
    "cut": "Cut of the dual",
    "relu": "ReLU network",
    "grid": "Lookup grid",
    "exact": "Merged exact",
}

COLUMNS = (
    "Bytes",
    "Instructions",
    "Worst error",
    "MSE",
    "Violation",
    "Cost",
)


def frontier_table(summary: Summary) -> TextTable:
    """It has no rows for a run of an earlier release."""
    rows = [
        [FAMILIES[row["family"]] + " (ships)" * row["shipped"], f"{row['size']:,}", *figures(row)]
        for row in summary.get("frontier", ())
    ]
    return TextTable(("Frontier", "Size", *COLUMNS), rows)


def figures(row: Mapping[str, Any]) -> list[str]:
    """A row's `COLUMNS`."""
    violation, cost = row["violation"], row["cost"]
    return [
        f"{row['bytes']:,}",
        "about " * (row["instructions_method"] == "estimated") + f"{row['instructions']:,}",
        f"{format_bound(row['error'], digits=2)} {_basis(row['method'])}",
        f"{row['mse']:.1e}",
        "-" if violation is None else f"{violation:.2%}",
        "-" if cost is None else f"{cost:.4f}" + "*" * row["cheap_by_violation"],
    ]


def frontier_remarks(summary: Summary) -> list[str]:
    if not (rows := summary.get("frontier")):
        return []
    remarks = [
        "Instructions are a Cortex-M4's. MSE and the violation of a hard limit in one step are "
        "sampled. Cost is simulated in closed loop, over the exact MPC's."
    ]
    if any(row["cheap_by_violation"] for row in rows):
        remarks.append("* This law costs less than the exact MPC by breaking a limit.")
    remarks += summary["left_out"]
    if quantiles := summary["error"]["quantiles"]:
        listed = ", ".join(f"{100 * float(q):g}% under {x:.2g}" for q, x in quantiles.items())
        remarks.append(f"The shipped law's errors at the test states: {listed}.")
    if weights := summary["weights"]:
        error = weights["error"]
        remarks.append(
            f"The weights in {summary['name']}_network.h: {FAMILIES[weights['family']]}, size "
            f"{weights['size']}, {weights['bytes']:,} bytes at {weights['bits']} bits, worst error "
            f"{format_bound(error['max'], digits=2)} ({_basis(error['method'])})."
        )
    return remarks


def _basis(method: str) -> str:
    return "certified" if method == "exact" else "sampled"
