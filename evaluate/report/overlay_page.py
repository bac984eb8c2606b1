"""A capture over its simulation, as a table and a page."""

import numpy as np

from conf.display.progress import STYLES
from conf.quantities import format_quantity
from evaluate.report.pages import ACCENT, SERIES, embedded, figure, label, render_page
from evaluate.report.text_table import TextTable
from evaluate.simulation.measured import Overlay
from plant.converter import Converter

_HEADINGS = (
    "Signal",
    "Probe offset",
    "Measured peak",
    "Simulated peak",
    "Mismatch",
    "RMS (of range)",
)
_CAPTION = "The simulated line is the average over a switching period, and the shading its ripple."


def describe(overlay: Overlay) -> str:
    return (
        f"Scenario {overlay.scenario}, controller {overlay.controller}; its time 0 is at "
        f"{format_quantity(overlay.shift, 's', 3)} in the capture."
    )


def reading(overlay: Overlay, converter: Converter) -> list[str]:
    """How the file was read: its time base, what was left aside, and each channel."""
    lines = list(overlay.notes)
    for each in overlay.assignments:
        channel = each.channel
        if each.state is None:
            lines.append(f"Left aside: {channel.label!r}; {each.reason}.")
            continue
        name, unit = converter.states.names[each.state], converter.states.units[each.state]
        parts = [f"saved in {channel.saved_in}" if channel.saved_in else "no unit given"]
        if each.gain != 1:
            parts.append(f"divided by {each.gain:g}")
        if unit and channel.saved_in != unit:
            parts.append(f"read as {unit}")
        if gaps := np.isnan(channel.values).sum():
            parts.append(f"{gaps:,} of its samples missing or off the screen")
        lines.append(f"Channel {channel.label!r} is {name}, {each.reason}: {', '.join(parts)}.")
    return lines


def fitted_parts(overlay: Overlay) -> list[str]:
    """The parts that fit best, and the overrides that put them into a spec."""
    if not overlay.parts:
        return []
    values = (
        f"{x.key} {format_quantity(x.value, x.unit, 3)} +/- {format_quantity(x.spread, x.unit, 2)}"
        + ", which this capture does not settle" * (not x.is_found)
        for x in overlay.parts
    )
    lines = [f"The parts that fit best (estimated): {'; '.join(values)}."]
    settings = " ".join(f"{key}={value}" for key, value in overlay.overrides.items())
    return lines + [f"To use them: {settings}"] * bool(settings)


def closing_lines(overlay: Overlay) -> list[tuple[str, str]]:
    """The warning, if there is one, and last the verdict, each with its style on a terminal."""
    fit = overlay.fit
    warnings = [(f"Warning: the likely cause is that {fit.cause}.", STYLES[None])] * bool(fit.cause)
    outcome = {"good": True, "poor": False}.get(fit.grade)
    return [*warnings, (f"Verdict: a {fit.grade} fit; {fit.finding}.", STYLES[outcome])]


def mismatch_table(overlay: Overlay, converter: Converter) -> TextTable:
    states, rows = converter.states, []
    for match in overlay.matches:
        k = match.state
        *levels, rms = (
            format_quantity(x, states.units[k], 3)
            for x in (match.offset, match.measured_peak, match.simulated_peak, match.rms)
        )
        share, mismatch = match.rms / (2 * states.half_range[k]), f"{match.peak_mismatch:+.1%}"
        rows.append([states.names[k], *levels, mismatch, f"{rms} ({share:.1%})"])
    return TextTable(_HEADINGS, rows)


def overlay_page(overlay: Overlay, converter: Converter, source: str) -> str:
    """`source` names the capture."""
    return render_page(
        "overlay.html.j2",
        title=f"{converter.spec.name}: measured against simulated",
        notes=[source, *reading(overlay, converter), describe(overlay), *fitted_parts(overlay)],
        closing=[line for line, _ in closing_lines(overlay)] if overlay.fit.grade else [],
        grade=overlay.fit.grade,
        tables=[mismatch_table(overlay, converter)],
        pictures=[(_picture(overlay, converter), _CAPTION)],
    )


def _picture(overlay: Overlay, converter: Converter) -> str:
    states, trace = converter.states, overlay.trace
    with figure(2.4 * len(overlay.matches) + 0.5) as drawn:
        panels = drawn.subplots(len(overlay.matches), 1, sharex=True, squeeze=False)[:, 0]
        for axes, match in zip(panels, overlay.matches, strict=True):
            k = match.state
            axes.plot(overlay.time, match.measured, color=SERIES[2], lw=0.8, label="measured")
            low, high = trace.low[:, k], trace.high[:, k]
            axes.fill_between(trace.time, low, high, color=ACCENT, alpha=0.2, lw=0)
            axes.plot(trace.time, trace.mean[:, k], color=ACCENT, label="simulated")
            axes.set_xlim(overlay.time[0], overlay.time[-1])
            axes.grid()
            label(axes.yaxis, states.names[k], states.units[k])
        label(panels[-1].xaxis, "time", "s")
        panels[0].legend()
        return embedded(drawn)
