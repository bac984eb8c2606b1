"""The averaged circuit, in the terms in which the fast path predicts it.

A duty acts on its inductor in proportion to the voltage that its switch commutates. That voltage
over its nominal value is the *gain*, and the duty times the gain is the *drive*. In a buck it is
the switch node's mean voltage, over the nominal input. The circuit is linear in the drive.

Everything that moves the circuit is then an *imbalance*: for each inductor, the *push* by which the
drive exceeds the one that keeps its current still, and for the capacitor, the current that charges
it. A prediction is a state plus multiples of those, so leaving a small one out moves no
equilibrium.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, expm

from firmware.ir.arithmetic import Format
from firmware.ir.linear import Linear, Operand, dot
from plant.envelope import Envelope
from plant.kinds.sampled_data import SampledData
from plant.simulation.simulator import sampling_bias

_KEPT = 0.03
"""The nominal resistor foretells a resistive load, and at no load that costs damping. So the model
keeps only as much of it as drains this share of the output in a sample."""

_NEGLIGIBLE_GAIN, _NOTICEABLE_ESR = 0.02, 0.005

_CURRENT_BITS, _OUTPUT_BITS = 15, 18
"""Over the ADC's range. A load moves the output by a fraction of a code in a sample."""


@dataclass(frozen=True)
class Estimate:
    """The load draws `load`, besides what the model keeps of its resistor.

    `offset` is whatever else the model lacks, as if it were added to every duty.
    """

    states: Sequence[Operand]
    v_in: Operand
    load: Operand
    offset: Operand = 0.0

    def __add__(self, change: "Estimate") -> "Estimate":
        pairs = zip(self._values, change._values, strict=True)
        *states, v_in, load, offset = (Linear.of(x) + more for x, more in pairs)
        return Estimate(states, v_in, load, offset)

    @property
    def _values(self) -> list[Operand]:
        return [*self.states, self.v_in, self.load, self.offset]


class CircuitModel:
    """With several phases, `mixing` times the drives gives each inductor's own."""

    def __init__(self, envelope: Envelope) -> None:
        converter, circuit, effects = envelope.converter, envelope.circuit, envelope.effects
        self.envelope, nominal, timing = envelope, converter.dynamics, converter.timing
        self.period, self.lag = timing.period, timing.lag(nominal.input)
        self.bias = sampling_bias(converter)
        """What ripple adds to each state's sample, at the nominal point."""
        self.duty, self.phases = float(nominal.input[0]), len(nominal.input)
        self.kept, self.diversion = 1 / circuit.load, 0.0
        """`diversion` times the current times the duty's excess over the resting one is what a
        switch takes off the output."""
        if converter.spec.sensing.current_sensor:
            self.kept = min(self.kept, _KEPT * circuit.capacitance / self.period)
            on, off = (circuit.mode([x] * self.phases).a[-1, 0] for x in (True, False))
            divided = circuit.capacitance * (1 + circuit.capacitor_esr / circuit.load)
            self.diversion = -round((on - off) * divided, 6)
        if converter.spec.sensing.load_sensor:
            self.kept = 0.0
        self._duty_load, drawn = -self.diversion * nominal.state[0], effects["i_extra"]
        a, b = nominal.a.copy(), nominal.b + drawn[:, None] * self._duty_load
        a[:, -1] += drawn * (self.kept - 1 / circuit.load)
        load = converter.reference * (1 / circuit.load - self.kept)
        self.nominal = Estimate(nominal.state.tolist(), circuit.v_in, load)

        rates = b[:-1][range(self.phases), np.abs(b[:-1]).argmax(axis=1)]
        self.mixing = (b[:-1] / np.abs(rates)[:, None]).round(6)
        self.slews = np.abs(rates)
        """Amperes a second, for a unit of each inductor's push."""
        self.rings = bool(2 * np.pi * self.period / envelope.ring > 0.25)
        """Whether the filter turns far enough in a sample for that to bend a current's course."""
        self.unmixing = np.linalg.inv(self.mixing)
        slopes = np.column_stack([a, effects["v_in"], drawn])
        self._holding = _cleaned(-slopes[:-1] / np.abs(rates)[:, None], self._sizes(), 5e-4)
        through_esr = b[-1] @ self.unmixing
        charging = (slopes[-1] + through_esr @ self._holding) / -drawn[-1]
        self._charging = _cleaned(charging / envelope.capacity, self._sizes()) * envelope.capacity
        self._a, self._effects = a, block_diag(np.diag(np.abs(rates)), -drawn[-1])
        self._effects[-1, :-1] = through_esr
        self.gain_slopes = self._gain_slopes()
        self.state_formats = [self._state_format(k) for k in range(len(nominal.state))]

        fed = int(envelope.feed.argmax())
        self.amperes = Format(abs(self._charging[fed]) * self.state_formats[fed].scale, 0.0, "A")
        """That of the capacitor's current, and of a change of the load."""

        # A step of the drive is a step of the output, shifted, so a push takes one subtraction.
        per_volt = self.mixing.sum(axis=1) * self.duty * self.gain_slopes[-3] + self._holding[:, -3]
        step, top = (
            np.abs(per_volt).max() * self.state_formats[-1].scale,
            1.1 * self.gain_range()[1],
        )
        self.drive = Format(step * 2.0 ** np.ceil(np.log2(top / step / 2**16)))
        self.gain_bits = min(15, 31 - (timing.counts * 9 // 8 + 1).bit_length())
        coarsest = self.drive.scale * timing.counts
        self.gain_shift = max(int(np.log2(coarsest * 2**self.gain_bits / top)), 0)
        """A compare value times the gain, shifted by this, is the drive."""
        self.gain_format = Format(coarsest / 2**self.gain_shift, rest=1.0)

    @property
    def esr_bias(self) -> float:
        """The output's `bias`, if it matters that this grows with the load.

        While a switch diverts the current, the capacitor alone feeds the load, through its ESR.
        """
        envelope, bias = self.envelope, float(self.bias[-1])
        ohms = -bias * envelope.circuit.load / envelope.converter.reference
        matters = ohms * envelope.load_current > _NOTICEABLE_ESR * abs(envelope.smallest)
        return bias if self.diversion and matters and envelope.converter.kind.averaged else 0.0

    def gain(self, estimate: Estimate) -> Linear:
        return 1 + dot(self.gain_slopes, self._deviations(estimate))

    def gain_range(self) -> tuple[float, float]:
        """Over the states' limits and the inputs that are followed."""
        states, nominal = self.envelope.converter.states, self.nominal
        ends = np.array([[*states.low, 0, 0], [*states.high, 0, 0]]) - [*nominal.states, 0, 0]
        ends[:, -2] = np.array(self.envelope.followed) - self.envelope.circuit.v_in
        low, high = 1 + np.sort(ends * self.gain_slopes, axis=0).sum(axis=1)
        return float(low), float(high)

    def resting_drives(self, estimate: Estimate) -> list[Linear]:
        """Each inductor's own drive at which its current is still."""
        common = self.duty * self.gain(estimate) - estimate.offset
        rows = zip(self.mixing.sum(axis=1), self._holding, strict=True)
        return [share * common + dot(row, self._deviations(estimate)) for share, row in rows]

    def charging(self, estimate: Estimate) -> Linear:
        """The capacitor's current, under those drives."""
        return dot(self._charging, self._deviations(estimate))

    def extra_load(self, estimate: Estimate) -> Linear:
        """The `i_extra` with which the law's own model charges the capacitor as this one does."""
        resistor = (self.kept - 1 / self.envelope.circuit.load) * Linear.of(estimate.states[-1])
        more_duty = dot(self.unmixing.mean(axis=0) @ self._holding, self._deviations(estimate))
        return resistor + estimate.load + self._duty_load * more_duty

    def response(self, time: float) -> np.ndarray:
        """How far each state moves in that time, for a unit of each imbalance at its start."""
        count = len(self._a)
        generator = np.block([[self._a, self._effects], [np.zeros((count, 2 * count))]])
        return np.asarray(expm(generator * max(time, 0))[:count, count:])

    def changes(self, time: float, old: Sequence[Operand], new: Sequence[Operand]) -> list[Linear]:
        """Of the states. The imbalances are `old` until the delay is over, and then `new`."""
        whole, late = self.response(time), self.response(time - self.lag)
        return [dot(x - y, old) + dot(y, new) for x, y in zip(whole, late, strict=True)]

    def moved(self, change: Estimate, time: float) -> list[Linear]:
        """What a change of the estimate has become of each state, that much later."""
        after = self.nominal + change
        held = zip(self.resting_drives(self.nominal), self.resting_drives(after), strict=True)
        imbalances = [*(before - drive for before, drive in held), self.charging(after)]
        pairs = zip(self.response(time), change.states, strict=True)
        return [dot(row, imbalances) + state for row, state in pairs]

    def pulse_effects(self) -> np.ndarray | None:
        """Where samples are not means: the imbalances from a duty's deviation and its square."""
        converter = self.envelope.converter
        if not converter.kind.sampled_data:
            return None
        effects = SampledData(converter).quadratic() - np.pad(converter.model.b, ((0, 0), (0, 1)))
        return np.linalg.solve(self.response(self.period), effects)

    def _state_format(self, k: int) -> Format:
        """Its integer is the sensor's code, shifted, so that a miss takes one instruction."""
        converter = self.envelope.converter
        sensor, rest = converter.adc.signals[k], converter.dynamics.state[k]
        bits = _OUTPUT_BITS if k == converter.output else _CURRENT_BITS
        scale = abs(sensor.scale) / 2 ** max(bits - sensor.max.bit_length(), 0)
        return Format(scale, sensor.offset - self.bias[k], sensor.unit, rest)

    def _deviations(self, estimate: Estimate) -> list[Linear]:
        pairs = zip(estimate._values[:-1], self.nominal._values, strict=False)
        return [Linear.of(value) - rest for value, rest in pairs]

    def _sizes(self) -> np.ndarray:
        envelope = self.envelope
        return np.array(
            [*envelope.converter.states.half_range, *envelope.v_in[1:], envelope.capacity]
        )

    def _gain_slopes(self) -> np.ndarray:
        """On the states, the input and the load. An input that is not known counts as nominal."""
        converter, slopes = self.envelope.converter, np.append(self.envelope.duty_gain[:-1], 0)
        slopes[-2] *= converter.spec.sensing.current_sensor or "v_in" in converter.tracked.names
        return np.where(np.abs(slopes) * 2 * self._sizes() > _NEGLIGIBLE_GAIN, slopes, 0)


def _cleaned(slopes: np.ndarray, sizes: np.ndarray, least: float = 1e-6) -> np.ndarray:
    """Without what adds less than that: by default, what is only the noise of differencing."""
    return np.where(np.abs(slopes) * sizes > least, slopes, 0)


def with_output(estimate: Estimate, output: Operand) -> Estimate:
    return replace(estimate, states=[*estimate.states[:-1], output])
