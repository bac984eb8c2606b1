"""The margins of the step that ships, over the envelope's corners."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from conf.causes import Cause
from conf.checks import Check
from conf.quantities import format_quantity
from conf.settled import SettledSpec
from data_gen.exact_mpc import ExactMpc
from evaluate.loop.injection import injected_gain
from evaluate.simulation.loop import Controller
from firmware.ir.program import Program
from firmware.tuning.least_dip import SENSITIVITY, UNSAFE_SENSITIVITY, asked_margins
from firmware.tuning.linearised import Rest, StepModel, come_to_rest
from plant.circuit.tolerances import corner_parts
from plant.envelope import Envelope
from plant.models.feedback import Loop, Margins
from plant.models.small_signal import OperatingPoint, operating_points, with_parts_off
from plant.scenarios.schedules import settling_samples

NAME = "Has its margins"

DECIBELS, DEGREES = 1.0, 5.0
"""How closely the injected sine must confirm the computed loop gain."""

_AROUND_CROSSOVER = np.array([0.5, 0.7, 1, 1.4, 2])
_CYCLES = np.geomspace(2e-4, 0.5, 160)
_LONGEST = 300
"""Samples for the estimates to settle."""

_EVERY_POINT = 8
"""With more corners of the parts than this, only the first two operating points get them."""


@dataclass(frozen=True, eq=False)
class Corner:
    """The linearised step in a loop with the circuit at one operating point."""

    point: OperatingPoint
    loop: Loop

    @cached_property
    def margins(self) -> Margins:
        return self.loop.margins()

    @property
    def peak(self) -> float:
        """Of the sensitivity. That of an unstable loop means nothing, and counts as infinite."""
        return self.margins.sensitivity if self.margins.stable else np.inf

    @property
    def frequencies(self) -> np.ndarray:
        return _CYCLES / self.loop.plant.period

    @cached_property
    def responses(self) -> np.ndarray:
        """At the `frequencies`: the output impedance, and the gain from the input to the output."""
        systems = self.loop.output_impedance, self.loop.input_to_output
        return np.array([system.response(self.frequencies)[:, 0, 0] for system in systems])

    def to_json(self) -> dict[str, Any]:
        point, (impedance, line) = self.point, np.abs(self.responses).max(axis=1).tolist()
        place = {
            "v_in": point.circuit.v_in,
            "load": point.circuit.load,
            "reference": point.reference,
        }
        figures = {"output_impedance": impedance, "input_rejection": float(-20 * np.log10(line))}
        return (
            {"where": point.where, **place, "factors": point.factors}
            | asdict(self.margins)
            | figures
        )


@dataclass(frozen=True, eq=False)
class LoopAnalysis:
    """The first corner is the nominal one, where the loop gain was also `measured`."""

    check: Check
    corners: list[Corner] = field(default_factory=list)
    frequencies: np.ndarray = field(default_factory=lambda: np.zeros(0))
    measured: np.ndarray = field(default_factory=lambda: np.zeros(0))
    warnings: list[str] = field(default_factory=list)

    @property
    def headline(self) -> str:
        if not self.corners:
            return "none"
        return f"sensitivity peak {_worst(self.corners, parts_off=False).peak:.2f}"

    def to_json(self) -> dict[str, Any] | None:
        if not self.corners:
            return None
        decibels, degrees = _disagreement(self.corners[0].loop, self.frequencies, self.measured)
        return {
            "corners": [corner.to_json() for corner in self.corners],
            "injected": {
                "frequency": self.frequencies.tolist(),
                "gain": np.abs(self.measured).tolist(),
                "phase": np.angle(self.measured, deg=True).tolist(),
                "decibels_off": decibels,
                "degrees_off": degrees,
            },
        }


def corner_at(step: Program, exact_mpc: ExactMpc, point: OperatingPoint) -> Corner:
    model = StepModel.of(step, exact_mpc.converter, rest_at(step, exact_mpc, point))
    return Corner(point, Loop(point.system, model.closed()))


def rest_at(step: Program, exact_mpc: ExactMpc, point: OperatingPoint) -> Rest:
    samples = settling_samples(exact_mpc.converter, exact_mpc.teacher.loop_rate)
    return come_to_rest(step, exact_mpc.converter, point, min(samples, _LONGEST))


def analyse_loop(exact_mpc: ExactMpc, step: Program, controller: Controller) -> LoopAnalysis:
    """`controller` runs the step, for the injection."""
    converter, envelope = exact_mpc.converter, Envelope.of(exact_mpc.converter)
    if not (points := operating_points(envelope) if envelope and converter.kind.modulated else []):
        reason = "they are those of a modulated circuit in continuous conduction"
        return LoopAnalysis(Check(NAME, None, "computed", reason, applies=False))
    corners = [corner_at(step, exact_mpc, point) for point in points]
    study = exact_mpc.spec.monte_carlo
    # Another input or load is another operating point, where the step would rest elsewhere.
    parts = {
        k: x
        for k, x in (study.tolerances or {}).items()
        if k not in ("v_in", "load") and not k.endswith("_offset")
    }
    factors = corner_parts(study.replace(tolerances=parts))
    corners += [
        Corner(point, Loop(point.system, corner.loop.controller))
        for corner in corners[: None if len(factors) <= _EVERY_POINT else 2]
        for point in with_parts_off(converter, corner.point, factors)
    ]
    nominal, frequencies = corners[0], np.zeros(0)
    if nominal.margins.stable and nominal.margins.crossover:
        cycles = _AROUND_CROSSOVER * nominal.margins.crossover * converter.timing.period
        frequencies = cycles[(cycles > _CYCLES[0]) & (cycles < 0.45)] / converter.timing.period
    measured = injected_gain(exact_mpc, controller, nominal.point, frequencies)
    warnings = _on_sensitivity(corners, exact_mpc.spec) + _on_injection(
        nominal.loop, frequencies, measured
    )
    return LoopAnalysis(_check(corners, exact_mpc.spec), corners, frequencies, measured, warnings)


def _worst(corners: list[Corner], *, parts_off: bool) -> Corner:
    return max((x for x in corners if parts_off or not x.point.factors), key=lambda x: x.peak)


def _check(corners: list[Corner], spec: SettledSpec) -> Check:
    acceptance = spec.acceptance
    judged = corners if acceptance.envelope else corners[:1]
    if not (worst := _worst(judged, parts_off=True)).margins.stable:
        return Check(
            NAME,
            False,
            "computed",
            f"the loop is unstable from {worst.point.where}",
            cause=Cause.MARGINS,
        )
    worst, allowed = _worst(judged, parts_off=False), acceptance.sensitivity or UNSAFE_SENSITIVITY
    peak = f"the sensitivity peaks at {worst.peak:.2f}"
    if worst.peak > allowed:
        detail = f"from {worst.point.where}, {peak} (acceptance.sensitivity allows {allowed:g})"
        return Check(NAME, False, "computed", detail, cause=Cause.MARGINS)
    detail = f"the linearised step is stable at {len(judged)} corners; with nominal parts {peak}"
    nominal = [corner for corner in judged if not corner.point.factors]
    for key, least in asked_margins(acceptance).items():
        worst = min(nominal, key=lambda corner: corner.margins.of(key))
        unit, margin = "dB" if key == "gain_margin" else "degrees", worst.margins.of(key)
        found = f"the {key.replace('_', ' ')} is {margin:.1f} {unit}"
        if margin < least:
            detail = f"from {worst.point.where}, {found} (acceptance.{key} asks for {least:g})"
            return Check(NAME, False, "computed", detail, cause=Cause.MARGINS)
        detail += f", and {found} at the least" * (margin < np.inf)
    return Check(NAME, True, "computed", detail)


def _on_sensitivity(corners: list[Corner], spec: SettledSpec) -> list[str]:
    for parts_off, most in (False, spec.acceptance.sensitivity or SENSITIVITY), (True, 0):
        worst = _worst(corners, parts_off=parts_off)
        if (most := most or UNSAFE_SENSITIVITY) < worst.peak < np.inf:
            return [
                f"from {worst.point.where}, the sensitivity peaks at {worst.peak:.2f}. Over "
                f"{most:g}, expect ringing and little room for what the model lacks"
            ]
    return []


def _on_injection(loop: Loop, frequencies: np.ndarray, measured: np.ndarray) -> list[str]:
    decibels, degrees = _disagreement(loop, frequencies, measured)
    if decibels <= DECIBELS and degrees <= DEGREES:
        return []
    low, high = (format_quantity(x, "Hz", 3) for x in frequencies[[0, -1]])
    return [
        f"from {low} to {high}, an injected sine finds a loop gain up to {decibels:.1f} dB and "
        f"{degrees:.0f} degrees from the computed one. Noise or a coarse ADC or timer takes "
        "the step out of its linear range, so the margins are rough"
    ]


def _disagreement(loop: Loop, frequencies: np.ndarray, measured: np.ndarray) -> tuple[float, float]:
    """The most, in decibels and in degrees."""
    ratios = measured / loop.gain.response(frequencies)[:, 0, 0]
    decibels, degrees = 20 * np.log10(np.abs(ratios)), np.angle(ratios, deg=True)
    return float(np.abs(decibels).max(initial=0)), float(np.abs(degrees).max(initial=0))
