"""The observer's memory, and what a new sample says of it.

The *miss* of a sample is its reading less its prediction, which is also called the innovation. With
a current sensor, a miss of the current is put down to the input voltage, and one of the output to
the load. Each estimate rests only when its miss is gone, so the loop has no offset. Neither
integrates the distance from the reference, so neither winds up. With no current sensor, the
output's miss corrects everything, by the gains of a Kalman filter.
"""

from dataclasses import dataclass, replace

from firmware.fast.input_estimate import InputEstimate
from firmware.fast.load_estimate import LoadEstimate
from firmware.fast.model import CircuitModel, Estimate
from firmware.fast.output_belief import OutputBelief
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, flag, known, negated
from firmware.ir.constants import Setting
from firmware.ir.expressions import ALWAYS, NEVER, Expression, all_of, any_of
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder
from firmware.law_use import LawUse
from firmware.settings import Settings, sensor_span

_ABOVE_BOUNDARY = 1.03

_DOUBTED = 0.04
"""About the most of a miss that `firmware.blend` withholds, over the state's half range."""


def filter_corrections(names: tuple[str, ...]) -> list[str]:
    """The statements that hold the Kalman filter's gains, as the tuning finds them."""
    return [f"{name}_correction" for name in (*names, "offset")]


@dataclass(frozen=True)
class Misses:
    """`whole` are those of the sensed states. The other values are the corrections made of them.

    If the output has `jumped`, nothing is made of its miss.
    """

    whole: list[Fixed]
    jumped: Expression
    states: list[Fixed]
    load: Fixed
    offset: Fixed

    @property
    def currents(self) -> list[Fixed]:
        return self.whole[:-1]

    @property
    def change(self) -> Estimate:
        return Estimate(self.states, 0.0, self.load, self.offset)


class Estimates:
    """Between two steps, the `states` are those predicted for the next sample."""

    def __init__(
        self, builder: TaskBuilder, model: CircuitModel, settings: Settings, use: LawUse
    ) -> None:
        self._builder, self._model, self._settings, self._use = builder, model, settings, use
        converter = self._converter = model.envelope.converter
        self.sensed, self._names = converter.spec.sensing.current_sensor, converter.states.names
        self.states = [self._state_cell(k) for k in range(len(self._names))]
        self.expected = list(self.states)
        """What the sensors are to read. `Prediction` gives some of them cells of their own."""
        self.input = InputEstimate(builder, model)
        self.load = LoadEstimate(builder, model, settings, use.loop_rate)
        self._belief = OutputBelief(builder, settings, self.states[-1].format.change)
        self._sign = model.envelope.sign
        self._top = None if settings.rail_is_a_jump else settings.rail("v_out", self._sign)
        self._has_other_jumps = self._top is not None or not settings.collapse_is_a_jump
        """Whether a reading at an end of the output's scale can be under `output_jump` away."""
        self.offset = known(0) if self.sensed else self._offset_cell()

    @property
    def predicted(self) -> Estimate:
        """The supervisor goes by the states as they were predicted for this sample."""
        return Estimate(self.states, self.input.value, self.load.value, self.offset)

    def corrected(self, misses: Misses) -> Estimate:
        rows = zip(self._names, self.states, misses.states, strict=True)
        states = [self._builder.let(x, (Linear.of(y) + z).into(y.format)) for x, y, z in rows]
        return replace(self.predicted, states=states)

    @property
    def demand(self) -> Fixed:
        """The size of the load's current, as the inductors would feed it at the reference."""
        drawn = self._model.kept * Linear.of(self.states[-1]) + self.load.value
        return (self._model.envelope.sign * drawn).in_steps_of(self._model.amperes)

    def sample(self, readings: Readings, k: int) -> Linear:
        """A state's reading, less what ripple adds to it at the nominal point."""
        return Linear.of(readings[self._names[k]]) - self._model.bias[k]

    def floor(self, k: int) -> float | None:
        """The mean current at and under which its sample tells nothing, if there is one."""
        converter, envelope = self._converter, self._model.envelope
        if k not in converter.currents:
            return None
        if converter.has_diode:
            return _ABOVE_BOUNDARY * envelope.boundary
        least = sensor_span(converter, self._names[k])[0]
        if least > -0.05 * converter.states.half_range[k]:
            return float(least + 2 * abs(converter.adc.scale[k]) - self._model.bias[k])
        return None

    def is_dry(self, readings: Readings) -> Expression:
        """1 unless a current is read that shows continuous conduction."""
        floor = self.floor(0) if self.sensed else None
        return (
            ALWAYS
            if floor is None
            else self.sample(readings, 0).into(self.states[0].format).below(floor)
        )

    def first(self, readings: Readings) -> Estimate:
        """What one sample tells, with nothing known before it."""
        model, converter = self._model, self._converter
        output, idle, rest = self.sample(readings, -1), converter.start_up, converter.dynamics.state
        slopes = (rest - idle) / (rest[-1] - idle[-1])
        # A current that is not read is taken to hold the output where it is.
        currents = [
            self.sample(readings, k) if self.sensed else idle[k] + slopes[k] * (output - idle[-1])
            for k in converter.currents
        ]
        v_in = readings.codes.get("v_in", model.nominal.v_in)
        found = Estimate([*currents, output], v_in, model.nominal.load)
        if "i_out" in readings:
            return replace(found, load=readings["i_out"])
        return replace(found, load=model.charging(found) + found.load) if self.sensed else found

    def start(self, readings: Readings) -> None:
        first = self.first(readings)
        for cell, value in zip(self.states, first.states, strict=True):
            self._builder.store(cell, value)
        self.input.start(readings)
        self.load.start(first.load, readings)
        if not self.sensed:
            self._builder.store(self.offset, 0)

    def reset(self, misses: Misses) -> None:
        """So that the states, once they are `corrected`, are what `start` made them.

        Until the stage runs, the cells alone therefore say nothing of the circuit.
        """
        for cell, miss in zip(self.states, misses.states, strict=True):
            self._builder.store(cell, Linear.of(cell) - miss)

    def believe(self, misses: Misses) -> None:
        """Take the readings as they are, after a jump that has repeated."""
        for k, whole in zip(self._converter.sensed, misses.whole, strict=True):
            self._builder.store(
                self.states[k], Linear.of(self.states[k]) + whole - misses.states[k]
            )

    def misses(self, readings: Readings, lapsed: Expression = NEVER) -> Misses:
        """Before the write. While the model has `lapsed`, nothing is learned from it."""
        builder, settings, sensed = self._builder, self._settings, self._converter.sensed
        builder.heading("By how much do the samples miss their prediction? A jump is left out.")
        whole = [self._miss(readings, k) for k in sensed]
        jumped = whole[-1].beyond(settings.output_jump)
        if self._has_other_jumps:
            railed = NEVER if self._top is None else readings["v_out"].past(self._top, self._sign)
            others = [self.collapsed(whole[-1], readings)] * (not settings.collapse_is_a_jump)
            jumped = builder.name("jumped", any_of([jumped, railed, *others]))
        jumps = [*(x.beyond(settings.current_jump) for x in whole[:-1]), any_of([jumped, lapsed])]
        believed = [*whole[:-1], self._belief.taken(whole[-1])]
        taken = [
            builder.let(f"{self._names[k]}_taken", miss.unless(jump, 0))
            for k, miss, jump in zip(sensed, believed, jumps, strict=True)
        ]
        if self._use.filter_gain is None:
            states = [self._blended(miss, k) for k, miss in enumerate(taken)]
            return Misses(whole, jumped, states, self.load.change(taken[-1], readings), known(0))
        builder.heading("The Kalman filter's corrections.")
        rows = filter_corrections(self._names), self._use.filter_gain, [*self.states, self.offset]
        *states, offset = (
            builder.let(name, (gain * Linear.of(taken[0])).into(cell.format.change))
            for name, gain, cell in zip(*rows, strict=True)
        )
        return Misses(whole, jumped, states, self.load.change(None, readings), offset)

    def carried(self, misses: Misses) -> Misses:
        carry, names, settings = self._builder.carry, self._names, self._settings
        whole = [
            carry(f"{names[k]}_miss", miss, "the reading less its prediction")
            for k, miss in zip(self._converter.sensed, misses.whole, strict=True)
        ]
        jumped = whole[-1].beyond(settings.output_jump)
        if self._has_other_jumps:
            jumped = carry("jumped", flag(misses.jumped), "the output's miss is left out").value
        named = zip(names, misses.states, strict=True)
        return Misses(
            whole,
            jumped,
            [carry(f"{name}_correction", x, "what is believed of the miss") for name, x in named],
            carry("load_change", misses.load, "what the sample tells of the load"),
            carry("offset_change", misses.offset, "and of the offset"),
        )

    def correct(self, misses: Misses, readings: Readings) -> list[Expression]:
        """After the write. The result has the oddities of a measured input."""
        self.load.correct(misses.load)
        self._belief.follow(misses.whole[-1])
        if not self.sensed:
            self._builder.store(self.offset, Linear.of(self.offset) + misses.offset)
        return self.input.follow(readings)

    def learn(self, misses: Misses) -> None:
        """What only a sample that is beyond doubt may teach."""
        if self.sensed:
            self.load.next_alert(misses.states[-1])
            self.input.correct(misses.states[:-1])

    def input_railed(self, readings: Readings) -> Expression:
        return self._settings.is_railed(readings, "v_in", 1)

    def collapsed(self, miss: Fixed, readings: Readings) -> Expression:
        """Whether the output's reading has fallen too suddenly to be believed at once."""
        settings, sign = self._settings, self._model.envelope.sign
        if settings.collapse_is_a_jump:
            jump = settings.output_jump
            return miss.past(negated(jump) if sign > 0 else jump, -sign)
        low = readings["v_out"].past(settings.output_low, -sign)
        return all_of(low, miss.past(settings.output_fall, -sign))

    def withheld(self, k: int) -> float:
        """About the most of a state's miss that is not taken, and so is missed again."""
        blends = self._converter.spec.firmware.blend < 1
        return float(blends * _DOUBTED * self._converter.states.half_range[k])

    def _miss(self, readings: Readings, k: int) -> Fixed:
        state, name = self.states[k], self._names[k]
        miss = (self.sample(readings, k) - self.expected[k]).into(state.format.change)
        if (floor := self.floor(k)) is not None:
            remark = "a lower reading tells nothing of the mean"
            level = Setting(floor + self._model.bias[k], "current_floor", remark)
            modelled = (floor - Linear.of(state)).into(miss.format).at_most(known(0))
            miss = modelled.unless(readings[name].above(level), miss)
        return self._builder.let(f"{name}_miss", miss)

    def _blended(self, miss: Fixed, k: int) -> Fixed:
        """Only `firmware.blend` of a small miss is taken, which steadies a deadbeat law."""
        if not (most := self.withheld(k)):
            return miss
        doubt = 1 - self._converter.spec.firmware.blend
        withheld = (doubt * Linear.of(miss)).into(miss.format).saturated(-most, most)
        blended = (Linear.of(miss) - withheld).into(miss.format)
        return self._builder.let(f"{self._names[k]}_blended", blended)

    def _state_cell(self, k: int) -> Fixed:
        sensor, form = self._converter.adc.signals[k], self._model.state_formats[k]
        reach = 2 * (sensor.max + 1) * round(abs(sensor.scale) / form.scale)
        return self._builder.cell(sensor.name, form, (-reach, reach - 1), "at the next sample")

    def _offset_cell(self) -> Fixed:
        form = Format(self._converter.inputs.half_range[0] / 2**17)
        low = max(int(form.nearest(-self._model.envelope.duty_to_follow)), -(2**16))
        # Behind a diode, a light load must not pass for a high input.
        high = min(-low, 2**16 - 1) if self._converter.has_diode else 2**16 - 1
        return self._builder.cell("offset", form, (low, high), "what the model lacks, as a duty")
