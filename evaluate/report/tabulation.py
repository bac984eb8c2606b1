"""Summaries as tables of text, shared by the terminal and the pages."""

import json
from collections.abc import Mapping
from typing import Any

from conf.checks import Check
from conf.quantities import format_bound, format_quantity
from evaluate.report import frontier_table
from evaluate.report.text_table import TextTable
from evaluate.summary import Summary

_REGRET = "Mean regret (sampled)"


def verdict(summary: Summary) -> str:
    """Whether the controller can be used. Only a check that was made counts as passed."""
    checks = [Check(**check) for check in summary["checks"]]
    passed, failed, skipped = (
        [check.name for check in checks if check.applies and check.passed is outcome]
        for outcome in (True, False, None)
    )
    moot = "; ".join(check.name for check in checks if not check.applies)
    remarks = f" Does not apply: {moot}." if moot else ""
    if summary.get("law_only"):
        remarks += " They are of the law alone: no step was built, and none is there to flash."
    if needs := summary.get("fault_search", {}).get("needs"):
        hardware = "; ".join(need["hardware"].partition(",")[0] for need in needs)
        remarks += f" In a fault, its limits rest on hardware that is not declared: {hardware}."
    if failed:
        fate = "Exported with force=true." if summary["exported"] else "Nothing was exported."
        return f"FAILED: {'; '.join(failed)}. {fate}"
    if skipped:
        return f"Every check that was made passed. Not checked: {'; '.join(skipped)}.{remarks}"
    return f"All {len(passed)} checks{' that apply' * bool(moot)} passed.{remarks}"


def data_sheet_table(summary: Summary, *, places: bool = False) -> TextTable:
    """It has no rows unless the plant is a circuit. `places` adds where each figure is worst."""
    headings = "Worst over the envelope (simulated)", "Nominal", "Parts off", "Allowed", "Worst in"
    rows = [
        [
            row["label"],
            *(f"{row[key]:,.{1 + (row['key'] == 'offset')}%}" for key in ("nominal", "worst")),
            "not judged" if row["allowed"] is None else f"{100 * row['allowed']:.3g}%",
            row["where"],
        ][: 4 + places]
        for row in summary.get("data_sheet", ())
        if not row.get("scenario")
    ]
    return TextTable(headings[: 4 + places], rows)


def search_table(summary: Summary, *, places: bool = False) -> TextTable:
    """The rest of the data sheet. A row that counts only wrong states is left out if it is 0."""
    title = f"Worst of {summary.get('fault_search', {}).get('cases')} searched cases (simulated)"
    headings = title, "Nominal", "Parts off", "Warns past", "Worst in"
    rows = [
        [
            row["label"],
            *(f"{row[key]:,.1%}" for key in ("nominal", "worst")),
            f"{row['allowed']:.0%}",
            row["where"],
        ][: 4 + places]
        for row in summary.get("data_sheet", ())
        if row.get("scenario") and (row["worst"] or not row["key"].endswith(("_stop", "_status")))
    ]
    return TextTable(headings[: 4 + places], rows)


def worst_cases(summary: Summary) -> str:
    """The searches' worst cases, as a section of a spec."""
    rows = (row for row in summary.get("data_sheet", ()) if row.get("scenario"))
    lines = [f"  {row['key']}: {json.dumps(row['scenario'])}" for row in rows]
    return "\n".join(["scenarios:", *lines]) if lines else ""


def law_table(summary: Summary) -> TextTable:
    rows = [
        [
            row["name"],
            f"{row['regions']:,}" if row["regions"] else "-",
            f"{row['bytes']:,}",
            f"{row['mse']:.1e}" if row["mse"] > 1e-18 else "0",
            (format_bound(row["worst"]) if row["worst"] > 1e-9 else "0")
            + " (sampled)" * row["sampled"],
        ]
        for row in summary["laws"].values()
    ]
    return TextTable(("Law", "Regions", "Bytes", "MSE (sampled)", "Worst error"), rows)


def law_remarks(summary: Summary) -> list[str]:
    exact = summary["exact"]
    most = max(exact["merged_regions"] or 0, summary["integer"]["regions"])
    remark = (
        "The exact law's regions serve all outputs at once. A merged or integer law lists each "
        "output's own, cut again wherever that output saturates, so it can list more."
    )
    return [remark] * (0 < exact["regions"] < most)


def decision_table(summary: Summary) -> TextTable:
    """It has no rows unless the law sets the switch directly."""
    rows = [
        [
            name.replace("_", " "),
            *(f"{each[key]:.2%}" for key in ("agreement", "mean_regret", "worst_regret")),
        ]
        for name, each in summary.get("decisions", {}).items()
    ]
    return TextTable(("Sampled states", "Agreement", "Mean regret", "Worst regret"), rows)


def metrics_table(first_heading: str, runs: Mapping[str, Mapping[str, Any]]) -> TextTable:
    headings = (
        first_heading,
        "Settling (2 %)",
        "Rise",
        "Overshoot",
        "Undershoot",
        "Offset",
        "Peak current",
        "With ripple",
    )
    rows = [
        [
            name,
            *(_time(metrics[key]) for key in ("settling", "rise")),
            *(f"{metrics[key]:.2%}" for key in ("overshoot", "undershoot", "offset")),
            *(
                format_quantity(metrics[key], "A") if metrics[key] else "-"
                for key in ("peak_current", "peak_current_with_ripple")
            ),
        ]
        for name, metrics in runs.items()
    ]
    return TextTable(headings, rows)


def cost_table(summary: Summary) -> TextTable:
    def call(cost: Mapping[str, Any] | None) -> str:
        if cost is None:
            return "-"
        seen = "" if cost["bounded"] else " seen"
        return f"{cost['instructions']:,}{seen} (about {cost['cycles']:,} cycles)"

    rows = [
        [
            cpu,
            *(call(cost["calls"].get(name)) for name in ("law", "step", "median")),
            *(f"{cost[key]:,} B" for key in ("flash", "ram", "stack")),
        ]
        for cpu, cost in summary["target"]["costs"].items()
    ]
    return TextTable(("Core", "Law", "Step", "Median", "Flash", "RAM", "Stack"), rows)


def comparison_table(summaries: Mapping[str, Summary]) -> TextTable:
    """One column for each run. Scenario rows are the shipped controller's."""
    columns = [_figures(summary) for summary in summaries.values()]
    labels = dict.fromkeys(label for column in columns for label in column)
    return TextTable(
        ("", *summaries), [[label, *(c.get(label, "-") for c in columns)] for label in labels]
    )


def sweep_table(summaries: Mapping[str, Summary], folders: Mapping[str, str]) -> TextTable:
    """One row for each run."""
    direct = any(summary.get("decisions") for summary in summaries.values())
    shown = ("Verdict", "Law", "Table bytes", "Weight bytes", _REGRET if direct else "Worst error")
    rows = [
        [name, *(_figures(summary).get(label, "-") for label in shown), folders[name]]
        for name, summary in summaries.items()
    ]
    return TextTable(("Point", *shown, "Folder"), rows)


def _figures(summary: Summary) -> dict[str, str]:
    error, integer, size = summary["error"], summary["integer"], summary["network"]["size"]
    proved = error["method"] == "exact"
    basis = "(certified) for the static law in range" if proved else f"({error['method']})"
    figures = {
        "Controller": summary["name"],
        "Verdict": "passed" if summary["passed"] else "FAILED",
        "Law": f"network, size {size}" if size else "merged exact",
        "Bits": str(integer["bits"]),
        "Regions": f"{integer['regions']:,}" if integer["regions"] else "-",
        "Table bytes": f"{integer['table_bytes']:,}",
        "Worst error": f"{format_bound(error['max'])} {basis}",
        "MSE (sampled)": f"{error['mse']:.1e}",
    }
    if decisions := summary.get("decisions"):
        figures[_REGRET] = f"{max(each['mean_regret'] for each in decisions.values()):.2%}"
    if summary["relative_cost"]:
        figures["Relative cost (simulated)"] = f"{summary['relative_cost']:.4f}"
    if row := next((row for row in summary.get("frontier", ()) if row["shipped"]), None):
        own = dict(zip(frontier_table.COLUMNS, frontier_table.figures(row), strict=True))
        figures |= {
            "Family": frontier_table.FAMILIES[row["family"]],
            "Size": f"{row['size']:,}",
            "Cortex-M4 instructions, law": own["Instructions"],
            "Limit violation (sampled)": own["Violation"],
            "Relative cost (simulated)": own["Cost"],
        }
    if weights := summary.get("weights"):
        basis = "certified" if weights["error"]["method"] == "exact" else "statistical"
        figures["Weight bytes"] = f"{weights['bytes']:,}"
        figures["Weights' worst error"] = f"{format_bound(weights['error']['max'])} ({basis})"
    if cost := summary["target"]["costs"].get("cortex-m4"):
        figures |= {
            f"Cortex-M4 instructions, {name}": f"{cost['calls'][name]['instructions']:,}"
            for name in ("law", "step")
        }
    for title, runs in list(summary["scenarios"].items())[:4]:
        metrics = next(iter(runs.values()))
        figures[f"{title}: settling (simulated)"] = _time(metrics["settling"])
        over, under = metrics["overshoot"], metrics["undershoot"]
        figures[f"{title}: over, under"] = f"{over:.1%}, {under:.1%}"
    return figures


def _time(seconds: float | None) -> str:
    return "-" if seconds is None else format_quantity(seconds, "s", 3)
