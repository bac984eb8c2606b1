"""The generated C on the switching circuit, with an application that calls it between samples."""

import numpy as np

from export.c.header import c_header
from export.c.host import HostBuild
from export.shipment import Shipment
from firmware.status import OFF
from plant.circuit.loads import Load
from plant.simulation.simulator import GATES_OFF, connect, simulator


class Bench:
    """Set `v_in`, `load`, `reference` and the sensors' `gains` and `offsets` at any time."""

    def __init__(self, exact_mpc, step, charge=0.0):
        self.converter, self._step = exact_mpc.converter, step
        shipment, circuit = Shipment(exact_mpc.spec, step.law, step), exact_mpc.converter.circuit
        self.header = c_header(shipment)
        self._build = HostBuild(shipment, self.header)
        self._function, self.state = self._build.native()
        states = len(self.converter.states)
        self._plant = simulator(self.converter, np.append(np.zeros(states - 1), charge))
        self.v_in, self.load, self.reference = circuit.v_in, circuit.load, self.converter.reference
        self.gains, self.offsets = np.ones(len(step.inputs)), np.zeros(len(step.inputs))
        self._acting, self._rng = np.full(len(step.outputs), GATES_OFF), np.random.default_rng(0)
        self.log = []

    def __getattr__(self, command):
        return lambda *arguments: self._build.command(command, self.state, *arguments)

    def readings(self):
        (command,) = (x for x in self._step.schedule.commands if x.results)
        words = np.zeros(len(command.results), np.int32)
        self.telemetry(words)
        return {
            x.name.removeprefix("out->"): int(y)
            for (x, _), y in zip(command.results, words, strict=True)
        }

    def run(self, seconds):
        """A record with the `i_l`, `v_out`, `compare` and `status` of each sample."""
        first = len(self.log)
        for _ in range(max(round(seconds / self.converter.timing.period), 1)):
            self._sample()
        return self.since(first)

    def since(self, first):
        return np.rec.fromrecords(self.log[first:], names="i_l,v_out,compare,status")

    def _sample(self):
        plant, inputs, phases = self._plant, self._step.inputs, len(self._acting)
        load = self.load if isinstance(self.load, Load) else Load.read(self.load, "load")
        row = load.row
        values = dict(zip(self.converter.states.names, plant.signals, strict=True))
        values |= {"i_out": connect(plant.state, plant.signals, row), "v_in": self.v_in}
        true = np.array([values.get(name, self.reference) for name in inputs.names])
        noise = self._rng.normal(0, 0.5, len(true)) * [name in values for name in inputs.names]
        codes = (true - inputs.offset) / inputs.scale * self.gains + self.offsets + noise
        codes = self.codes = np.rint(codes).clip(inputs.min, inputs.max).astype(np.int32)
        pwm = np.zeros(2 * phases, np.int32)
        status = self._function(self.state.ctypes.data, codes.ctypes.data, pwm.ctypes.data)
        after = np.full(phases, GATES_OFF) if status & OFF else pwm[:phases]
        mean = plant.run(self._acting, after, self.v_in, row)[:, 0].mean(axis=0)
        self._acting = after
        self.log.append((mean[0], mean[-1], after[0], status))
