"""The rows of the fault table that every circuit has: railed sensors, a lost input, and hiccup."""

from collections.abc import Iterator

from firmware import status
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression, all_of, any_of, not_
from firmware.settings import Settings
from firmware.slow.faults import Fault, Watch


class Rails:
    """What one sample's readings say by themselves."""

    def __init__(self, settings: Settings, readings: Readings) -> None:
        self._settings, self._readings = settings, readings
        envelope = self._envelope = settings.envelope
        sign, output = envelope.sign, readings["v_out"]
        self.currents = [x for x in envelope.converter.states.names[:-1] if x in readings]
        self.output_none = output.past(settings.output_none, -sign)
        self.output_low = output.past(settings.output_low, -sign)
        self.output_halved = output.past(settings.output_halved, -sign)
        self.overvoltage = output.past(settings.overvoltage, sign)
        self.output_top = self.at("v_out", sign)
        self.current_top = any_of(self.at(name, 1) for name in self.currents)
        currents = list(enumerate(map(readings.__getitem__, self.currents)))
        self.current_too_high = any_of(x.above(settings.current_too_high(k)) for k, x in currents)
        lows = ((x, settings.current_too_low(k)) for k, x in currents)
        self.current_bottom = any_of(x.below(level) for x, level in lows if level is not None)
        self.load_top = all_of(self.at("i_out", sign), not_(self.output_halved))
        self.pause = envelope.pause * envelope.converter.timing.period

    def at(self, name: str, side: float) -> Expression:
        return self._settings.is_railed(self._readings, name, side)

    def faults(self, overloaded: Expression, v_in: Fixed | None = None) -> Iterator[Fault]:
        """A real excursion may reach a rail, but does not stay there.

        `v_in` is the input's estimate, which one wrong sample does not move far.
        """
        envelope, converter, sensor = self._envelope, self._envelope.converter, status.SENSOR_FAULT
        # The input holds a boost's output up, unless a short draws more than its sensor reads.
        top = all_of(self.current_top, not_(self.output_halved) if envelope.idle else not_(NEVER))
        ends = any_of([self.output_top, top])
        limits = zip(self.currents, converter.states.high, strict=False)
        flowing = any_of(
            self._readings[name].above(
                Setting(limit, f"{name}_limit", "no start is made past this")
            )
            for name, limit in limits
        )
        yield Fault(
            "railed",
            "a reading stays at the end of its scale",
            sensor,
            Watch.ROUND,
            (ends,),
            lasting=envelope.ring / 2,
            bars=any_of([ends, NEVER if envelope.idle else flowing]),
        )
        if not converter.has_diode:  # it would start on the duty that makes the reading true
            meaning = "the output reads too high to start into"
            yield Fault(
                "charged", meaning, status.OVERVOLTAGE, Watch.ROUND, (NEVER,), bars=self.overvoltage
            )
        if envelope.idle:
            drawing = [self._readings[x].above(converter.states.high[0] / 2) for x in self.currents]
            unexplained = all_of(self.output_low, not_(any_of(drawing)))
            yield Fault(
                "output_under_input",
                "the output reads far less than the input, and no short draws a current",
                sensor,
                Watch.ROUND,
                (unexplained,),
                lasting=envelope.ring / 2 + 4 * converter.timing.period,
                holds=unexplained,
            )
        top = self.at("v_in", 1)
        meaning, round_ = "the input stays at the top of its scale", 10 * converter.timing.period
        yield Fault("input_railed", meaning, sensor, Watch.ROUND, (top,), lasting=round_, bars=top)
        meaning = "the load's current reads the top of its scale, and no short explains that"
        yield Fault("load_railed", meaning, sensor, Watch.ANY, (self.load_top,), bars=self.load_top)
        if "v_in" in self._readings:
            stop, release = map(self._readings["v_in"].below, self._settings.lockout)
            meaning = "the input is under its lockout, or its sensor is lost"
            yield Fault("lockout", meaning, status.LOW_INPUT, Watch.INPUT, (stop,), bars=release)
            meaning, sunk = (
                "the input has sunk under its lockout",
                (v_in or self._readings["v_in"]).below(envelope.v_in[0]),
            )
            yield Fault("input_sunk", meaning, status.LOW_INPUT, Watch.ROUND, (stop, sunk))
        if hiccup := converter.spec.firmware.hiccup:
            yield Fault(
                "hiccup",
                "an overload has lasted",
                status.OVERLOAD,
                Watch.ROUND,
                (overloaded,),
                pause=hiccup,
                lasting=2 * envelope.charging + 2 * envelope.ring,
            )
