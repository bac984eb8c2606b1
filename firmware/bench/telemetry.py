"""`NAME_telemetry`: what the step knows, in millivolts and milliamperes."""

from collections.abc import Mapping

from firmware.bench.calibration import Calibration
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, affine
from firmware.ir.expressions import Expression, all_of, apply, not_
from firmware.ir.linear import Operand
from firmware.ir.task_builder import COUNT, TaskBuilder
from firmware.slow.supervisor import Supervisor
from plant.models.tracking import is_reference

_MILLI = {"V": ("mv", "millivolts"), "A": ("ma", "milliamperes")}


class Telemetry:
    """All that it keeps is written while the stage is stopped, so regulation pays nothing."""

    def __init__(
        self,
        builder: TaskBuilder,
        supervisor: Supervisor,
        readings: Readings,
        calibration: Calibration,
    ) -> None:
        self._builder, self._supervisor, self._calibration = builder, supervisor, calibration
        self._codes = {name: x for name, x in readings.codes.items() if not is_reference(name)}
        calibration.covers(*self._codes)
        remark, span = "the first since the start", (0, supervisor.fault.value.high)
        self._first = builder.cell("first_fault", COUNT, span, remark)
        self._then, self._seen = (
            {
                name: builder.cell(f"{name}_{label}", x.format, (x.value.low, x.value.high), text)
                for name, x in self._codes.items()
            }
            for label, text in (("then", "its code at that fault"), ("seen", "its code in a stop"))
        )

    def note(self) -> None:
        """For each sample that ends with the stage stopped."""
        builder, supervisor = self._builder, self._supervisor
        for name, code in self._codes.items():
            builder.store(self._seen[name], code)
        with builder.when(all_of(not_(apply("less", 0, self._first.value)), supervisor.has_failed)):
            for name, code in self._codes.items():
                builder.store(self._then[name], code)
            builder.store(self._first, supervisor.fault)

    def forget(self) -> None:
        self._builder.store(self._first, 0)

    def write(
        self,
        estimates: Mapping[str, tuple[str, Operand]],
        words: Mapping[str, tuple[Expression, str]],
    ) -> None:
        """`estimates` have a unit and a value, and `words` a remark. A stop shows the readings."""
        builder, supervisor = self._builder, self._supervisor
        running = builder.name("running", supervisor.is_running)
        for name, (unit, estimate) in estimates.items():
            value, remark = self._milli(name, unit, estimate), "as the step estimates it"
            if name in self._seen:
                value = self._milli(name, unit, self._seen[name]).unless(running, value)
                remark += ", or in a stop as it is read"
            builder.give(f"{name}_{_MILLI[unit][0]}", value.value, f"{_MILLI[unit][1]}, {remark}")
        builder.give("mode", supervisor.mode.value, "the stage's state: one of the MODE_ constants")
        for name, (word, remark) in words.items():
            builder.give(name, word, remark)
        builder.give("fault", self._first.value, "the first since the start: a FAULT_ constant")
        for name, code in self._then.items():
            read = self._milli(name, code.format.unit, code).value
            label = f"fault_{name}_{_MILLI[code.format.unit][0]}"
            builder.give(
                label,
                apply("choose", apply("less", 0, self._first.value), read, 0),
                "as it was read then",
            )

    def _milli(self, name: str, unit: str, value: Operand) -> Fixed:
        true = self._calibration.true(name, value)
        return affine(
            ((gain, x) for x, gain in true.terms.items()), true.offset, Format(1e-3, 0.0, unit)
        )
