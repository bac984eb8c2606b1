"""The margins and the contest with the rivals, from a summary, as tables of text."""

from collections.abc import Callable
from typing import Any

from conf.quantities import format_quantity
from evaluate.report.text_table import TextTable
from evaluate.summary import Summary

_Text = Callable[[float], str]

_MARGINS: dict[str, tuple[str, Any, _Text]] = {
    "sensitivity": ("Sensitivity peak", max, "{:.2f}".format),
    "crossover": ("Crossover", min, lambda x: format_quantity(x, "Hz", 3)),
    "phase_margin": ("Phase margin", min, "{:.0f} degrees".format),
    "gain_margin": ("Gain margin", min, "{:.1f} dB".format),
    "gain_margin_down": ("Gain margin, downwards", min, "{:.1f} dB".format),
    "output_impedance": ("Output impedance: peak", max, lambda x: format_quantity(x, "ohm", 3)),
    "input_rejection": ("Rejection of the input: least", min, "{:.1f} dB".format),
}
"""Each figure's label, which of several values is the worst, and its text."""

_CONTEST: dict[str, tuple[str, _Text]] = {
    "sample_rate": ("Sample rate", lambda x: format_quantity(x, "Hz", 3)),
    "delay": ("Delay", lambda x: format_quantity(x, "s", 3)),
    "instructions": ("Instructions (Cortex-M4)", "{:,}".format),
    "dip_from_half": ("Dip, 50 to 100 % load", "{:.2%}".format),
    "dip_from_tenth": ("Dip, 10 to 100 % load", "{:.2%}".format),
    "start_up": ("Start-up to within 2 %", lambda x: format_quantity(x, "s", 3)),
    "sensitivity": ("Sensitivity peak (computed)", "{:.2f}".format),
    "jitter": ("Noise on the duty, RMS", "{:.2%}".format),
}


def margins_table(summary: Summary) -> TextTable:
    """At the nominal point, at the envelope's worst, and at that with parts off too."""
    corners = (summary.get("loop") or {}).get("corners", [])
    groups = corners[:1], [corner for corner in corners if not corner["factors"]], corners

    def worst(key: str, group: list[dict[str, Any]]) -> str:
        (_, pick, text), values = _MARGINS[key], [x[key] for x in group if x[key] is not None]
        if not all(corner["stable"] for corner in group):
            return "unstable"
        return text(pick(values)) if values else "-"

    rows = [
        [label, *(worst(key, group) for group in groups)]
        for key, (label, *_) in _MARGINS.items()
        if any(corner[key] is not None for corner in corners)
    ]
    return TextTable(("The loop (computed)", "Nominal", "Envelope", "Parts off"), rows)


def contest_table(summary: Summary) -> TextTable:
    """It has no rows if there are no rivals."""
    if not (contest := summary.get("rivals")):
        return TextTable((), [])
    entries = contest["entries"] | {"limit, estimated": contest["least"]}
    rows = [
        [label, *("-" if x.get(key) is None else text(x[key]) for x in entries.values())]
        for key, (label, text) in _CONTEST.items()
        if key in contest["least"]  # an earlier release's summary has fewer
    ]
    return TextTable(("Beside the rivals (simulated)", *entries), rows)


def contest_remarks(summary: Summary) -> list[str]:
    """Where a rival wins, and where one misses what the shipped controller is held to."""
    if not (contest := summary.get("rivals")):
        return []
    _, *rivals = contest["entries"].items()
    missed = [f"With the {name}, {x['faults'][0]}." for name, x in rivals if x["faults"]]
    return [*contest["losses"], *missed]
