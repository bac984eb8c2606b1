"""The supervisor: the stage's states, its stops and starts, and the schedule of the slices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.constants import Constant
from firmware.ir.expressions import (
    NEVER,
    Expression,
    Sum,
    all_of,
    any_of,
    apply,
    equals,
    not_,
    plus,
)
from firmware.ir.task_builder import COUNT, TaskBuilder
from firmware.slow.faults import Fault, Watch
from firmware.slow.monitor import Monitor
from plant.envelope import Envelope

_STATES = {
    "mode_running": "the fast path regulates",
    "mode_fresh": "just initialised: the first sample decides whether to start",
    "mode_starting": "a stop is over, and the gates are released with this sample",
    "mode_stopped": "every gate is to be off",
}

_HELD_BITS = 8
"""The duty that winds down has this many more bits than a compare value."""

Writer = Callable[[], object]


@dataclass(frozen=True)
class Slice:
    """A task of the supervisor. One of them runs in each sample."""

    name: str
    purpose: str
    write: Writer


class Supervisor:
    """Give it its `table` between the two halves of the step."""

    def __init__(self, builder: TaskBuilder, envelope: Envelope) -> None:
        self._builder, self._envelope = builder, envelope
        states = builder.enumeration("The states of the stage.", _STATES)
        self._running, self._fresh, self._starting, self._stopped = states.values()
        self.mode = builder.cell("mode", COUNT, (0, 3), "its state", self._fresh)
        self._doubt = builder.cell("doubt", COUNT, (-8, 7), "what was odd in the last sample")
        top = envelope.converter.pwm.signals[0].max << _HELD_BITS
        remark = "the recent mean duty, which a stop winds down"
        self._held = builder.counter("held", top, remark)
        self._begun = builder.counter("begun", 3, "how often this round has begun")
        self.enabled = builder.parameter("enabled", COUNT, (0, 1), "the application wants it on", 1)
        self._faults: list[Fault] = []

    def respond(
        self, running: Writer, starting: Callable[[], tuple[Sequence[Fixed], Expression]]
    ) -> None:
        """`running` stores the compare values. `starting` gives those of a first sample, and 1 if
        they may act before it is judged."""
        builder = self._builder

        def run() -> None:
            running()
            builder.store(builder.ready, 1)

        def wait() -> None:
            builder.heading("At a start no current is to move. In a stop the duty winds down.")
            stopped = builder.name("stopped", equals(self.mode.value, self._stopped))
            duties, eager = starting()
            for pwm, duty in zip(builder.pwm, duties, strict=True):
                builder.store(pwm, duty.unless(stopped, self._idle))
            builder.store(builder.ready, any_of([eager, equals(self.mode.value, self._starting)]))

        builder.switch(self.mode, [(self._running, run), (self._stopped, wait)])

    def table(self, faults: Sequence[Fault], monitor: Monitor, recovered: Expression) -> None:
        """`recovered` is 1 if the output reads something, which ends a run of longer pauses."""
        builder, self._monitor, self._recovered = self._builder, monitor, recovered
        meaning, off = "the application has turned it off", not_(self.enabled.value)
        self._disabled = Fault("disabled", meaning, 0, Watch(0), (NEVER,), bars=off)
        self._faults = [self._disabled, *(row for row in faults if row.is_possible)]
        rows = {"fault_none": "it has not stopped"}
        rows |= {f"fault_{row.name}": row.meaning for row in self._faults}
        self._numbers = builder.enumeration("Why the stage last stopped.", rows)
        self.fault = builder.cell("fault", COUNT, (0, len(rows)), "one of those")
        longest = max(self._envelope.samples(max(x.pause, x.gives_up or 0)) for x in self._faults)
        self._waited = builder.counter("waited", longest + 1, "samples since it stopped")
        remark = "four times the samples of the next pause, for a row that gives up"
        pause, period = self._envelope.pause, self._envelope.converter.timing.period
        self._first = Constant(pause, "patience_first", pause * period, "s")
        self._patience = builder.cell(
            "patience", COUNT, (0, 16 * longest + 16), remark, self._first
        )

    def update(
        self,
        observe: Callable[[], Sequence[Expression]],
        judge: Writer,
        slices: Sequence[Slice],
        start: Writer,
        learn: Writer = lambda: None,
    ) -> None:
        """`observe` takes in a sample, and gives a 0 or 1 for each thing that may be odd in it.

        Two oddities, in this sample and the last together, call `judge` in place of `learn` and the
        next slice. That never happens twice on end, so the slices cannot starve.
        """
        builder = self._builder
        turn = self._turn = builder.counter("turn", len(slices) - 1, "the slice that runs next")
        builder.resets(turn, self._begun, self._doubt)

        def run_slice(k: int) -> None:
            builder.store(turn, (k + 1) % len(slices))
            if k in (0, len(slices) - 1):
                builder.store(self._begun, 0 if k else plus(self._begun.value, 1))
            with builder.task(slices[k].name, slices[k].purpose):
                slices[k].write()

        def run() -> None:
            odd = builder.name("odd", Sum(tuple((1, x) for x in observe() if x.high)))
            with builder.when(apply("less", 1, plus(self._doubt.value, odd))):
                builder.store(self._doubt, -8)
                with builder.task("judge", "A doubt has repeated: find its cause.", rare=True):
                    judge()
            with builder.otherwise():
                builder.store(self._doubt, odd)
                learn()
                builder.switch(turn, [(k, partial(run_slice, k)) for k in range(len(slices))])

        def wait() -> None:
            with builder.task("restart", "Take the circuit as it is found.", rare=True):
                start()
            with builder.task(
                "await_start", "Start, unless a fault still forbids that.", rare=True
            ):
                self._await_start()

        builder.switch(self.mode, [(self._running, run), (self._stopped, wait)])

    @property
    def was_blinded(self) -> Expression:
        """1 after a stop by a row that `blinds`, until the next start."""
        blinding = any_of(self._is(row) for row in self._faults if row.blinds)
        return all_of(self._is_stopped, blinding)

    @property
    def is_running(self) -> Expression:
        return equals(self.mode.value, self._running)

    @property
    def is_fresh(self) -> Expression:
        """1 in the first sample after `NAME_init`."""
        return equals(self.mode.value, self._fresh)

    @property
    def has_failed(self) -> Expression:
        """1 if a fault has stopped the stage, and not the application."""
        return apply("less", self._numbers["fault_disabled"], self.fault.value)

    def disable(self) -> None:
        """For a command. It ends a fault's latch. The step may run between any two stores."""
        self._builder.store(self.enabled, 0)
        self._builder.store(self.fault, self._numbers["fault_disabled"])
        self._builder.store(self.mode, self._stopped)

    def hasten(self) -> None:
        """Make the first slice the next one: once in a round, or the last ones could starve."""
        with self._builder.when(apply("less", self._begun.value, 2)):
            self._builder.store(self._turn, 0)

    def hear(self, watch: Watch, otherwise: Writer = lambda: None) -> None:
        """Stop for the first such row whose witnesses agree. If there is none, go on."""
        rows = [row for row in self._faults if watch in row.watch]
        self._first_of([(row.condition, row) for row in rows], otherwise)

    def hear_rounds(self, rows: Sequence[Fault], slices: int) -> None:
        """These rows, of which some must last. A round is that many `slices`."""
        builder, heard, period = self._builder, [], self._envelope.converter.timing.period
        for row in rows:
            condition = row.condition
            if row.lasting and row.is_possible:
                rounds = max(self._envelope.samples(row.lasting) // slices, 1)
                cell = builder.counter(row.name, 2 ** (rounds + 4).bit_length() - 1, "its rounds")
                builder.store(cell, apply("choose", condition, plus(cell.value, 1), 0))
                level = Constant(rounds, f"{row.name}_rounds", rounds * slices * period, "s")
                condition = apply("less", level, cell.value)
                builder.resets(cell)
            heard.append((condition, row))
        self._first_of(heard, lambda: None)

    def remember(self, duty: Fixed) -> None:
        """For a slice. With only its low side on, a synchronous stage would short its output.

        So for a caller that does not turn the gates off, a stop winds the duty down from its mean.
        """
        if not self._envelope.converter.has_diode:
            gap = Sum(((2**_HELD_BITS, duty.value), (-1, self._held.value)))
            self._builder.store(self._held, plus(self._held.value, apply("shift", gap, 3)))

    def forgive(self, sound: Expression) -> None:
        """For a slice. While the output's reading is `sound`, the next pause is the shortest."""
        if any(row.gives_up is not None for row in self._faults):
            with self._builder.when(sound):
                self._builder.store(self._patience, self._first)

    @property
    def _idle(self) -> Fixed:
        form = Format.of(self._envelope.converter.pwm.signals[0])
        if self._envelope.converter.has_diode:
            return Fixed(NEVER, form)
        return Fixed(apply("shift", self._held.value, _HELD_BITS), form)

    def _first_of(self, rows: Sequence[tuple[Expression, Fault]], otherwise: Writer) -> None:
        if not (rows := [pair for pair in rows if pair[0].high]):
            otherwise()
            return
        with self._builder.when(rows[0][0]):
            self._stop(rows[0][1])
        with self._builder.otherwise():
            self._first_of(rows[1:], otherwise)

    def _stop(self, row: Fault) -> None:
        builder = self._builder
        builder.store(self.mode, self._stopped)
        builder.store(self.fault, self._numbers[f"fault_{row.name}"])
        self._monitor.stop(row.status)
        for pwm in builder.pwm:
            builder.store(pwm, self._idle)

    def _await_start(self) -> None:
        builder, bars = self._builder, [(row.bars, row) for row in self._faults]
        with builder.when(self._is_stopped):
            self._wait()
            # A row that bars must not take the place of one that still holds the stage.
            with builder.when(not_(self._must_wait())):
                self._first_of(bars, partial(builder.store, self.mode, self._starting))
            self._monitor.stay_stopped()
            builder.heading("These are to be as `init` leaves them.")
            builder.reset()
        with builder.otherwise():
            self._first_of(bars, self._go)

    def _wait(self) -> None:
        builder, waited, patience = self._builder, self._waited, self._patience
        counted = [row for row in self._faults if row.gives_up is not None]
        if counted:
            struck = all_of(not_(apply("less", 0, waited.value)), any_of(map(self._is, counted)))
            more = apply("choose", struck, Sum(((4, patience.value),)), patience.value)
            builder.store(patience, apply("choose", self._recovered, self._first, more))
        builder.store(waited, plus(waited.value, 1))
        duty, pause = self._envelope.converter.dynamics.input[0], self._envelope.pause
        fall = max(round(duty * self._envelope.converter.timing.counts * 2**_HELD_BITS / pause), 1)
        step = Constant(-fall, "wind_down", -duty / pause, "", "of the period, in each sample")
        builder.store(self._held, plus(self._held.value, step))

    def _must_wait(self) -> Expression:
        envelope = self._envelope

        def too_soon(seconds: float) -> Expression:
            rows = [row for row in self._faults if row.pause == seconds]
            name = f"{rows[0].name}_pause" if len(rows) == 1 else "pause"
            pause = Constant(
                envelope.samples(seconds), name, seconds, "s", "from a stop to a start"
            )
            others = any_of(self._is(row) for row in self._faults if row not in rows)
            among = (
                any_of(map(self._is, rows)) if 2 * len(rows) < len(self._faults) else not_(others)
            )
            return all_of(apply("less", self._waited.value, pause), among)

        def is_held(row: Fault) -> Expression:
            if row.gives_up is None:
                return all_of(self._is(row), row.holds)
            longest, pause = row.gives_up, apply("shift", self._patience.value, 2)
            most = Constant(envelope.samples(longest), f"{row.name}_longest", longest, "s")
            spent = apply("less", max(most, self._first - 1, key=int), pause)
            early = apply("less", self._waited.value, pause)
            return all_of(self._is(row), any_of([row.holds, spent, early]))

        pauses = sorted({row.pause for row in self._faults} - {0})
        return any_of([*map(too_soon, pauses), *map(is_held, self._faults)])

    def _go(self) -> None:
        builder = self._builder
        self._monitor.start(after_a_stop=equals(self.mode.value, self._starting))
        builder.store(self.mode, self._running)
        builder.store(self._held, Sum(((2**_HELD_BITS, builder.pwm[0].value),)))
        builder.store(self._waited, 0)

    @property
    def _is_stopped(self) -> Expression:
        return equals(self.mode.value, self._stopped)

    def _is(self, row: Fault) -> Expression:
        return equals(self.fault.value, self._numbers[f"fault_{row.name}"])
