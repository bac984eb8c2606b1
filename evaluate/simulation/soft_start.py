"""The derived `firmware.soft_start`: as fast as the limits and the overshoot allow."""

from collections.abc import Callable, Sequence
from functools import cache

from compress.integer_law import IntegerLaw
from conf.causes import Cause
from conf.display.progress import Report, silent
from conf.quantities import format_quantity
from data_gen.exact_mpc import ExactMpc
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import Controller
from evaluate.simulation.trials import try_each, worst_failure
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
"""The ramp grows in up to that many steps, if it then `_bears_more`."""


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

    @cache
    def built(time: float) -> tuple[ExactMpc, Controller]:
        report(f"trying {format_quantity(time, 's')}")
        return ramped(time), shipped(ramped(time), build_step(ramped(time), law))[1]

    excess = cache(lambda time: _excess(*built(time)))
    tried = [x for k, x in enumerate(times) if k < 7 or envelope.samples(x) <= _LONGEST]
    if (first := _first(tried, lambda time: excess(time) <= 0)) is None:
        least = min(map(excess, tried[::2]))
        return ramped(next(x for x in tried[::2] if excess(x) <= least + 0.001))
    longer = [x for x in times if first <= x and envelope.samples(x) <= _LONGEST][:_MORE]
    safer = _first(longer, lambda time: _bears_more(*built(time)) and excess(time) <= 0)
    return ramped(first if safer is None else safer)


def _first(times: Sequence[float], passes: Callable[[float], bool]) -> float | None:
    """Every other one is tried, and then the one that was skipped before the first to pass."""
    for k in sorted({*range(0, len(times), 2), len(times) - 1} - {-1}):
        if passes(times[k]):
            return times[k - 1] if k and passes(times[k - 1]) else times[k]
    return None


def _excess(exact_mpc: ExactMpc, controller: Controller) -> float:
    """By how much the worst start-up passes what it may, on the first circuit where one does."""
    starts, acceptance, worst = _trials(exact_mpc, "start"), exact_mpc.spec.acceptance, -1.0
    for seed, factors in enumerate([{}, *corner_parts(exact_mpc.spec.monte_carlo)]):
        for case in try_each(exact_mpc.converter, controller, starts, factors, seed)[1]:
            if case.finding.topic == Cause.OVERSHOOT:
                share = _CORNER_SHARE if factors else _NOMINAL_SHARE
                worst = max(worst, case.finding.value - share * acceptance.overshoot)
            elif case.finding.topic == Cause.OVERCURRENT:  # a ramp excuses no small inductor
                over = case.finding.value - _CORNER_SHARE * acceptance.overcurrent
                worst = max(worst, min(over, 1))
            elif case.finding.topic in (Cause.LIMIT, Cause.TRIP) and case.finding.fails:
                worst = max(worst, min(case.excess, 1))
        if worst > 0:
            return worst + (not factors)  # to fail on nominal parts is worse than on any corner
    return worst


def _bears_more(exact_mpc: ExactMpc, controller: Controller) -> bool:
    """Whether it starts well when a load has brought capacitance of its own.

    With no current sensor, the ramp also decides when a start on a dead sensor is stopped.
    """
    converter, spec = exact_mpc.converter, exact_mpc.spec
    cases = try_each(converter, controller, _trials(exact_mpc, "start"), _LOADED)[1]
    overshoots = (x.finding.value for x in cases if x.finding.topic == Cause.OVERSHOOT)
    if max(overshoots, default=0) > spec.acceptance.overshoot:
        return False
    lost = {} if spec.sensing.current_sensor else _trials(exact_mpc, "sensor")
    return not any(
        worst_failure(try_each(converter, controller, lost, factors, seed)[1])
        for seed, factors in enumerate([{}, *corner_parts(spec.monte_carlo)])
    )


def _trials(exact_mpc: ExactMpc, kind: str) -> dict[str, Trial]:
    envelope = Envelope.of(exact_mpc.converter)
    trials = standard_trials(envelope, exact_mpc.teacher.loop_rate) if envelope else {}
    return {title: trial for title, trial in trials.items() if trial.kind == kind}
