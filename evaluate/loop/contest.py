"""The shipped controller and its rivals, put through the same load steps and the same start."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from conf.display.progress import Report, silent
from conf.quantities import format_quantity
from data_gen.exact_mpc import ExactMpc
from evaluate.loop.margins import LoopAnalysis
from evaluate.loop.physical_limits import least_dip, least_start
from evaluate.loop.rivals import Rival
from evaluate.simulation.findings import faults
from evaluate.simulation.loop import Controller
from evaluate.simulation.metrics import SETTLED
from evaluate.simulation.scenarios import run_transient
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.feedback import Loop
from plant.scenarios.trials import load_step_trial, start_up_trial

SHIPPED = "shipped"

FIGURES = {
    "dip_from_half": "the dip from 50 to 100 % load",
    "dip_from_tenth": "the dip from 10 to 100 % load",
    "start_up": "the start-up at full load",
}
"""What the contest is about. Less is better."""

_FROM = 0.5, 0.1
_TIE = 0.02
"""A rival wins if it is better by more than this share."""


@dataclass(frozen=True)
class Entry:
    """Dips are shares of the reference, and `start_up` is the time to within 2 % of it.

    `jitter` is the duty's RMS noise at full load. `faults` says what the entry did that the shipped
    controller would fail for, in these runs and in a start with no load.
    """

    dip_from_half: float
    dip_from_tenth: float
    start_up: float | None
    sensitivity: float | None = None
    crossover: float | None = None
    jitter: float | None = None
    faults: tuple[str, ...] = ()
    sample_rate: float | None = None
    delay: float | None = None
    instructions: int | None = None
    """On the longest path of its step, on a Cortex-M4."""


@dataclass(frozen=True)
class Contest:
    """At the nominal input and parts. `least` estimates what the inductor allows, at the best of
    the entries' rates and delays."""

    entries: dict[str, Entry]
    least: Entry
    losses: list[str]

    def counted(self, instructions: int | None) -> "Contest":
        """With those of the shipped step."""
        ours = replace(self.entries[SHIPPED], instructions=instructions)
        return replace(self, entries=self.entries | {SHIPPED: ours})


def hold_contest(
    exact_mpc: ExactMpc,
    controller: Controller,
    analysis: LoopAnalysis,
    rivals: Mapping[str, Rival],
    report: Report = silent,
) -> Contest | None:
    if not rivals or (envelope := Envelope.of(exact_mpc.converter)) is None:
        return None
    corners = [corner for corner in analysis.corners if not corner.point.factors]
    ramp, loops = exact_mpc.spec.firmware.soft_start or 0, [corner.loop for corner in corners]
    entries = {SHIPPED: _entry(envelope, controller, exact_mpc.teacher.loop_rate, ramp, loops)}
    for name, rival in rivals.items():
        report(name)
        loops = [Loop(x.system, rival.model(x)) for x, _ in rival.demands.peaks if not x.factors]
        entry = _entry(rival.envelope, rival.controller, rival.loop_rate, rival.start.ramp, loops)
        entries[name] = replace(entry, instructions=rival.instructions)
    least = _least([envelope, *(rival.envelope for rival in rivals.values())])
    return Contest(entries, least, list(_losses(entries)))


def load_step_dips(converter: Converter, controller: Controller, loop_rate: float) -> list[float]:
    """Those of the contest. A plant that is no modulated circuit has none."""
    if (envelope := Envelope.of(converter)) is None or not converter.kind.modulated:
        return []
    trials = (load_step_trial(envelope, loop_rate, share, 1) for share in _FROM)
    return [run_transient(converter, controller, x).metrics.deviation for x in trials]


def describe(key: str, value: float | None) -> str:
    """One of the `FIGURES`."""
    if value is None:
        return "never"
    return format_quantity(value, "s", 3) if key == "start_up" else f"{value:.2%}"


def _least(envelopes: Sequence[Envelope]) -> Entry:
    full = envelopes[0].heaviest
    at_once = not envelopes[0].converter.spec.acceptance.load_edge  # a slower step may leave no dip
    half, tenth = (min(least_dip(x, full / k, full) for x in envelopes) * at_once for k in _FROM)
    return Entry(half, tenth, min(least_start(x, full, 1 - SETTLED) for x in envelopes))


def _entry(
    envelope: Envelope, controller: Controller, loop_rate: float, ramp: float, loops: list[Loop]
) -> Entry:
    converter = envelope.converter
    trials = [
        *(load_step_trial(envelope, loop_rate, share, 1) for share in _FROM),
        *(start_up_trial(envelope, loop_rate, share, ramp) for share in (1, 0)),
    ]
    half, tenth, start, _ = runs = [run_transient(converter, controller, x) for x in trials]
    margins, duty = [loop.margins() for loop in loops], start.trace.inputs[:, 0]
    found = {str(topic): text for run in runs for topic, text in faults(run, converter).items()}
    if not (stable := all(each.stable for each in margins)):
        found["unstable"] = "it is unstable at a corner of the envelope"
    return Entry(
        half.metrics.deviation,
        tenth.metrics.deviation,
        start.metrics.settling,
        max(each.sensitivity for each in margins) if stable else None,
        margins[0].crossover,
        float(np.std(duty[-len(duty) // 4 :])),
        tuple(text.partition(" (")[0] for topic, text in found.items() if topic != "dip"),
        converter.spec.sample_rate,
        converter.timing.delay,
    )


def _losses(entries: Mapping[str, Entry]) -> Iterator[str]:
    """A sentence for each figure on which a rival wins."""
    ours = entries[SHIPPED]
    for name, rival in entries.items():
        for key, label in FIGURES.items():
            theirs, own = getattr(rival, key), getattr(ours, key)
            if theirs is not None and theirs < (1 - _TIE) * (np.inf if own is None else own):
                figures = f"{describe(key, theirs)} against {describe(key, own)}"
                yield f"The {name} wins on {label}: {figures}."
