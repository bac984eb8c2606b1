"""A cap on the guard's ceiling that no estimate can lift. The peak current's proof rests on it.

The guard allows a duty of `ceiling - slope * current`. Capping the ceiling by a line in the last
compare value, whose pulse is still under way, gives

    duty <= slope * (reach - current - pending * last duty).

`reach` is as low as lets the current come near its limit from the lowest input.
"""

from dataclasses import dataclass
from itertools import product

from firmware.fast.model import CircuitModel
from firmware.ir.arithmetic import Fixed
from firmware.ir.constants import Constant
from firmware.ir.expressions import Expression, Sum, apply
from firmware.settings import sensor_span
from plant.circuit.tolerances import filter_tolerances
from plant.converter import Converter

_AVAILABLE = 0.93
"""Of the limit, from the lowest input. A battery, which is charged at the limit, gets all of it."""

_SAGGED = 0.72
"""Of the lowest input: the heaviest load is still to be fed from this."""

_SPARE = 1.02


@dataclass(frozen=True)
class PeakCap:
    """In the steps of the ceiling. After a reading at the `top` of its sensor's scale, where the
    current may be anything, the cap is the `lowest`: a second such reading then gives no pulse."""

    usual: Constant
    lowest: Constant
    per_count: Constant
    top: int
    """The code at which that begins, negated if the sensor's gain is negative."""

    @staticmethod
    def is_possible(converter: Converter) -> bool:
        circuit = converter.power_stage
        return not circuit.is_coupled and circuit.senses_phases

    @classmethod
    def of(cls, model: CircuitModel, k: int, limit: float, slope: Constant, bits: int) -> "PeakCap":
        """`slope` is the guard's on the k-th current, with that many `bits` under a count."""
        envelope, converter = model.envelope, model.envelope.converter
        sensor, name = converter.adc.signals[k], converter.states.names[k]
        counts, timing = converter.pwm.signals[k].scale, converter.timing
        per_ampere = slope / 2**bits * counts / model.state_formats[k].scale
        least = 1 - filter_tolerances(converter.spec.monte_carlo)["inductance"]
        steepest = envelope.circuit.steepest_rise(envelope.v_in[1]) / least
        widest = converter.inputs.high[k]
        pending = steepest * float(timing.pending(widest, k, model.phases)) / widest
        lowest, sagged = envelope.v_in[0], max(envelope.followed[0], _SAGGED * envelope.v_in[0])
        sagged = min(sagged, envelope.inputs_met[0])
        needs = [(limit * (1 if envelope.battery else _AVAILABLE), envelope.highest_duty(lowest))]
        for v_in, reference in product((lowest, sagged), envelope.references):
            current, duty = envelope.steady(v_in, reference)
            needs.append((min(current, limit), duty))
        spans = (current + duty * (1 / per_ampere + pending) for current, duty in needs)
        reach = model.bias[k] + _SPARE * max(spans)
        steps = per_ampere * 2**bits / counts

        def level(amperes: float, label: str, remark: str) -> Constant:
            integer = round((amperes - sensor.offset) * steps)
            return Constant(integer, f"{name}_{label}", amperes, "A", remark)

        usual = level(reach, "cap", "no pulse is made from this reading up")
        near = sensor.max >> 8  # so that the comparison's constant fits an instruction
        end = sensor_span(converter, name)[1] - near * abs(sensor.scale)
        lowest = level(end, "cap_railed", "the same, after a railed reading")
        remark = "what the pulse under way may still add"
        weight = Constant(
            -round(pending * steps * counts), f"{name}_pending", -pending, "A", remark
        )
        top = sensor.max - near if sensor.scale > 0 else -near
        return cls(usual, usual if reach <= end else lowest, weight, top)

    def after(self, pwm: Fixed, code: Fixed) -> Expression:
        """The most that the ceiling may be, after this compare value and this reading."""
        if self.top > 0:
            level = apply("choose", apply("less", code.value, self.top), self.usual, self.lowest)
        else:
            level = apply("choose", apply("less", -self.top, code.value), self.usual, self.lowest)
        return Sum(((1, level), *[(self.per_count, pwm.value)] * bool(self.per_count)))
