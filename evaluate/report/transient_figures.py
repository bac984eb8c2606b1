"""Pictures of transients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaluate.kinds.settling_times import TEACHER
from evaluate.loop.rivals import CASCADE, TYPE_III
from evaluate.report.pages import ACCENT, LIMIT, SERIES, embedded, figure, label
from evaluate.simulation.frequency_response import Response
from evaluate.simulation.loop import Trace
from evaluate.simulation.metrics import followed
from evaluate.simulation.scenarios import Transient, Variation
from plant.converter import Converter

_MOST_POINTS = 1_500


def against_baselines(runs: Mapping[str, Transient], converter: Converter) -> str:
    """The first run is the shipped controller's. Its ripple is shaded, and it sets the window."""
    first = next(iter(runs.values()))
    if converter.general:
        return _outputs_and_inputs(runs, converter)
    if runs.keys() & {CASCADE, TYPE_III}:  # beside those, nobody would choose these
        runs = {name: run for name, run in runs.items() if name not in ("integrator", "open loop")}
    with figure(5.2) as drawn:
        panels, rows = _panels(drawn, converter, first, with_input=True), _window(first, converter)
        for order, ((name, run), colour) in enumerate(zip(runs.items(), SERIES, strict=False)):
            style = _style(name, order)
            _draw(panels, run.trace, rows, converter, color=colour, label=name, **style)
        for axes, k in zip(panels, _shown(converter), strict=False):
            time, low, high = first.trace.time[rows], first.trace.low[rows], first.trace.high[rows]
            axes.fill_between(time, low[:, k], high[:, k], color=ACCENT, alpha=0.15, lw=0)
        drawn.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
        return embedded(drawn)


def _outputs_and_inputs(runs: Mapping[str, Transient], converter: Converter) -> str:
    """Each regulated signal beside its reference, and then each input."""
    first, shown = next(iter(runs.values())), converter.regulation.signals
    names, units = shown.names + converter.inputs.names, shown.units + converter.inputs.units
    rows = _window(first, converter)
    with figure(1.0 + 1.2 * len(names)) as drawn:
        panels = drawn.subplots(len(names), 1, sharex=True)
        for order, ((name, run), colour) in enumerate(zip(runs.items(), SERIES, strict=False)):
            signals = [*(x.output for x in followed(run.trace, converter)), *run.trace.inputs.T]
            for axes, signal in zip(panels, signals, strict=True):
                style = _style(name, order)
                axes.plot(run.trace.time[rows], signal[rows], color=colour, label=name, **style)
        for axes, each in zip(panels, followed(first.trace, converter), strict=False):
            time, reference = first.trace.time[rows], each.reference[rows]
            axes.plot(time, reference, color=SERIES[-1], ls="--", lw=1, label="reference")
        for axes, name, unit in zip(panels, names, units, strict=True):
            label(axes.yaxis, name, unit)
            axes.grid()
            axes.margins(x=0)
        label(panels[-1].xaxis, "time", "s")
        drawn.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
        return embedded(drawn)


def _style(name: str, order: int) -> dict[str, Any]:
    return {
        "ls": ":" if name == TEACHER else "-",
        "lw": 1.1 if order else 1.8,
        "zorder": 2 + (order < 2),
    }


def with_parts_off(
    variations: Sequence[Variation], title: str, nominal: Transient, converter: Converter
) -> str:
    """The first variation is the worst."""
    with figure(4.0) as drawn:
        panels = _panels(drawn, converter, nominal, with_input=False)
        rows = _window(nominal, converter)
        worst, *others = (variation.transients[title].trace for variation in variations)
        for trace in others:
            _draw(panels, trace, rows, converter, color="#b8c0ca", lw=0.6)
        _draw(panels, nominal.trace, rows, converter, color=ACCENT, label="nominal")
        _draw(panels, worst, rows, converter, color=SERIES[2], label="worst case")
        drawn.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        return embedded(drawn)


def faults(runs: Mapping[str, Transient], converter: Converter) -> str:
    """The first trial of each kind of fault. The shading is where the status is not 0."""
    kinds = "overload", "short", "brown_out", "sensor"
    titles = [next(title for title, run in runs.items() if run.kind == kind) for kind in kinds]
    with figure(3.6) as drawn:
        grid = drawn.subplots(2, len(titles), sharex="col")
        for title, column in zip(titles, grid.T, strict=True):
            trace = runs[title].trace
            rows = slice(None, None, max(len(trace.time) // _MOST_POINTS, 1))
            for axes, k in zip(column, _shown(converter), strict=True):
                axes.plot(1e3 * trace.time, trace.mean[:, k], color=ACCENT)
                place, flagged = axes.get_xaxis_transform(), trace.status[rows] != 0
                axes.fill_between(
                    1e3 * trace.time[rows], 0, 1, flagged, transform=place, color="#fdecea", lw=0
                )
                axes.margins(x=0)
            column[0].set_title(
                title.partition(" at ")[0]
                if runs[title].kind != "sensor"
                else title.rpartition(" at ")[0]
            )
            column[1].set_xlabel("time in ms")
        for axes, k in zip(grid[:, 0], _shown(converter), strict=True):
            axes.set_ylabel(f"{converter.states.names[k]} in {converter.states.units[k]}")
        return embedded(drawn)


def gain_and_phase(responses: Mapping[str, Response]) -> str:
    with figure(3.8) as drawn:
        gain, lag = drawn.subplots(2, 1, sharex=True)
        for (name, response), colour in zip(responses.items(), SERIES[::2], strict=False):
            gain.semilogx(response.frequency, response.gain, "o-", color=colour, label=name)
            lag.semilogx(response.frequency, response.lag, "o-", color=colour)
        gain.set(ylabel="gain", ylim=(0, None))
        lag.set(ylabel="lag in degrees")
        label(lag.xaxis, "frequency", "Hz")
        for axes in (gain, lag):
            axes.grid(which="both")
        gain.legend()
        return embedded(drawn)


def _shown(converter: Converter) -> list[int]:
    """The output, and the state before it: the current that feeds it."""
    return list(dict.fromkeys([converter.output, (converter.output - 1) % len(converter.states)]))


def _window(run: Transient, converter: Converter) -> slice:
    """A few settling times, which is where controllers differ."""
    time, settling = run.trace.time, run.metrics.settling
    end = time[-1]
    if settling:  # which is 0 if the output never left the band
        end = run.plan.event + max(4 * settling, 40 * converter.timing.period)
    count = int(np.searchsorted(time, end)) + 1
    return slice(0, count, max(count // _MOST_POINTS, 1))


def _panels(drawn: Figure, converter: Converter, run: Transient, *, with_input: bool) -> list[Axes]:
    states, shown, rows = converter.states, _shown(converter), _window(run, converter)
    panels = list(drawn.subplots(len(shown) + with_input, 1, sharex=True, squeeze=False)[:, 0])
    for axes, k in zip(panels, shown, strict=False):
        label(axes.yaxis, states.names[k], states.units[k])
        reached = np.concatenate([run.trace.low[rows, k], run.trace.high[rows, k]])
        _mark_limits(axes, converter, k, reached, from_rest=run.plan.from_rest)
    if np.ptp(run.trace.reference):
        time, reference = run.trace.time[rows], run.trace.reference[rows]
        panels[0].plot(time, reference, color=SERIES[-1], ls="--", lw=1, label="reference")
    if with_input:
        label(panels[-1].yaxis, converter.inputs.names[0], converter.inputs.units[0])
    label(panels[-1].xaxis, "time", "s")
    for axes in panels:
        axes.grid()
        axes.margins(x=0)
    return panels


def _mark_limits(
    axes: Axes, converter: Converter, state: int, reached: np.ndarray, *, from_rest: bool
) -> None:
    """Only those near enough that they leave the transient large on the axes."""
    states = converter.states
    near = states.half_range[state] * (1.2 if from_rest or state != converter.output else 0.36)
    ends, enforced = (states.low[state], states.high[state]), converter.spec.mpc.enforce
    for end, how in zip(ends, enforced[states.names[state]], strict=True):
        if how != "none" and end and np.abs(reached - end).min() < near:
            axes.axhline(end, color=LIMIT, ls="--", lw=1)
            place = axes.get_yaxis_transform()
            axes.text(1, end, "limit", transform=place, ha="right", va="bottom", color=LIMIT)


def _draw(
    panels: list[Axes], trace: Trace, rows: slice, converter: Converter, **style: Any
) -> None:
    signals = [*(trace.mean[:, k] for k in _shown(converter)), trace.inputs[:, 0]]
    for axes, signal in zip(panels, signals, strict=False):
        axes.plot(trace.time[rows], signal[rows], **style)
