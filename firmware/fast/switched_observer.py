"""With no modulator: a Kalman filter whose model and gain follow the switch and the diode."""

from functools import partial

from data_gen.teacher import Teacher
from firmware.fast.switched_filter import switched_gains
from firmware.ir.arithmetic import Fixed, Format, affine, known
from firmware.ir.expressions import Expression, Sum, apply
from firmware.ir.task_builder import COUNT, TaskBuilder
from plant.converter import Converter
from plant.kinds.four_modes import FourModes

_BITS = {"i_l": 16, "v_out": 20}
"""Over each ADC's range. In one sample the voltage moves by a fraction of a code."""

_ON, _CONDUCTING, _RUNNING_DRY, _BLOCKING = range(4)


class SwitchedObserver:
    """The decision needs the prediction, so `correct` and `predict` both precede the write."""

    def __init__(self, builder: TaskBuilder, converter: Converter, teacher: Teacher) -> None:
        self._builder, self._converter = builder, converter
        self._following: dict[Fixed, Fixed] = {}
        self._model, self._loop_rate = FourModes.of(converter), teacher.loop_rate
        self._cells: dict[str, Fixed] = {}
        for signal in converter.adc.signals[:2]:
            top, bits = abs(signal.offset) + abs(signal.scale) * signal.max, _BITS[signal.name]
            self._add_cell(signal.name, top / 2**bits, 0, 2 ** (bits + 1), "at the next sample")
        amperes, volts = (cell.format.scale for cell in self._cells.values())
        if "i_extra" in teacher.parameters.names:
            self._add_cell("i_extra", amperes / 8, -(2**18), 2**18, "beyond the nominal load's")
        else:
            self._add_cell("i_l_offset", amperes, -(2**16), 2**16, "measured less modelled")
            self._add_cell("v_out_offset", volts * 16, -(2**16), 2**16, "measured less modelled")
        remark = "on, conducting, running dry or blocking"
        self._mode = builder.cell("conduction", COUNT, (_ON, _BLOCKING), remark)
        span, remark = (-(2**17), 2**17 - 1), "the capacitor's current"
        self._charging = builder.cell("charging", Format(amperes, 0.0, "A"), span, remark)
        self.output = self._cells["v_out"]

    def start(self, given: dict[str, Fixed]) -> None:
        for name, cell in self._cells.items():
            self._builder.store(cell, given.get(name, 0))
        self._builder.store(self._mode, _BLOCKING)
        self._builder.store(self._charging, 0)

    def store(self) -> None:
        """After the write."""
        for cell, value in self._following.items():
            self._builder.store(cell, value)

    def correct(self, given: dict[str, Fixed]) -> dict[str, Fixed]:
        """The estimates at this sample. A disturbance that this filter lacks is zero."""
        builder, converter = self._builder, self._converter
        builder.heading("Compare the samples with their prediction.")
        before = dict.fromkeys(("i_extra", "i_l_offset", "v_out_offset"), known(0)) | self._cells
        innovations = []
        for name, resistance in ("i_l", 0), ("v_out", converter.power_stage.capacitor_esr):
            form = before[name].format
            terms = [(1, given[name]), (-resistance, self._charging)]
            terms += [(-1, before[name]), (-1, before[f"{name}_offset"])]
            innovation = affine(
                terms, 0, Format(form.scale * 2 ** (_BITS[name] - 16), 0.0, form.unit)
            )
            innovations.append(
                builder.let(f"{name}_innovation", innovation.clamped(-(2**15), 2**15 - 1))
            )

        builder.heading("Correct the prediction, with the gain of the mode that made it.")
        gains = switched_gains(converter, self._loop_rate).swapaxes(0, 1)
        now = {
            name: builder.variable(f"{name}_now", x.format, (x.value.low, x.value.high))
            for name, x in self._cells.items()
        }

        def correct_in(mode: int) -> None:
            for (name, cell), by_mode in zip(self._cells.items(), gains, strict=True):
                change = affine(zip(by_mode[mode], innovations, strict=True), 0, cell.format)
                builder.store(now[name], Sum(((1, cell.value), (1, change.value))))

        builder.switch(self._mode, [(k, partial(correct_in, k)) for k in range(_BLOCKING + 1)])
        return before | now

    def predict(self, now: dict[str, Fixed], switch: Fixed, v_in: Fixed) -> dict[str, Fixed]:
        """The estimates one sample on, when the new position will act."""
        builder, model, period = self._builder, self._model, self._converter.timing.period
        builder.heading("Look one sample ahead, while the previous position still acts.")
        i, v, on = now["i_l"], now["v_out"], switch.value
        coarse = builder.let(
            "v_out_coarse", Fixed(apply("shift", v.value, 5), Format(32 * v.format.scale))
        )

        def current(name: str, drop: float, *terms: tuple[float, Fixed]) -> Expression:
            across = [(1, v_in), (-model.inductor_resistance, i), *terms]
            changes = [(gain * period / model.inductance, term) for gain, term in across]
            drop *= period / model.inductance
            return builder.let(name, affine([(1, i), *changes], -drop, i.format)).value

        if_on = current("i_l_if_on", 0, (-model.switch_resistance, i))
        if_off = current("i_l_if_off", model.diode_drop, (-1, coarse))
        dry = builder.name("dry", apply("less", if_off, 0))
        when_off = apply("choose", dry, _BLOCKING, _CONDUCTING)
        when_off = Sum(((1, when_off), (-1, apply("min", dry, i.value))))
        self._keep("conduction", self._mode, Fixed(apply("choose", on, _ON, when_off), COUNT))
        # A current that runs dry is taken to last for half of the sample.
        diode = apply("choose", on, 0, apply("choose", dry, apply("shift", i.value, 1), i.value))
        terms = [
            (1, builder.let("i_diode", Fixed(diode, i.format))),
            (-1 / model.load, coarse),
            (-1, now["i_extra"]),
        ]
        charging = builder.let("i_capacitor", affine(terms, 0, i.format))
        self._keep("charging", self._charging, charging)
        ahead = now | {
            "i_l": Fixed(apply("max", apply("choose", on, if_on, if_off), 0), i.format),
            "v_out": affine([(1, v), (period / model.capacitance, charging)], 0, v.format),
        }
        for name, cell in self._cells.items():
            ahead[name] = builder.let(f"{name}_ahead", ahead[name])
            self._keep(name, cell, ahead[name])
        return ahead | {"v_out_coarse": coarse}

    def _add_cell(self, name: str, scale: float, low: int, high: int, remark: str) -> None:
        form = Format(scale, 0.0, "V" if name.startswith("v") else "A")
        self._cells[name] = self._builder.cell(name, form, (low, high - 1), remark)

    def _keep(self, name: str, cell: Fixed, value: Fixed) -> None:
        self._following[cell] = self._builder.carry(name, value, "at the next sample")
