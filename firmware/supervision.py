"""What a modulated circuit's supervisor does: its slices, its judgement of a doubt, and a start."""

from functools import partial

from firmware import status
from firmware.bench.commands import Bench
from firmware.fast_path import FastPath
from firmware.ir.constants import Setting
from firmware.ir.expressions import ALWAYS, NEVER, Expression, all_of, any_of, not_
from firmware.ir.task_builder import TaskBuilder
from firmware.law_use import LawUse
from firmware.slow.current_floor import CurrentFloor
from firmware.slow.faults import Fault, Watch
from firmware.slow.feasibility import signs_of_outside
from firmware.slow.input_watch import InputWatch
from firmware.slow.monitor import Monitor
from firmware.slow.output_watch import OutputWatch, SignOfLife
from firmware.slow.rails import Rails
from firmware.slow.sensed import SensedWatch
from firmware.slow.sensor_faults import sensor_faults
from firmware.slow.supervisor import Slice, Supervisor


class Supervision:
    def __init__(
        self,
        builder: TaskBuilder,
        fast: FastPath,
        supervisor: Supervisor,
        monitor: Monitor,
        use: LawUse,
        bench: Bench,
    ) -> None:
        self._bench = bench
        self._builder, self._fast, self._supervisor = builder, fast, supervisor
        self._monitor, self._use, self._envelope = monitor, use, fast.model.envelope
        estimates, readings, settings = fast.estimates, fast.readings, fast.settings
        rails = self._rails = Rails(settings, readings)
        demand = estimates.demand if estimates.sensed else None
        self.output = OutputWatch(
            builder,
            settings,
            monitor,
            readings,
            estimates.states[-1],
            demand,
            fast.ramp.trim,
            bench.limited.value,
            bench.output_limit.is_reached if bench.output_limit else NEVER,
        )
        self._input = InputWatch(builder, settings, estimates, fast.modulator, readings, rails)
        sign, miss = self._envelope.sign, fast.misses.whole[-1]
        self._collapsed = estimates.collapsed(miss, readings)
        meaning = "the output reads far too high, faster than it can have risen"
        witnesses = rails.overvoltage, miss.past(0, sign)
        faults = [
            Fault("output_leapt", meaning, status.SENSOR_FAULT, Watch.JUMP, witnesses, rails.pause)
        ]
        faults += rails.faults(self.output.overloaded, estimates.input.value)
        self.watch: SensedWatch | CurrentFloor
        if estimates.sensed:
            self.watch = SensedWatch(
                builder,
                fast.model,
                settings,
                estimates,
                fast.misses,
                readings,
                self._input.collapsed,
            )
            error = sign * (estimates.sample(readings, -1) - fast.ramp.target(readings))
            sunk = self._input.floor.has_sunk if self._input.floor else NEVER
            good = monitor.power_good.value
            faults += sensor_faults(self.watch, readings, rails, error, good, sunk)
        else:
            self.watch = CurrentFloor(builder, fast.model, settings, estimates, readings)
            faults += self.watch.faults(rails, all_of(self._collapsed, rails.output_halved))
        self._life = SignOfLife(builder, settings, readings["v_out"], estimates.sensed)
        supervisor.table(faults, monitor, recovered=self._life.is_shown)
        self._rounds = [row for row in faults if Watch.ROUND in row.watch]
        slices = {"invert_gain": ("Refresh what the modulator divides by.", self._invert)}
        if estimates.sensed:
            slices["watch_load"] = "Note the usual load, and any rise from it.", self._watch_load
        if floor := self._input.floor:
            slices["move_floor"] = "Move the lowest input that the duty makes up for.", floor.move
        if fast.modulator.off_time:
            slices["follow_duty"] = "How much of the current reaches the output?", self._follow_duty
        if bench.output_limit:
            slices["limit_output"] = "Hold the output's current to its limit.", bench.limit_output
        slices |= {
            "follow_input": ("Keep the input's estimate in range.", self._input.follow),
            "set_bounds": ("Set the largest duty.", self._set_bounds),
            "follow_bench": ("Ramp an open loop, and set the current's limit.", self._follow_bench),
            "find_power_good": ("Is the output in regulation?", self._find_power_good),
            "pace": ("Set the pace of the input's estimate.", self._pace),
            "find_overload": ("Is something holding the output down?", self._find_overload),
        }
        if self._envelope.ramp:
            slices["hold_ramp"] = "If so, keep the ramp just above the output.", self._hold_ramp
        slices |= {
            "hear_faults": ("The faults that must last.", self._hear),
            "test_limits": ("Is the state well outside its limits?", self._test_limits),
        }
        if self._is_tested and len(use.faces):
            slices["test_faces"] = "Or outside the law's feasible set?", self._test_faces
        if estimates.sensed and self.output.level:
            slices["scale_doubt"] = "A higher output makes larger misses.", self._scale_doubt
        if len(use.parameters) > len(estimates.states):
            slices["tell_law"] = "Give the law its input and load.", self._tell_law
        slices["report"] = "Gather the status, from the flags of all the others.", self._report
        self.slices = [Slice(name, *rest) for name, rest in slices.items()]

    def observe(self) -> list[Expression]:
        fast = self._fast
        self._builder.heading("Take in the sample.")
        input_oddities, jumped = (
            fast.estimates.correct(fast.misses, fast.readings),
            fast.misses.jumped,
        )
        if fast.skipping:
            fast.skipping.follow(fast.readings, fast.ramp.target(fast.readings), jumped)
        return [
            jumped,
            *input_oddities,
            *self.watch.oddities(self._rails, self._monitor.power_good.value),
            self._rails.at("i_out", self._envelope.sign),
        ]

    def learn(self) -> None:
        self._fast.estimates.learn(self._fast.misses)
        if isinstance(self.watch, SensedWatch):
            self.watch.pass_over()

    def judge(self) -> None:
        builder, fast, supervisor, watch = self._builder, self._fast, self._supervisor, self.watch
        estimates, misses = fast.estimates, fast.misses

        def blame_input(side: int) -> None:
            if isinstance(watch, SensedWatch) and "v_in" not in fast.readings:
                blamed = watch.blame_input(side)
                if side > 0:
                    builder.store(estimates.input.value, blamed)
                    supervisor.hasten()
                else:
                    self._input.hold_up(blamed, supervisor.hasten)
            if side > 0:
                estimates.believe(misses)
            else:
                estimates.input.deflate()

        def by_a_shortfall() -> None:
            with builder.when(self._rails.output_low):
                supervisor.hear(Watch.EMPTY, partial(blame_input, -1))
            with builder.otherwise():
                supervisor.hear(Watch.SHORTFALL, partial(blame_input, -1))

        def by_the_current() -> None:
            if isinstance(watch, SensedWatch):
                with builder.when(watch.miss.below(0)):
                    with builder.when(watch.is_rebound(-1)):
                        watch.forget()
                    with builder.otherwise(), builder.when(watch.is_telling):
                        by_a_shortfall()
                with builder.otherwise(), builder.when(not_(watch.is_rebound(1))):
                    supervisor.hear(Watch.EXCESS, partial(blame_input, 1))

        def by_the_input() -> None:
            jumped = estimates.input.jumped(fast.readings)
            with builder.when(all_of(jumped, not_(self._rails.at("v_in", 1)))):
                supervisor.hear(Watch.INPUT)
                estimates.input.start(fast.readings)
                estimates.believe(misses)
                supervisor.hasten()
            with builder.otherwise():
                by_the_current()

        def believe_jump() -> None:
            estimates.believe(misses)
            fast.ramp.fall_to(fast.readings["v_out"])
            if estimates.sensed:
                estimates.load.believe(misses.whole[-1])
                with builder.when(self._collapsed):
                    self._input.collapse()
                    supervisor.hear(Watch.COLLAPSE)

        def by_the_output() -> None:
            with builder.when(misses.jumped):
                supervisor.hear(Watch.JUMP, believe_jump)
            with builder.otherwise():
                by_the_input()

        supervisor.hear(Watch.ANY, by_the_output)

    def start(self) -> None:
        fast = self._fast
        fast.estimates.start(fast.readings)
        fast.estimates.input.pace(ALWAYS, self._rails.output_low)
        fast.modulator.start(fast.estimates.predicted)
        fast.prediction.start()
        fast.setpoint.tell_input(fast.estimates.input.value)
        fast.setpoint.tell_load(fast.estimates.predicted, fast.readings)
        fast.ramp.start(fast.estimates.states[-1])
        if self._bench.output_limit:
            self._bench.output_limit.start()
            self._bench.limit_output()
        fast.guard.set_limit(self._rails.overvoltage)
        self._input.start(self._supervisor.was_blinded)
        self._bench.open_loop.start()
        self._set_most(self._rails.overvoltage)
        self.output.start()
        self.watch.start()
        if fast.skipping:
            fast.skipping.start(fast.readings)
        if fast.discontinuous:
            fast.discontinuous.start(fast.estimates.predicted)
        fast.estimates.reset(fast.misses)

    def _invert(self) -> None:
        fast = self._fast
        if not fast.modulator.is_swift:
            fast.modulator.refresh(fast.estimates.predicted)
        self._supervisor.remember(fast.duties[0])
        if fast.discontinuous:
            fast.discontinuous.refresh(fast.estimates.predicted)

    def _follow_duty(self) -> None:
        self._fast.modulator.follow_off_time(self._fast.estimates.predicted)
        if self._bench.output_limit:
            self._bench.output_limit.follow()

    def _watch_load(self) -> None:
        if isinstance(self.watch, SensedWatch):
            if floor := self._input.floor:
                floor.watch(self.watch.has_crept, self._rails.output_halved, len(self.slices))
            self.watch.follow_load()

    def _follow_bench(self) -> None:
        self._bench.open_loop.follow(len(self.slices))
        self._fast.guard.set_limit(self._monitor.flag(status.OVERVOLTAGE).value)

    def _set_bounds(self) -> None:
        self._set_most(self.output.find_overvoltage())

    def _set_most(self, overvoltage: Expression) -> None:
        unfed = overvoltage if self._fast.discontinuous else NEVER
        self._input.set_most(unfed, self._bench.open_loop.most)

    def _find_overload(self) -> None:
        self.output.find_overload(self._input.is_low)
        if isinstance(self.watch, SensedWatch):
            self.watch.note_feeding()

    def _hold_ramp(self) -> None:
        held_down = any_of([self.output.is_held_down, self._bench.open_loop.is_open])
        fast, samples = self._fast, len(self.slices)
        fast.ramp.hold(held_down, fast.estimates.states[-1], samples, fast.readings.reference)

    def _find_power_good(self) -> None:
        self.output.find_power_good(len(self.slices))

    def _pace(self) -> None:
        self._bench.follow_reference()
        self._bench.find_limited()
        # Most of a start-up is at the slow pace, or a fading reading could pass for a low input.
        estimate, monitor, rails = self._fast.estimates.input, self._monitor, self._rails
        lowest = Setting(0.95 * self._envelope.v_in[0], "input_sagged", "under its range")
        rough = any_of([monitor.was_good.value, estimate.value.below(lowest), rails.output_halved])
        estimate.pace(all_of(not_(monitor.power_good.value), rough), rails.output_low)

    def _scale_doubt(self) -> None:
        if isinstance(self.watch, SensedWatch) and self.output.level:
            self.watch.scale(self.output.level)

    def _hear(self) -> None:
        self._supervisor.forgive(not_(self._rails.output_none))
        self._life.follow()
        self._supervisor.hear_rounds(self._rounds, len(self.slices))

    def _report(self) -> None:
        self._monitor.report()
        if isinstance(self.watch, SensedWatch):
            self.watch.follow_output()

    def _tell_law(self) -> None:
        estimates = self._fast.estimates
        self._fast.setpoint.tell_input(estimates.input.value)
        self._fast.setpoint.tell_load(estimates.predicted, self._fast.readings)

    def _test_limits(self) -> None:
        if self._is_tested:
            signs = self._outside()[: len(self._fast.estimates.states)]
            self._builder.store(self._monitor.flag(status.FALLBACK), self._unless_limited(signs))

    def _test_faces(self) -> None:
        flag = self._monitor.flag(status.FALLBACK)
        signs = self._outside()[-len(self._use.faces) :]
        self._builder.store(flag, any_of([flag.value, self._unless_limited(signs)]))

    def _unless_limited(self, signs: list[Expression]) -> Expression:
        """At constant current the output is anywhere, and the guard rules and not the law."""
        return all_of(any_of(signs), not_(self._bench.limited.value))

    @property
    def _is_tested(self) -> bool:
        return self._use.guarded and self._envelope.converter.spec.firmware.fallback

    def _outside(self) -> list[Expression]:
        parameters = self._fast.setpoint.parameters(self._fast.readings)
        return signs_of_outside(self._envelope.converter, self._use, parameters)
