"""What the models of the chips share: a queue of events, half bridges, and the power stage."""

import heapq
from itertools import count

import numpy as np

from plant.simulation.simulator import GATES_OFF, _drive, simulator, supply

HOLD = 2.5 / 15
"""Of a conversion: when the ADC stops following its pin."""


class Events:
    def __init__(self):
        self.now, self._queue, self._order = 0.0, [], count()

    def at(self, time, action, *arguments):
        heapq.heappush(self._queue, (time, next(self._order), action, arguments))

    @property
    def next(self):
        return self._queue[0][0] if self._queue else np.inf

    def run_until(self, time):
        while self.next <= time:
            self.now, _, action, arguments = heapq.heappop(self._queue)
            action(*arguments)
        self.now = max(self.now, time)


class Bridge:
    """A timer's output stage: the dead time, and an enable. `edges` are those of its `level`."""

    def __init__(self, events):
        self._events, self.on_change = events, lambda: None
        self.level = self.enabled = self.complementary = False
        self.dead, self.gates, self.edges = 0.0, (False, False), []

    def drive(self, level):
        if level != self.level:
            self.level = level
            self.edges.append((self._events.now, level))
            self._events.at(self._events.now + self.dead, self._follow)
            self._follow()

    def enable(self, enabled):
        self.enabled = bool(enabled)
        self._follow()

    def _follow(self):
        settled = not self.edges or self._events.now >= self.edges[-1][0] + self.dead
        on = self.enabled and settled
        gates = on and self.level, on and self.complementary and not self.level
        if gates != self.gates:
            self.on_change()
            self.gates = gates

    def pulses(self, start, stop):
        """The share of that time for which the level was high, and how often it rose."""
        level, since, high, rises = self.level, stop, 0.0, 0
        for time, became in reversed(self.edges):
            if time < start:
                break
            if time < stop:
                high, since, rises = high + became * (since - time), time, rises + became
            level = not became
        return (high + level * (since - start)) / (stop - start), rises


class Stage:
    """The switching simulator behind one bridge. Its time starts at the first sample."""

    def __init__(self, events, bridge, converter, loads):
        """`loads` has the resistance from just after each sample on. So that no conversion of
        that sample sees it, the sensors are on a twin that is a sample late with each load."""
        self._events, self._bridge, self._loads = events, bridge, loads
        self._plant = simulator(converter, np.zeros(2))
        self._clock = self._plant.clock._replace(dead=0, shortest_pulse=0, shortest_gap=0)
        self._converter, self._tables = converter, self._plant.tables(loads[0])
        self._record = np.zeros(((len(loads) + 50) * converter.timing.cycles, 3, 2))
        self._start, self._tick, self.samples = None, 0, 0
        self._twin, self._unused = self._copy(), self._record.copy()
        supply(self._plant.state, self._plant.signals, self._plant.parts, converter.circuit.v_in)
        bridge.on_change = self._catch_up

    def begin_sample(self):
        self._start = self._events.now if self._start is None else self._start
        self._catch_up()
        self._twin = self._copy()
        self._tables = self._plant.tables(self._loads[min(self.samples, len(self._loads) - 1)])
        self.samples += 1

    def code(self, sensor):
        self._catch_up()
        k = self._converter.states.names.index(sensor)
        return int(self._converter.adc.codes(self._twin[1])[k])

    @property
    def mean(self):
        """Of each whole switching period so far."""
        return self._record[: self._tick // self._clock.ticks, 0] / self._clock.period

    def _copy(self):
        return self._plant.state.copy(), self._plant.signals.copy(), self._tables

    def _catch_up(self):
        if self._start is None:
            return
        clock, plant, (high, low) = self._clock, self._plant, self._bridge.gates
        tick = round((self._events.now - self._start) / clock.period * clock.ticks)
        compare = np.array([self._converter.timing.counts if high else 0 if low else GATES_OFF])
        rest = clock, plant.parts, np.empty((2, len(plant.state))), np.empty((2, 1), np.int64)
        _drive(
            plant.state, plant.signals, self._tables, *rest, compare, self._tick, tick, self._record
        )
        _drive(*self._twin, *rest, compare, self._tick, tick, self._unused)
        self._tick = tick


class Chip:
    """`pins` maps each channel of the ADC to the sensor that is wired to it."""

    def __init__(self, spec, pins):
        self.spec, self.pins, self.events, self.stage = spec, pins, Events(), None
        self.bridges = {}

    def connect(self, converter, loads, unit):
        self.stage = Stage(self.events, self.bridges[unit], converter, loads)

    def run_samples(self, samples):
        self.run(samples / self.spec.sample_rate)

    def read_pin(self, channel):
        return self.stage.code(self.pins[channel]) if self.stage else 0

    @property
    def is_off(self):
        """Not just at this moment, but whatever the timer does next."""
        return not any(bridge.enabled for bridge in self.bridges.values())
