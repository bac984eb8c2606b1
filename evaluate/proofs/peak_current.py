"""A bound on the inductor's current for all time, from the shipped step's own integers.

While the output does not reverse, a current rises only while its switch is on, and then by at most
the highest input over the least inductance. So from one sample until the duty after next acts,

    current <= the reading + its error + slope * (what is left of the last pulse + the new ones).

Interval arithmetic on the step gives the largest new duty for each range of readings and of last
duties, whatever the memory, the law and the other sensors. Where that is none, the current cannot
rise. The bound is the largest right-hand side of the rest, by induction over the samples.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from conf.causes import Cause
from conf.checks import Check
from conf.quantities import format_quantity
from evaluate.proofs.program_ranges import Given, Ranges
from firmware.ir.expressions import Expression, Name
from firmware.ir.program import TURN, Program
from firmware.settings import quiet
from firmware.status import OFF
from plant.circuit.tolerances import filter_tolerances
from plant.converter import Converter
from plant.envelope import Envelope
from plant.simulation.nonlinear_parts import inductance_share

_NAME = "Peak current"
_CODE_BINS, _DUTY_BINS = 1024, 128
_MODE = "s->mode"

_USELESS = 10
"""A bound of this many times the limit is not claimed."""


@dataclass(frozen=True)
class PeakCurrent:
    """`bound` is in amperes, on each forward inductor current at any moment, and so on its mean."""

    bound: float
    assumptions: tuple[str, ...]
    method: str = "induction over the samples, by interval arithmetic on the shipped step"


def certify_peak_current(step: Program, converter: Converter) -> tuple[Check, PeakCurrent | None]:
    envelope = Envelope.of(converter)
    if envelope is None or (reason := _obstacle(converter)):
        reason = reason if envelope else "a state-space model has no inductor"
        return Check(_NAME, None, "certified", reason, applies=False), None
    phases = [_Phase(step, envelope, k) for k in range(len(converter.inputs))]
    limit, bound = float(converter.states.high[:-1].max()), max(x.bound() for x in phases)
    if not bound < _USELESS * limit:
        return Check(_NAME, None, "certified", _why_unbounded(phases, limit)), None
    bound = float(f"{bound * 1.0005:.4g}")  # so that the rounding is upwards
    peak = PeakCurrent(bound, _assumptions(envelope, phases, bound))
    detail = (
        f"at most {format_quantity(bound, 'A', 4)}, or {bound / limit:.2f} times the limit, at any "
        f"load and whatever the other sensors read, if {', and '.join(peak.assumptions[:3])}"
    )
    return Check(_NAME, True, "certified", detail), peak


def refuted(seen: float, where: str) -> Check:
    """A simulation within the assumptions that passes the bound shows a fault of the pipeline."""
    detail = f"in {where}, {format_quantity(seen, 'A')} passes the bound that was to be certified"
    return Check(_NAME, False, "simulated", detail, cause=Cause.MACHINERY)


def _why_unbounded(phases: list["_Phase"], limit: float) -> str:
    linear = max(x.bound_with(x.inductance(0.0)) for x in phases)
    if not linear < _USELESS * limit:
        return "no bound was found, as a pulse can take the current past any reading"
    return (
        f"no bound was found, as the inductor saturates. Without circuit.saturation it would be "
        f"{format_quantity(linear, 'A', 3)}"
    )


def _obstacle(converter: Converter) -> str:
    circuit = converter.power_stage
    if not converter.spec.sensing.current_sensor:
        return "it needs a current sensor"
    if not converter.kind.modulated:
        return "it needs a modulator, whose duty is capped"
    if circuit.is_coupled or not circuit.senses_phases:
        return "each switch needs an inductor and a current sensor of its own"
    if converter.inputs.low.max() > 0:
        return "a minimum duty drives a short's current up without bound"
    return ""


class _Phase:
    """`_duties[railed, last, code]` is the most that can act, for each bin of the last compare
    value and of the code, after a code that was or was not railed."""

    def __init__(self, step: Program, envelope: Envelope, k: int) -> None:
        self._step, self._envelope, self._k = step, envelope, k
        sensor, self._pwm = step.inputs.signals[k], step.outputs.signals[k]
        self._input, top = f"in[{k}]", sensor.max if sensor.scale > 0 else sensor.min
        others = (sensor.min, top - 1) if sensor.scale > 0 else (top + 1, sensor.max)
        self._codes = np.column_stack([_bins(*others, _CODE_BINS), [top, top]])
        self._lasts = np.column_stack([[0, 0], _bins(1, self._pwm.max, _DUTY_BINS)])
        self._readings = (sensor.offset + sensor.scale * self._codes).max(axis=0)
        self._duties = np.array([self._after(others, first=True), self._after((top, top))])

    def bound(self) -> float:
        """With saturation, the inductance must be that of the bound itself."""
        guess = 0.0
        for _ in range(200):
            if (found := self.bound_with(self.inductance(guess))) <= guess:
                return found
            guess = 1.002 * found
        return np.inf

    def inductance(self, current: float) -> float:
        """The least, up to that current."""
        circuit, study = self._envelope.circuit, self._envelope.converter.spec.monte_carlo
        least = circuit.inductance * (1 - filter_tolerances(study)["inductance"])
        saturation = (circuit.saturation or np.inf) * (1 - self._tolerance("saturation"))
        return float(least * inductance_share(current, saturation))

    @property
    def highest_input(self) -> float:
        return self._envelope.v_in[1] * (1 + self._tolerance("v_in"))

    def reading_error(self, current: np.ndarray | float) -> np.ndarray:
        """How far under that current a sound sensor may read, but for its filter."""
        converter = self._envelope.converter
        sensor = converter.adc.signals[self._k]
        offset = self._tolerance(f"{sensor.name}_offset") * sensor.max * abs(sensor.scale)
        gain, noise = self._tolerance(f"{sensor.name}_gain"), quiet(converter, sensor.name)
        return np.asarray((np.abs(current) * gain + offset + noise) / (1 - gain))

    def bound_with(self, inductance: float) -> float:
        circuit, timing, k = self._envelope.circuit, self._envelope.converter.timing, self._k
        turns = 1 - self._tolerance("turns_ratio")
        slope = circuit.steepest_rise(self.highest_input) * circuit.inductance / inductance / turns
        if not (self._duties[1, :, -1] <= 0).all():  # then a railed sensor hides any current
            return np.inf
        current = self._readings + self.reading_error(self._readings)
        current += slope * (timing.filters or [0.0] * (k + 1))[k]
        # A reverse current also rises through a body diode, but only as far as zero.
        if circuit.has_diode:
            current = np.maximum(current, 0)
        else:
            dead = 4 * timing.cycles * timing.driver[0]
            steeper = slope * (1 + circuit.coasting_drop / self.highest_input)
            current = np.maximum(current, np.minimum(current + steeper * dead, 0))
        pending = partial(timing.pending, phase=k, phases=len(circuit.input_units))
        shares = self._on_share(self._duties)
        rises = slope * timing.period * shares
        peaks = current + slope * pending(self._on_share(self._lasts[1]))[:, None] + rises
        usual = np.where(self._duties > 0, np.maximum(peaks, rises), 0)[:, :, :-1].max()
        if not shares[0, :, -1].any():
            return float(usual)
        # A first railed reading may still give a pulse. The sample before it was not railed. Either
        # that or the one before made a usual pulse, or what was under way is such a first one.
        before = max(usual, current[:-1].max() + slope * pending(shares[0, :, -1].max()))
        return float(before + rises[0, :, -1].max())

    def _on_share(self, compare: np.ndarray) -> np.ndarray:
        """A driver that drops a short gap leaves its switch on."""
        timing, duty = self._envelope.converter.timing, np.maximum(compare, 0) * self._pwm.scale
        return np.where((1 - duty) * timing.switching_period < 1.001 * timing.driver[2], 1, duty)

    def _after(self, codes: tuple[int, int], *, first: bool = False) -> np.ndarray:
        """Each cell is as a step with such a code and compare value leaves it, or as at `first`."""
        step, last = self._step, self._step.pwm[self._k]
        given: Given = {self._input: codes}
        if isinstance(last, Name):
            given = {**given, last.name: (self._lasts[0, :, None], self._lasts[1, :, None])}
        before, memory = Ranges(step, given), {}
        for cell in step.memory:
            low, high = (
                np.broadcast_to(x, (self._lasts.shape[1], 1)).copy() for x in before.of(cell.update)
            )
            if first:
                low[0], high[0] = (
                    np.minimum(low[0], cell.initial),
                    np.maximum(high[0], cell.initial),
                )
            memory[cell.name.name] = low, high
        return self._most({**memory, self._input: (self._codes[0], self._codes[1])})

    def _most(self, given: Given) -> np.ndarray:
        most = np.zeros((self._lasts.shape[1], self._codes.shape[1]))
        for mode, values in self._acting:
            ranges = Ranges(self._step, {**given, **mode})
            for value in values:
                most = np.maximum(most, ranges.of(value)[1])
        return most

    @cached_property
    def _acting(self) -> list[tuple[Given, list[Expression]]]:
        """In each mode: the early compare value if it is released, and the last unless `OFF`."""
        step, found = self._step, []
        early = (step.early or step.pwm)[self._k]
        for mode in _each_value(step, _MODE):
            ranges = Ranges(step, mode)
            values = [early] * bool(ranges.of(step.ready)[1])
            for value, conditions in ranges.ways(step.pwm[self._k], until=early):
                if value not in values and not _is_off(step, mode, conditions):
                    values.append(value)
            found.append((mode, values))
        return found

    def _tolerance(self, part: str) -> float:
        return (self._envelope.converter.spec.monte_carlo.tolerances or {}).get(part, 0.0)


def _each_value(step: Program, cell: str) -> list[Given]:
    """Of a cell, if the step has it."""
    names = (x.name for x in step.memory if x.name.name == cell)
    return [{cell: (k, k)} for x in names for k in range(x.low, x.high + 1)] or [{}]


def _is_off(step: Program, mode: Given, conditions: Given) -> bool:
    """Whether the status has `OFF` under those conditions, in each slice that can meet them."""

    def shows(given: Given) -> bool:
        low, high = Ranges(step, {**given, **conditions}).of(step.status)
        return bool(OFF <= low <= high < 2 * OFF) or not Ranges(step, given).allow(conditions)

    return shows(mode) or all(shows({**mode, **turn}) for turn in _each_value(step, TURN))


def _bins(low: int, high: int, count: int) -> np.ndarray:
    """The first and the last integer of each."""
    starts = np.unique(np.linspace(low, high + 1, count + 1).astype(int))
    return np.array([starts[:-1], starts[1:] - 1])


def _assumptions(envelope: Envelope, phases: list[_Phase], bound: float) -> tuple[str, ...]:
    error = max(float(x.reading_error(bound)) for x in phases)
    volts, henries = phases[0].highest_input, phases[0].inductance(1.002 * bound)
    output = "does not reverse"
    if envelope.idle:
        output = "is not under the input by more than the diode's drop, as it is in a short"
    return (
        f"the current's sensor reads at most {format_quantity(error, 'A', 2)} low",
        f"the input is at most {format_quantity(volts, 'V', 4)} and the inductance at least "
        f"{format_quantity(henries, 'H', 3)}",
        f"the output {output}",
        "the current starts under the bound and within its sensor's scale, with the gates off",
        "each compare value acts after pwm.delay, and the gates follow the status bit OFF",
    )
