"""Power-good and the status: how the step reports on itself."""

from firmware import status
from firmware.ir.arithmetic import Fixed
from firmware.ir.constants import Constant, Setting
from firmware.ir.expressions import NEVER, Expression, Sum, apply, plus
from firmware.ir.task_builder import TaskBuilder
from plant.converter import Converter
from plant.envelope import Envelope

REGULATED, POWER_LOST = 0.03, 0.1
"""Power-good comes within the first share of the reference, and goes beyond the second."""


class Monitor:
    """Whoever finds the cause of a bit stores it in a `flag`. `report` gathers those."""

    def __init__(
        self, builder: TaskBuilder, converter: Converter, loop_rate: float, saturated: Expression
    ) -> None:
        self._builder, self._scale, self._saturated = builder, converter.output_scale, saturated
        ramp = envelope.ramp if (envelope := Envelope.of(converter)) else 0
        self._start_up = int(min(converter.settling_samples(loop_rate) + ramp, 2**24))
        self._period, self._flags = converter.timing.period, dict[int, Fixed]()
        self.status = builder.counter("status", 2 * status.OFF - 1, "as the step returns it")
        self.power_good = builder.counter("power_good", 1, "the output is in regulation")
        self.was_good = builder.counter("was_good", 1, "it has been, since the start")
        builder.resets(self.was_good)
        remark = "samples for which it has not been"
        self._late = builder.counter("late", 2 ** self._start_up.bit_length() - 1, remark)
        self.regulated = Setting(
            REGULATED * self._scale, "regulated", "power becomes good within this of the reference"
        )

    def flag(self, bit: int) -> Fixed:
        if bit not in self._flags:
            name = next(name for name, (value, _) in status.BITS.items() if value == bit)
            self._flags[bit] = self._builder.counter(name.lower(), 1, "that bit of the status")
            self._builder.resets(self._flags[bit])
        return self._flags[bit]

    def follow(self, error: Fixed, samples: int, charging: Expression = NEVER) -> None:
        """Once in that many `samples`. `charging` a battery at the limit is regulation too."""
        remark = "power is no longer good beyond this"
        lost = Setting(POWER_LOST * self._scale, "power_lost", remark)
        self.note(error.within(self.regulated), error.beyond(lost), samples, charging)

    def note(self, near: Expression, far: Expression, samples: int, charging: Expression) -> None:
        """`follow`, given whether the output is `near` its reference and whether it is `far`."""
        builder, good = self._builder, self.power_good
        with builder.when(near):
            builder.store(good, 1)
            builder.store(self.was_good, 1)
            builder.store(self._late, 0)
        with builder.otherwise():
            builder.store(good, apply("choose", far, 0, good.value))
            builder.store(self._late, apply("choose", charging, 0, plus(self._late.value, samples)))

    def report(self) -> None:
        time = self._start_up * self._period
        longest = Constant(
            self._start_up - 1, "start_up", time, "s", "the longest that a start-up takes"
        )
        bits = {bit: flag.value for bit, flag in self._flags.items()}
        bits[status.SATURATED] = self._saturated
        bits[status.UNREGULATED] = apply("less", longest, self._late.value)
        self._builder.store(self.status, status.status_word(bits))

    def stop(self, bits: int) -> None:
        self._builder.store(
            self.status, status.named(bits | status.UNREGULATED * bool(bits) | status.OFF)
        )
        self._builder.store(self.power_good, 0)

    def stay_stopped(self) -> None:
        """`SATURATED` is the lowest bit, and follows the readings."""
        others = apply("max", apply("shift", self.status.value, 1), status.OFF // 2)
        self._builder.store(self.status, Sum(((2, others), (1, self._saturated))))
        self._builder.store(self.power_good, 0)

    def start(self, after_a_stop: Expression) -> None:
        self._builder.store(self._late, apply("choose", after_a_stop, self._late.value.high, 0))
        bits = {status.SATURATED: self._saturated, status.UNREGULATED: after_a_stop}
        self._builder.store(self.status, status.status_word(bits))
