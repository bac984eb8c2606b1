"""What to change if a check failed, and whether the network was worth it."""

from math import floor, log10

from conf.causes import OFFSETS, TOO_MUCH_CURRENT, Cause
from conf.quantities import format_quantity
from evaluate.autotune.search import Remedy
from evaluate.evidence import Evidence
from evaluate.kinds import kind_of
from evaluate.simulation.trials import Case
from plant.board.processors import processor_clock
from plant.converter import Converter
from plant.envelope import Envelope
from plant.scenarios.schedules import describe
from plant.simulation.simulator import sampling_bias

_E6, _MARGIN = (1, 1.5, 2.2, 3.3, 4.7, 6.8, 10), 1.2


def advice(evidence: Evidence, remedy: Remedy | None = None) -> list[str]:
    """Sentences for the terminal and the report."""
    missed = kind_of(evidence.exact_mpc.spec).on_tolerance(
        evidence.design.law, evidence.static, evidence.laws.get("network"), evidence.exact_mpc
    )
    missed += _on_behaviour(evidence, remedy)
    exact, size = evidence.exact_table_bytes, evidence.design.law.table_bytes
    if evidence.design.network is None or exact is None or exact >= size:
        return missed
    return [
        *missed,
        f"The merged exact law is smaller than the network: {exact:,} bytes against {size:,}. "
        "deploy=exact ships it, with no error but rounding.",
    ]


def _on_behaviour(evidence: Evidence, remedy: Remedy | None) -> list[str]:
    """For the failure that is furthest past what is allowed."""
    converter, outcome = evidence.exact_mpc.converter, evidence.outcome
    if not outcome.failures:
        lenient = "Regulation over the envelope is in the data sheet, and was not judged."
        if converter.spec.firmware.estimator != "balance":
            lenient += " Train again without firmware.estimator, .blend and .integrator for a "
            lenient += "controller that holds it."
        return [lenient] * (bool(evidence.trials.cases) and not converter.spec.acceptance.envelope)
    case, (breach, *_) = outcome.failures[0], (*outcome.caused_by(Cause.LIMIT), *outcome.failures)
    worst = f"The worst is in {case.where}: {case.finding.text}."
    if scenario := (converter.spec.scenarios or {}).get(case.title.removeprefix("the scenario ")):
        worst += f" That scenario is {describe(scenario, converter)}."
    if remedy and "target" in remedy.changes:
        worst += (
            f" {converter.spec.target.name} is too slow: it samples once in "
            f"{converter.timing.cycles} switching periods, and target=generic in every one."
        )
    if remedy:
        return [f"{worst} With {remedy} the exact law passes its margins and simulations."]
    options = _larger_capacitor(breach, converter) or _levers(case.finding.topic, converter)
    return [f"{worst} No remedy is known to pass. You can try to {'; '.join(options)}."]


def _larger_capacitor(case: Case, converter: Converter) -> list[str]:
    """The charge that a transient brings is set by the inductor and the delay."""
    finding, circuit, states = case.finding, converter.circuit, converter.states
    if circuit is None:
        return []
    highest = max(map(abs, converter.ranges.get("reference", [converter.reference])))
    if finding.topic == Cause.LIMIT and abs(finding.reached) > highest:
        ratio = (abs(finding.reached) - highest) / (max(states.high[-1], -states.low[-1]) - highest)
    elif finding.topic in (Cause.DIP, Cause.RISE) and finding.allowed:
        ratio = finding.value / finding.allowed
    else:
        return []
    farads = _MARGIN * ratio * converter.nominal("capacitance")
    unit = 10.0 ** floor(log10(farads))
    stocked = format_quantity(unit * next(x for x in _E6 if unit * x >= farads), "F")
    return [
        f"raise circuit.capacitance to about {stocked}, an estimate from this transient's charge",
        "or give acceptance.load_edge, if your load never changes at once",
    ]


def _levers(fault: Cause, converter: Converter) -> list[str]:
    spec, timing = converter.spec, converter.timing
    rate, delay = format_quantity(1 / timing.period, "Hz"), format_quantity(timing.delay, "s")
    if own := kind_of(spec).levers():
        return own
    if fault in (Cause.SHORT, Cause.OVERLOAD, Cause.OVERCURRENT) and converter.defeated_limit():
        return ["start limits.duty at 0"]
    faster = [f"raise sample_rate from {rate}"] * (timing.cycles > 1)
    if faster and processor_clock(spec.target):
        faster = [f"use a target that can sample faster than {rate}"]
    if converter.has_diode and (envelope := Envelope.of(converter)):
        shortfall = envelope.boundary / envelope.steady(envelope.circuit.v_in, envelope.largest)[0]
        if shortfall > 1:
            henries = format_quantity(2 * shortfall * envelope.circuit.inductance, "H", 2)
            return [f"use about {henries}, as the current runs dry even at full load", *faster]
    if fault in (Cause.CHARGE, Cause.CONSTANT_CURRENT):
        return ["allow that much with acceptance.current_offset", "use a larger inductor"]
    if fault in TOO_MUCH_CURRENT:
        sooner = [f"shorten pwm.delay from {delay}"] if timing.delay else []
        return [*faster, *sooner, "leave room with mpc.backoff", "use a larger inductor"]
    if converter.circuit and spec.sensing.current_sensor and spec.firmware.estimator != "balance":
        return [
            "leave out firmware.estimator, .blend and .integrator, so that any load is estimated"
        ]
    if converter.circuit and fault in (Cause.OVERSHOOT, Cause.STRANDED, Cause.PULL_DOWN):
        ramp = format_quantity(spec.firmware.soft_start or 0, "s")
        return [f"lengthen firmware.soft_start from {ramp}", *faster, "use a larger capacitor"]
    bias = abs(sampling_bias(converter)[converter.output]) / converter.output_scale
    if fault in OFFSETS and bias > spec.acceptance.offset / 2:
        return ["lower the output's ripple, which biases its samples", "lengthen its duration"]
    calmer = ["raise the current's weight in mpc.state_weights, for a slower loop"]
    if converter.circuit is None and fault == Cause.LIMIT:
        return [
            "lengthen mpc.horizon",
            "use mpc.terminal=lqr_set",
            "raise sensing.adc_bits, if the excess is a few codes",
            f"shorten pwm.delay from {delay}",
        ]
    return [
        *faster,
        *(calmer if converter.circuit else ["raise mpc.input_weight"]),
        "lower firmware.observer_speed",
    ]
