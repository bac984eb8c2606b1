"""Noticing a sensor that is railed or lost, and an input that is gone."""

import numpy as np

from firmware.fast.balance import BalanceObserver
from firmware.fast.readings import Readings, quiet
from firmware.ir.arithmetic import NEVER, Builder, Fixed, all_of, any_of, apply, not_, plus
from firmware.ir.program import Expression
from firmware.slow.current_floor import CurrentFloor
from firmware.slow.current_watch import CurrentWatch
from firmware.slow.rails import Rails
from plant.board.firmware_settings import LOCKOUT_RELEASE
from plant.envelope import Envelope


class SensorWatch:
    """Make it once the samples are taken, and call `expect` once the new duty is known.

    An output that reads nothing and seems to be there gets a second start, on a duty that is safe
    for a charged one. Only if that agrees is its sensor called lost, as nothing then restarts it.
    """

    def __init__(
        self,
        builder: Builder,
        envelope: Envelope,
        readings: Readings,
        balance: BalanceObserver | None,
    ) -> None:
        self._builder, self._envelope, self._converter = builder, envelope, envelope.converter
        self._readings, blind = readings, readings.blind
        builder.heading("Watch the sensors.")
        rails = Rails(builder, envelope, readings, balance)
        was_up = builder.counter("was_up", 1, "the output was up at the last sample", lasting=False)
        builder.store(was_up, not_(rails.output_under(0.3)))
        self.just_collapsed = all_of(blind, was_up.value)
        fell = builder.counter("collapsed", 1, "it may be charged, though it reads nothing")
        strikes = builder.counter("strikes", 2, "starts on which it seemed to be there")
        self.collapsed = builder.name(
            "collapsed", all_of(blind, any_of([fell.value, was_up.value]))
        )

        self._witness: CurrentWatch | CurrentFloor = CurrentFloor(builder, envelope, readings)
        if self._converter.spec.sensing.current_sensor:
            self._witness = CurrentWatch(
                builder, envelope, readings, rails, balance, self.collapsed
            )
        struck = (
            NEVER if envelope.idle else builder.name("struck", all_of(blind, self._witness.opposed))
        )
        count = apply("min", plus(strikes.value, struck), 2) if struck.high else 0
        if struck.high and self._second_start_harms():
            stopping = any_of([struck, self._witness.no_answer])
            count = apply("choose", all_of(stopping, self.collapsed), 2, count)
        count = builder.name("strikes", apply("choose", blind, count, 0))
        builder.store(strikes, count)
        builder.store(fell, any_of([self.collapsed, struck]))

        self.voltage_doubted = apply("less", 0, count)
        self.sensor_fault = builder.name(
            "sensor_fault", any_of([rails.fault, apply("less", 1, count)])
        )
        """1 for as long as a reading stays wrong."""
        self.no_answer = any_of([self._witness.no_answer, struck])
        """1 if the circuit does not answer the duty. A lost input looks the same: try again."""
        self.no_input = self._no_input()

    def expect(self, duty: Fixed, felt: Fixed) -> None:
        """Store what the next sample will be held against."""
        self._builder.heading("What the next samples must show, if the sensors are sound.")
        self._witness.expect(duty, felt)

    def _second_start_harms(self) -> bool:
        """With no current to go by, a synchronous stage would empty a charged output through its
        inductor. So if that rings past the limit, an output that collapsed gets no second start."""
        converter, envelope = self._converter, self._envelope
        ringing = envelope.slew.max() * envelope.ring / (2 * np.pi * converter.timing.period)
        unseen = not (converter.has_diode or converter.spec.sensing.current_sensor)
        return unseen and bool(ringing > converter.states.high[:-1].max())

    def _no_input(self) -> Expression:
        """Under `firmware.lockout`; or so low that it is gone, or its sensor is."""
        if "v_in" not in self._readings.signals:
            return NEVER
        builder, v_in, lowest = self._builder, self._readings.raw("v_in"), self._envelope.v_in[0]
        gone = max(lowest / 2, min(v_in.span) + quiet(self._converter, "v_in"))
        level = min(max(self._converter.spec.firmware.lockout or 0, gone), 0.95 * lowest)
        cell = builder.counter("supplied", 1, "the input is above the lockout")
        release = v_in.above(level * LOCKOUT_RELEASE)
        supplied = builder.name("supplied", apply("choose", cell.value, v_in.above(level), release))
        builder.store(cell, supplied)
        return not_(supplied)
