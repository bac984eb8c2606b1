"""The step's side of the plant: how its states are found, its limits kept and its inputs driven."""

from data_gen.exact_mpc import ExactMpc
from firmware.fast.balance import BalanceObserver
from firmware.fast.guard import guard
from firmware.fast.modulator import Modulator
from firmware.fast.observer import Observer
from firmware.fast.prediction import Terms
from firmware.fast.pulse_skipping import PulseSkipping
from firmware.fast.readings import read_inputs
from firmware.fast.setpoint import Setpoint
from firmware.ir.arithmetic import (
    ALWAYS,
    NEVER,
    Builder,
    Fixed,
    Format,
    affine,
    all_of,
    known,
    not_,
)
from firmware.ir.program import Expression
from firmware.slow.faults import SensorWatch
from firmware.slow.monitor import Monitor
from firmware.slow.supervisor import Supervisor
from plant.envelope import Envelope


def stage_for(builder: Builder, exact_mpc: ExactMpc) -> "Stage":
    if (envelope := Envelope.of(exact_mpc.converter)) is None:
        return Stage(builder, exact_mpc)
    kind = _Sensed if exact_mpc.spec.sensing.current_sensor else _Sensorless
    return kind(builder, exact_mpc, envelope)


class Stage:
    """Any linear plant. Call `estimate`, `guarded` and `drive`, in that order."""

    def __init__(self, builder: Builder, exact_mpc: ExactMpc) -> None:
        self.builder, self.exact_mpc, self.converter = builder, exact_mpc, exact_mpc.converter
        converter, teacher = exact_mpc.converter, exact_mpc.teacher
        self.modulator = Modulator(builder, converter)
        acting = self.modulator.stored.felt[0]
        self.readings = read_inputs(builder, converter, teacher.parameters, acting)
        self.monitor = Monitor(builder, converter, self.readings, teacher.loop_rate)
        self.setpoint = Setpoint(builder, converter, self.readings)
        self.observer = Observer(builder, converter, teacher, self.readings)
        self.disturbances = self.observer.disturbances
        self.conditions: dict[int, Expression] = {}
        """For the status."""
        self.early: list[Expression] = []
        self.ready = ALWAYS
        """These two are the `Program`'s."""
        self._ahead: list[Fixed] = []

    def estimate(self) -> list[Fixed]:
        """The states when the new inputs will act. `setpoint` is told what else is known."""
        self._ahead = self.observer.estimate(self.modulator.acting(self.readings.signals))
        return self._ahead

    def first_input(self, k: int, shown: list[Fixed]) -> tuple[Terms, float]:
        """What the law is to take for its previous output in the first step."""
        return [], self.converter.idle_input[k]

    def guarded(self, felt: list[Fixed]) -> tuple[list[Fixed], Expression]:
        """The inputs kept safe, and 1 if a current is about to be at its limit."""
        return felt, NEVER

    def drive(self, felt: list[Fixed]) -> list[Expression]:
        """The compare values, which the estimates are then moved on by."""
        pwm, applied = self.modulator.drive(felt, {})
        self.observer.predict(self._ahead, applied)
        return pwm


class _Circuit(Stage):
    """A switched circuit, which has an envelope to hold and faults to survive."""

    def __init__(self, builder: Builder, exact_mpc: ExactMpc, envelope: Envelope) -> None:
        super().__init__(builder, exact_mpc)
        self.envelope = envelope

    def first_input(self, k: int, shown: list[Fixed]) -> tuple[Terms, float]:
        """The duty that keeps the currents still."""
        model = self.converter.dynamics
        row = -model.a[:-1].sum(axis=0) / model.b[:-1].sum()
        return [*zip(row, shown, strict=True)], model.input[k] - row @ model.state

    def _observed(self) -> list[Fixed]:
        states = super().estimate()
        for name, value in self.observer.constants.items():
            self.setpoint.allow_for(self.envelope, name, [(1, value)], 0)
        return states

    def _supervise(self, balance: BalanceObserver | None, low_input: Expression) -> None:
        parts = self.builder, self.envelope, self.readings
        self.watch = SensorWatch(*parts, balance)
        demand = balance.demand if balance else None
        self.supervisor = Supervisor(*parts, self.monitor, self.watch, demand, low_input)
        self.conditions = self.supervisor.conditions
        self.setpoint.ramp(self.envelope, self.supervisor.held_down)

    def _counts(self, pulses: list[Fixed], resting: Fixed | None = None) -> list[Fixed]:
        """The compare values. Whether the stage is to be off comes into them last."""
        supervisor = self.supervisor
        early = self.modulator.count(supervisor.unfed(pulses))
        self.early, self.ready = [x.value for x in early], supervisor.ready
        idle = supervisor.stopping(pulses[0], resting)
        return self.modulator.count_unless(supervisor.off, early, idle)

    def _in_range(self, duty: Fixed) -> Fixed:
        return duty.limited(self.converter.inputs.low[0], self.converter.inputs.high[0])


class _Sensed(_Circuit):
    """The balance observer serves the guard and the modulator; and the law, unless another does."""

    def __init__(self, builder: Builder, exact_mpc: ExactMpc, envelope: Envelope) -> None:
        super().__init__(builder, exact_mpc, envelope)
        rate, acting = exact_mpc.teacher.loop_rate, self.modulator.stored
        regulating = self.monitor.power_good.value
        self.balance = BalanceObserver(builder, envelope, self.readings, rate, acting, regulating)

    def estimate(self) -> list[Fixed]:
        balance, envelope, observer = self.balance, self.envelope, self.observer
        if self.converter.spec.firmware.estimator == "balance":
            self.builder.heading("What the law does not know of the input and the load.")
            self.setpoint.allow_for(envelope, "v_in", [(1, balance.v_in)], 0)
            self.setpoint.allow_for(envelope, "i_extra", *balance.extra_load)
            states = balance.ahead
        else:
            observer.samples = dict(enumerate(balance.states))
            told = observer.constants.get("v_in") or known(envelope.circuit.v_in)
            for terms in observer.disturbances:
                terms += [(envelope.duty_per_volt, balance.v_in), (-envelope.duty_per_volt, told)]
            states = self._observed()
        self._supervise(balance, balance.low_input)
        return states

    def guarded(self, felt: list[Fixed]) -> tuple[list[Fixed], Expression]:
        balance, overvoltage = self.balance, self.supervisor.overvoltage
        felt = balance.folded_back(felt, self.readings.reference)
        known_of = balance.next_currents, balance.steps, overvoltage, balance.ahead
        return guard(self.builder, self.exact_mpc, felt, *known_of)

    def drive(self, felt: list[Fixed]) -> list[Expression]:
        """Behind a diode the estimates follow the duty that a synchronous stage would have had."""
        balance, modulator, names = self.balance, self.modulator, self.converter.states.names
        modulator.commutate(dict(zip(names, balance.ahead, strict=True)) | {"v_in": balance.v_in})
        duties = pulses = self.supervisor.permitted(modulator.duties(felt))
        resting = modulator.duty("duty_still", balance.resting)
        if diode := self.converter.has_diode:
            amperes = balance.states[0].format.scale
            current = affine(*balance.next_currents(felt)[0], Format(amperes))
            share = Fixed(current.value, Format(amperes / self.envelope.boundary))
            step = balance.steps[0, 0]
            lacking = affine(
                [(-1 / step, balance.ahead[0])],
                self.envelope.boundary / step,
                Format(resting.format.scale),
            )
            pulses = [modulator.discontinuous(duties[0], resting, share, lacking.limited(0, 1))]
        counts = self._counts(pulses, resting)
        applied = modulator.remember([self._in_range(duties[0])] if diode else counts, resting)
        balance.predict(applied)
        if self._ahead:
            self.observer.predict(self._ahead, applied.felt)
        self.watch.expect(counts[0], applied.felt[0])
        return [x.value for x in counts]


class _Sensorless(_Circuit):
    """The Kalman filter's current is the nominal load's, and so is the limit that it keeps."""

    def estimate(self) -> list[Fixed]:
        self.skipping = PulseSkipping(self.builder, self.envelope, self.readings)
        self.observer.bursting = self.skipping.active if self.converter.has_diode else NEVER
        states = self._observed()
        self._supervise(None, self.observer.strained)
        return states

    def guarded(self, felt: list[Fixed]) -> tuple[list[Fixed], Expression]:
        def next_currents(inputs: list[Fixed]) -> list[tuple[Terms, float]]:
            rises = self.observer.changes(self._ahead, inputs, self.converter.timing.period)
            return [([(1, x), *terms], c) for x, (terms, c) in zip(self._ahead, rises, strict=True)]

        return guard(
            self.builder, self.exact_mpc, felt, next_currents, self.converter.model.b, NEVER
        )

    def drive(self, felt: list[Fixed]) -> list[Expression]:
        modulator, observer, names = self.modulator, self.observer, self.converter.states.names
        modulator.commutate(dict(zip(names, self._ahead, strict=True)) | observer.constants)
        duties = pulses = self.supervisor.permitted(modulator.duties(felt))
        if diode := self.converter.has_diode:
            pulses = [self.skipping.skipped(duties[0], self.setpoint.target, observer.slack)]
        counts = self._counts(pulses)
        # In continuous conduction the filter must know of a pulse that is left out.
        skipped = all_of(self.supervisor.skip_pulse, not_(observer.bursting))
        acting = [self._in_range(duties[0].unless(skipped, 0))] if diode else counts
        applied = modulator.remember(acting).felt
        observer.predict(self._ahead, applied)
        self.watch.expect(counts[0], applied[0].unless(observer.bursting, 0))
        return [x.value for x in counts]
