"""The derived `firmware.soft_start`: as fast as the limits and the overshoot allow."""

from compress.integer_law import IntegerLaw
from conf.causes import Cause
from conf.display.progress import Report, silent
from conf.quantities import format_quantity
from data_gen.exact_mpc import ExactMpc
from evaluate.simulation.controllers import shipped
from evaluate.simulation.trials import try_each
from firmware.step import build_step
from plant.circuit.tolerances import corner_parts
from plant.envelope import Envelope
from plant.scenarios.trials import Trial, standard_trials

_NOMINAL_SHARE, _CORNER_SHARE = 0.45, 0.8
"""Of what `acceptance` allows: what a start-up may use with nominal parts, and with parts off."""

_GROWTH, _ATTEMPTS = 1.6, 14
_LONGEST = 10_000
"""Samples. No longer ramp is tried, unless it is among the first six."""

_LOADED, _MORE = {"capacitance": 3.0}, 9
"""The ramp grows in up to that many steps, if that keeps this start-up from overshooting."""


def settle_soft_start(exact_mpc: ExactMpc, law: IntegerLaw, report: Report = silent) -> ExactMpc:
    """The same, with the shortest ramp that every standard start-up passes on, or else the best."""
    spec, envelope = exact_mpc.spec, Envelope.of(exact_mpc.converter)
    if spec.firmware.soft_start is not None:
        return exact_mpc

    def ramped(time: float) -> ExactMpc:
        return exact_mpc.with_spec(spec.replace(firmware=spec.firmware.replace(soft_start=time)))

    if envelope is None:
        return ramped(0.0)
    shortest = max(envelope.charging, envelope.ring / 2) / 4
    times = [0.0, *(float(f"{shortest * _GROWTH**k:.2g}") for k in range(_ATTEMPTS))]
    best, least = 0, float("inf")
    for number, time in enumerate(times):
        report(f"trying {format_quantity(time, 's')}")
        excess = _excess(ramped(time), law)
        if excess <= 0 or excess < least - 0.001:
            best, least = number, excess
        if excess <= 0 or (number > 5 and envelope.samples(_GROWTH * time) > _LONGEST):
            break
    for time in times[best : best + _MORE] if least <= 0 else ():
        longer = ramped(time)
        if envelope.samples(time) > _LONGEST:
            break
        calm = _overshoot_when_loaded(longer, law) <= spec.acceptance.overshoot
        if calm and (time == times[best] or _excess(longer, law) <= 0):
            return longer
    return ramped(times[best])


def _excess(exact_mpc: ExactMpc, law: IntegerLaw) -> float:
    """By how much the worst start-up passes what it may, on the first circuit where one does."""
    starts, acceptance = _starts(exact_mpc), exact_mpc.spec.acceptance
    controller, worst = shipped(exact_mpc, build_step(exact_mpc, law))[1], -1.0
    for seed, factors in enumerate([{}, *corner_parts(exact_mpc.spec.monte_carlo)]):
        for case in try_each(exact_mpc.converter, controller, starts, factors, seed)[1]:
            if case.finding.topic == Cause.OVERSHOOT:
                share = _CORNER_SHARE if factors else _NOMINAL_SHARE
                worst = max(worst, case.finding.value - share * acceptance.overshoot)
            elif (
                case.finding.topic == Cause.OVERCURRENT
            ):  # a ramp leaves a small inductor no excuse
                worst = max(
                    worst, min(case.finding.value - _CORNER_SHARE * acceptance.overcurrent, 1)
                )
            elif case.finding.topic in (Cause.LIMIT, Cause.TRIP) and case.finding.fails:
                worst = max(worst, min(case.excess, 1))
        if worst > 0:
            return worst + (not factors)  # to fail on nominal parts is worse than on any corner
    return worst


def _overshoot_when_loaded(exact_mpc: ExactMpc, law: IntegerLaw) -> float:
    """Of the worst start-up, when a load has brought capacitance of its own."""
    controller = shipped(exact_mpc, build_step(exact_mpc, law))[1]
    cases = try_each(exact_mpc.converter, controller, _starts(exact_mpc), _LOADED)[1]
    return max((x.finding.value for x in cases if x.finding.topic == Cause.OVERSHOOT), default=0)


def _starts(exact_mpc: ExactMpc) -> dict[str, Trial]:
    envelope = Envelope.of(exact_mpc.converter)
    trials = standard_trials(envelope, exact_mpc.teacher.loop_rate) if envelope else {}
    return {title: trial for title, trial in trials.items() if trial.kind == "start"}
