"""The functions for the bench. Each writes whole words that the step only reads, one at a time."""

from firmware.bench.calibration import Calibration
from firmware.bench.open_loop import OpenLoop
from firmware.bench.telemetry import Telemetry
from firmware.fast_path import FastPath
from firmware.ir.arithmetic import Format
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression, all_of, apply, equals, not_
from firmware.ir.linear import Linear, Operand
from firmware.ir.program import Program
from firmware.ir.task_builder import TaskBuilder
from firmware.slow.monitor import Monitor
from firmware.slow.output_limit import OutputLimit
from firmware.slow.output_watch import OutputWatch
from firmware.slow.supervisor import Supervisor, Writer
from plant.signals import Port

_NEAR = 0.1
"""Of the spec's limit: a current this near to a lowered one is held by it."""


def write_enable(builder: TaskBuilder, supervisor: Supervisor, anew: Writer) -> None:
    """`anew` is for when it is turned on again."""
    purpose = "Turn the stage off, or on again with a soft start. It is on after `init`."
    with builder.command("enable", purpose, "on") as (on,):
        with builder.when(not_(equals(on.value, 0))):
            with builder.when(not_(supervisor.enabled.value)):
                anew()
            builder.store(supervisor.enabled, 1)
        with builder.otherwise():
            supervisor.disable()


def highest_limit(step: Program) -> int | None:
    """In milliamperes. None if the step has no `set_current_limit`."""
    return step.initial_memory().get("s->limit_asked")


class Bench:
    """`limited` is 1 while a lowered limit holds the current. `write` follows the step's tasks."""

    def __init__(self, builder: TaskBuilder, fast: FastPath, inputs: Port) -> None:
        self._builder, self._fast = builder, fast
        envelope = self._envelope = fast.model.envelope
        self._calibration = Calibration(builder, inputs)
        self.open_loop = OpenLoop(builder, fast)
        self._fed = int(envelope.feed.argmax())
        most = envelope.converter.output_limit
        self.output_limit = OutputLimit(builder, fast, most) if most else None
        self._limit = most or float(envelope.converter.states.high[self._fed])
        milliamps, top = Format(1e-3, 0.0, "A"), max(round(1e3 * self._limit), 1)
        self._asked = builder.cell("limit_asked", milliamps, (0, top), "in milliamperes", top)
        whole = Setting(top * milliamps.scale, "limit_whole", "the spec's", exact=True)
        self._is_lowered, current = self._asked.below(whole), fast.estimates.states[self._fed]
        span, remark = (current.value.low, current.value.high), "more is held by a lowered limit"
        self._near = builder.parameter("limit_near", current.format, span, remark, span[1])
        self.limited = builder.counter("limited", 1, "a lowered limit holds the current")
        builder.resets(self.limited)
        self._is_tracked = "reference" in envelope.converter.ranges

    def find_limited(self) -> None:
        """For a slice."""
        current = self._fast.estimates.states[self._fed]
        held = apply("less", self._near.value, current.value)
        if self.output_limit:
            held = all_of(self.output_limit.is_reached, self._is_lowered)
        self._builder.store(self.limited, held)

    def limit_output(self) -> None:
        """For a slice, and for a start."""
        if limit := self.output_limit:
            limit.hold(self._shift(limit.level))

    def follow_reference(self) -> None:
        """For a slice. The calibration of a fixed reference is settled when it is given."""
        if self._is_tracked:
            self._trim()

    def telemetry(self, supervisor: Supervisor) -> Telemetry:
        return Telemetry(self._builder, supervisor, self._fast.readings, self._calibration)

    def write(
        self, supervisor: Supervisor, monitor: Monitor, output: OutputWatch, telemetry: Telemetry
    ) -> None:
        builder, fast = self._builder, self._fast
        write_enable(builder, supervisor, telemetry.forget)
        what = "the output's" if self.output_limit else "each inductor's mean"
        purpose = f"Limit {what} current, up to the spec's. A lower limit is no fault."
        with builder.command("set_current_limit", purpose, "milliamps") as (milliamps,):
            builder.store(self._asked, milliamps.value)
            output.excuse(self._is_lowered)
            self._set_limit()
        purpose = (
            "Ramp to that compare value, with the protections on. A negative one closes the loop."
        )
        with builder.command("set_open_loop", purpose, "compare") as (compare,):
            self.open_loop.ask(compare)
        purpose = "Add this to each compare value from now on, unknown to the estimates."
        with builder.command("inject", purpose, "counts") as (counts,):
            self.open_loop.move(fast.modulator.inject(counts))
        purpose = "Take that input's code as (code + offset) * gain / 16384."
        with builder.command("calibrate", purpose, "input", "offset", "gain") as arguments:
            self._calibration.store(*arguments)
            self._set_limit()
            if not self._is_tracked:
                self._trim()
        with builder.command("telemetry", "What the step knows of the converter, calibrated."):
            words = status_words(monitor) | {
                "limited": (
                    all_of(self.limited.value, supervisor.is_running),
                    "1 at constant current",
                )
            }
            telemetry.write(self._estimates(), words)

    def _estimates(self) -> dict[str, tuple[str, Operand]]:
        estimates, states = self._fast.estimates, self._envelope.converter.states
        found: dict[str, tuple[str, Operand]] = {
            name: (unit, x)
            for name, unit, x in zip(states.names, states.units, estimates.states, strict=True)
        }
        return found | {"v_in": ("V", estimates.input.reading)}

    def _trim(self) -> None:
        self._fast.setpoint.trim(self._calibration.shift("v_out", self._fast.readings.reference))

    def _shift(self, level: Operand) -> Linear:
        """One limit serves every phase, so it takes the mean of their calibrations."""
        feeding = zip(self._envelope.converter.states.names, self._envelope.feed, strict=False)
        names = [name for name, feeds in feeding if feeds and name in self._fast.readings]
        shifts = [self._calibration.shift(name, level) for name in names]
        return sum((x * (1 / len(shifts)) for x in shifts), Linear.of(0))

    def _set_limit(self) -> None:
        builder, asked = self._builder, self._builder.let("asked", self._asked)
        if self.output_limit:
            self.output_limit.ask(asked)
            highest = self._envelope.converter.states.high[self._fed]
            self._fast.guard.allow(NEVER, asked, self._shift(highest))
            return
        self._fast.guard.allow(self._is_lowered, asked, shift := self._shift(asked))
        near = (shift + asked - _NEAR * self._limit).into(self._near.format)
        builder.store(
            self._near, apply("choose", self._is_lowered, near.value, self._near.value.high)
        )


def status_words(monitor: Monitor) -> dict[str, tuple[Expression, str]]:
    return {
        "status": (monitor.status.value, "as the last step returned it"),
        "power_good": (monitor.power_good.value, "1 while the output is in regulation"),
    }
