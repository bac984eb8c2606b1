"""The whole interrupt body, from ADC codes to PWM compare values."""

import numpy as np

from compress.arithmetic import NEVER, Builder, Fixed, Format, affine, any_of, known
from compress.firmware.aim import Aim
from compress.firmware.balance import BalanceObserver
from compress.firmware.bursts import Bursts
from compress.firmware.direct import build_direct_step
from compress.firmware.faults import SensorWatch
from compress.firmware.guard import guard
from compress.firmware.integrator import Integrator
from compress.firmware.modulator import Modulator
from compress.firmware.motion import Terms
from compress.firmware.observer import Observer
from compress.firmware.protection import fall_back
from compress.firmware.readings import read_inputs
from compress.firmware.status import FALLBACK as FALLBACK
from compress.firmware.status import SATURATED as SATURATED
from compress.firmware.supervisor import Monitor, Supervisor
from compress.integer_law import IntegerLaw
from compress.program import Expression, Program
from data_gen.truth import Truth
from plant.envelope import Envelope


def build_step(truth: Truth, law: IntegerLaw, *, linear: np.ndarray | None = None) -> Program:
    """The firmware around `law`.

    `linear` is for a baseline: it is the scaled linear law that will stand in for `law`. The
    integrator is then tuned for that, and nothing guards the limits.
    """
    if truth.spec.direct:
        return build_direct_step(truth, law)
    return _Step(truth, law, linear).build()


def resting_codes(step: Program, truth: Truth) -> np.ndarray:
    """The step's inputs at the nominal equilibrium."""
    parameters = truth.teacher.parameters
    rest = parameters.named(parameters.physical(truth.teacher.equilibrium[0]))
    if circuit := truth.converter.circuit:
        rest["i_out"] = rest["v_out"] / circuit.load
    return step.inputs.codes(np.array([rest[name] for name in step.inputs.names]))


class _Step:
    """A circuit has an envelope and a supervisor, and with a current sensor a balance observer.

    That observer always serves the guard and the modulator. It serves the law too, unless the
    spec names another estimator.
    """

    def __init__(self, truth: Truth, law: IntegerLaw, linear: np.ndarray | None) -> None:
        self.truth, self.law, self.linear = truth, law, linear
        self.converter, self.builder = converter, builder = truth.converter, Builder()
        self.envelope = envelope = Envelope.of(converter)
        self.modulator = Modulator(builder, converter)
        self.readings = readings = read_inputs(builder, truth, self.modulator.stored.felt[0])
        self.monitor, self.aim = Monitor(builder, truth, readings), Aim(builder, truth, readings)
        self.balance = self.observer = None
        if envelope and converter.spec.sensing.current_sensor:
            rate = truth.teacher.loop_rate
            self.balance = BalanceObserver(builder, envelope, readings, rate, self.modulator.stored)
        if converter.spec.firmware.estimator != "balance":
            self.observer = Observer(builder, truth, readings)
        self.bursts = None
        if envelope and self.observer and converter.has_diode and not self.balance:
            self.bursts = Bursts(builder, envelope, readings)
            self.observer.bursting = self.bursts.active

    def build(self) -> Program:
        builder, converter, envelope = self.builder, self.converter, self.envelope
        balance, observer, modulator = self.balance, self.observer, self.modulator
        states, watch, supervisor = self._estimate(), None, None
        if envelope:
            watch = SensorWatch(builder, envelope, self.readings, balance)
            low_input = balance.low_input if balance else observer.strained if observer else NEVER
            parts = builder, envelope, self.readings, self.monitor, watch
            supervisor = Supervisor(*parts, demand=balance and balance.demand, low_input=low_input)
            self.aim.ramp(envelope, supervisor.held_down)
        felt, outside = self._control(states, supervisor.overvoltage if supervisor else NEVER)

        names = converter.states.names
        voltages = dict(zip(names, balance.ahead if balance else states, strict=True))
        if balance or "v_in" in converter.tracked.names:
            voltages["v_in"] = balance.v_in if balance else self.readings.signals["v_in"]
        modulator.commutate(voltages)
        duties = [
            modulator.duty(f"{name}_asked", u, k)
            for k, (name, u) in enumerate(zip(converter.inputs.names, felt, strict=True))
        ]
        resting = balance and modulator.duty("duty_still", balance.resting)
        continuous = None
        if supervisor and envelope:
            duties = supervisor.permitted(duties)
            if converter.has_diode and balance and resting:
                continuous = duties[0].limited(converter.inputs.low[0], converter.inputs.high[0])
                terms, offset = balance.next_currents(felt)[0]
                share = affine(terms, offset, Format(balance.states[0].format.scale))
                share = Fixed(share.value, Format(share.format.scale / envelope.boundary))
                duties = [modulator.discontinuous(duties[0], resting, share)]
            elif self.bursts:
                continuous = duties[0].limited(converter.inputs.low[0], converter.inputs.high[0])
                duties = [self.bursts.skipped(duties[0], self.aim.target, self.observer.slack)]
            duties = supervisor.stopped(duties)
        counts = modulator.count(duties)

        applied = modulator.remember([continuous] if continuous else counts, resting)
        if balance:
            balance.predict(applied)
        if observer:
            observer.predict(states, applied.felt)
        conditions = {FALLBACK: outside}
        if supervisor and watch:
            watch.expect(
                counts[0], applied.felt[0].unless(observer.bursting if observer else NEVER, 0)
            )
            conditions |= supervisor.conditions
        status = self.monitor.report(conditions)
        builder.restart(supervisor.off if supervisor else NEVER)
        pwm, exposed = (x.value for x in counts), [self.monitor.power_good.value]
        return builder.finish(self.law, self.readings.port, converter.pwm, pwm, status, exposed)

    def _estimate(self) -> list[Fixed]:
        """The states when the new inputs will act. `aim` is told what else is known."""
        balance, observer, envelope, aim = self.balance, self.observer, self.envelope, self.aim
        if observer is None:
            assert balance and envelope
            self.builder.heading("What the law does not know of the input and the load.")
            aim.allow_for(envelope, "v_in", [(1, balance.v_in)], 0)
            aim.allow_for(envelope, "i_extra", *balance.extra_load)
            return balance.ahead
        if balance and envelope:
            observer.samples = dict(enumerate(balance.states))
            gain = envelope.effects["v_in"][:-1].sum() / self.converter.dynamics.b[:-1].sum()
            told = observer.constants.get("v_in") or known(envelope.circuit.v_in)
            for terms in observer.disturbances:
                terms += [(gain, balance.v_in), (-gain, told)]
        states = observer.estimate(self.modulator.acting(self.readings.signals))
        for name, value in observer.constants.items() if envelope else ():
            assert envelope
            aim.allow_for(envelope, name, [(1, value)], 0)
        return states

    def _control(self, states: list[Fixed], starve: Expression) -> tuple[list[Fixed], Expression]:
        """The inputs as the model is to feel them, and 1 if they are the fall-back law's."""
        builder, truth, converter, law = self.builder, self.truth, self.converter, self.law
        names, firmware, aim = converter.states.names, converter.spec.firmware, self.aim
        last = {}
        for signal, idle in zip(
            law.outputs.signals,
            converter.dynamics.input if converter.circuit else converter.idle_input,
            strict=True,
        ):
            name, form, remark = (
                f"last_{signal.name}",
                Format.of(signal),
                "the law's previous output",
            )
            last[name] = builder.cell(
                name, form, signal.min, signal.max, form.nearest(idle), remark
            )
        loaded = self.observer.loaded(states) if self.observer else states
        shown = aim.shown(loaded)
        offsets: list[Terms] = [aim.moved(len(names) + k, 1) for k in range(len(last))]
        for terms, parts in zip(
            offsets, self.observer.disturbances if self.observer else (), strict=False
        ):
            terms += [(-share, part) for share, part in parts]
        previous = dict(last)
        if converter.circuit:  # at first, the input that keeps the shown currents still
            model, count = converter.dynamics, len(converter.currents)
            row = -model.a[:count].sum(axis=0) / model.b[:count].sum()
            for name, cell in last.items():
                still = affine(
                    zip(row, shown, strict=True), model.input[0] - row @ model.state, cell.format
                )
                previous[name] = builder.let(name, still.unless(builder.running.value, cell))
        given = aim.parameters | previous | dict(zip(names, shown, strict=True))
        parameters = {name: given[name] for name in truth.teacher.parameters.names}

        integrator, seen = None, parameters
        if firmware.integrator:
            local = truth.problem.lqr_law if self.linear is None else self.linear
            integrator = Integrator(builder, truth, local)
            seen = parameters | dict(zip(names, integrator.trimmed(shown), strict=True))
        builder.heading("The explicit law.")
        wanted = builder.call(law, seen.values())
        outside = at_limit = NEVER
        if self.linear is None and firmware.fallback:
            wanted, outside = fall_back(builder, truth, parameters, wanted)

        builder.heading("Add what the law does not know of.")
        felt = [
            builder.let(f"{name}_command", affine([(1, u), *terms], 0, u.format))
            for name, u, terms in zip(converter.inputs.names, wanted, offsets, strict=True)
        ]
        if self.linear is None and self.balance:
            felt = self.balance.folded_back(felt, self.readings.reference)
            felt, at_limit = guard(
                builder, truth, felt, self.balance.next_currents, self.balance.steps, starve
            )
        elif self.linear is None and self.observer and converter.circuit:
            observer, period = self.observer, converter.timing.period

            def next_currents(inputs: list[Fixed]) -> list[tuple[Terms, float]]:
                rises = observer.changes(states, inputs, period)
                return [([(1, x), *terms], c) for x, (terms, c) in zip(loaded, rises, strict=True)]

            felt, at_limit = guard(builder, truth, felt, next_currents, converter.model.b, NEVER)
        for cell, u, terms in zip(last.values(), felt, offsets, strict=True):
            own = affine([(1, u), *((-gain, x) for gain, x in terms)], 0, cell.format)
            builder.store(cell, own.value)
        if integrator:
            output = self.readings.samples[converter.output]
            integrator.integrate(output, aim.target, wanted, any_of([outside, at_limit]))
        return felt, outside
