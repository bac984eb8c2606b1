"""Fitting the sample rate, the delay and the horizon to a board, by measuring the handler.

The exact law stands in for the one that will ship, so the result does not depend on the network.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from conf.errors import EmpcError
from conf.execution.deadline import expired
from conf.execution.worker import in_worker
from conf.settled import SettledSpec
from conf.spec import Spec
from data_gen.exact_mpc import ExactMpc
from evaluate.autotune.changes import Change
from evaluate.autotune.screening import judged, with_exact_law
from evaluate.autotune.search import changed
from evaluate.cost.handler import SPARE_TIME, HandlerCost, in_time, outgrows_ccm, quick_cost
from evaluate.loop.contest import load_step_dips
from evaluate.simulation.controllers import shipped
from export.shipment import WholeShipment
from firmware.ir.program import Program
from firmware.posing import pose
from firmware.step import resting_codes
from plant.board.processors import processor_clock
from plant.building import build_converter, repaced
from plant.converter import Converter

_ROUNDS = 3

_NEAR = 0.12
"""Of a switching period: a delay that is at most this much longer than it need be is kept."""

_NO_LOSS = 1.02
"""A dip may be this many times another and still count as no worse."""

_LEANER = 0.92
"""About the share of the handler's time that is left without the detection of load steps."""


@dataclass(frozen=True)
class Pace:
    """`changes` to the spec, and how the exact law then does."""

    changes: Change
    cost: HandlerCost
    dips: Sequence[float] = ()
    passes: bool = True
    hastened: Change | None = None
    """The next higher rate and its delay, if a leaner step might reach that."""

    def is_no_worse(self, other: "Pace | None") -> bool:
        pairs = zip(self.dips, other.dips if other else (), strict=False)
        return self.passes and all(dip <= _NO_LOSS * theirs for dip, theirs in pairs)


def is_open(spec: Spec) -> bool:
    """Whether there is anything for `best_pace` to choose."""
    timed = processor_clock(spec.target) and not spec.target.step_time
    return bool(timed) and spec.pwm.delay is None


def best_pace(given: Spec, converter: Converter) -> Pace | None:
    """With the cheapest law and step that the spec allows, if the loop loses nothing by that.

    None if the exact law is too large to try.
    """
    best = _with_cheapest_law(given, converter)
    is_open = given.sample_rate is None and given.firmware.load_step_threshold is None
    if best and best.hastened and is_open and not expired():
        changes = best.changes | best.hastened | {"firmware.load_step_threshold": 0}
        lean = _paced(given, changes, judge=True)
        is_faster = lean and lean.changes["sample_rate"] >= best.hastened["sample_rate"]
        if lean and is_faster and lean.is_no_worse(best):
            return lean
    return best


def _with_cheapest_law(given: Spec, converter: Converter) -> Pace | None:
    if not (cheaper := _cheaper(given, converter)):
        return _paced(given, {})
    with in_worker(lambda: _paced(given, {})) as awaited:
        short, usual = _paced(given, cheaper, judge=True), awaited()
    return short if short and short.is_no_worse(usual) else usual


def _cheaper(given: Spec, converter: Converter) -> Change:
    """One step of horizon, and phases that keep their own limits, give the fewest pieces."""
    mpc, changes = given.mpc, Change()
    if mpc.state_weights or mpc.input_weight or mpc.terminal != "lqr_cost" or not converter.circuit:
        return changes
    if not (mpc.horizon or mpc.blocks or converter.spec.mpc.horizon == 1):
        changes["mpc.horizon"] = 1
    if len(converter.inputs) > 1 and "unaided" not in mpc.model_fields_set:
        changes["mpc.unaided"] = True
    return changes


def _paced(given: Spec, changes: Change, *, judge: bool = False) -> Pace | None:
    """Another rate makes another step, so it is measured again."""
    changes = changes | {"firmware.cpu_share": build_converter(given).spec.firmware.cpu_share}
    found, ramp = None, Change()
    try:
        for _ in range(_ROUNDS):
            exact_mpc, step = with_exact_law(pose(changed(given, changes | ramp)))
            ramp = {"firmware.soft_start": exact_mpc.spec.firmware.soft_start}  # slow to find again
            spec, resting = exact_mpc.spec, resting_codes(step, exact_mpc)
            cost = quick_cost(WholeShipment(spec, step.law, step), resting)
            if outgrows_ccm(spec, cost):
                changes = changes | {"target.ccm_ram": 0}
                continue
            time = cost.time(processor_clock(spec.target) or 1)
            best = repaced(spec, time.times(SPARE_TIME), same_rate=bool(given.sample_rate)).spec
            sooner = (spec.pwm.delay - best.pwm.delay) * spec.switching_frequency > _NEAR
            if in_time(spec, time):
                found = Pace(changes, cost), exact_mpc, step
                if expired() or not (best.sample_rate > 1.001 * spec.sample_rate or sooner):
                    break
            changes = changes | {"sample_rate": best.sample_rate, "pwm.delay": best.pwm.delay}
        return found and _tried(*found, judge=judge)
    except EmpcError:
        return None


def _tried(pace: Pace, exact_mpc: ExactMpc, step: Program, *, judge: bool) -> Pace:
    name, controller = shipped(exact_mpc, step)
    passes = not (judge and judged(exact_mpc, step, name, controller).failures)
    dips = load_step_dips(exact_mpc.converter, controller, exact_mpc.teacher.loop_rate)
    return replace(pace, dips=dips, passes=passes, hastened=_hastened(exact_mpc.spec, pace.cost))


def _hastened(spec: SettledSpec, cost: HandlerCost) -> Change | None:
    if spec.firmware.estimator != "balance" or spec.sensing.load_sensor:  # it has no detection
        return None
    time = cost.time(processor_clock(spec.target) or 1)
    lean = repaced(spec, replace(time.times(_LEANER), to_write=SPARE_TIME * time.to_write)).spec
    is_faster = lean.sample_rate > 1.001 * spec.sample_rate
    return {"sample_rate": lean.sample_rate, "pwm.delay": lean.pwm.delay} if is_faster else None
