"""The whole step in a loop with a family of averaged circuits, on a set of states near rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from data_gen.exact_mpc import ExactMpc
from evaluate.stability.averaged_family import Family, Resting
from evaluate.stability.enclosure import Arithmetic, Enclosure, NoProofError, enclose_step, whole
from evaluate.stability.excursions import Extent
from firmware.ir.program import Program
from firmware.status import OFF
from firmware.tuning.linearised import Rest, StepModel
from plant.models.averaging import averaged, linearise
from plant.simulation.simulator import sampling_bias

Ranges = dict[str, tuple[float, float]]

_SAMPLES = 20


@dataclass(frozen=True, eq=False)
class Image:
    """What one sample makes of a set of deviations x from rest: a x + e w, each w in [-1, 1].

    The first three axes of `a` and `e` are the corners of L, C and the load.
    """

    a: np.ndarray
    e: np.ndarray
    offset: np.ndarray
    """About where the rest itself goes. `e` covers that."""
    flags: Ranges
    signals: list[Enclosure]
    may_stop: bool
    decided: list[tuple[np.ndarray, float]]


def near_rest(rows: np.ndarray) -> np.ndarray:
    """The `Extent` of a ball that is just large enough to hold some integers."""
    return np.asarray(2 * np.linalg.norm(rows, axis=1))


class StepLoop:
    """Its state is the circuit's, the acting duty, and the step's `cells` that move with them.

    Each is counted in its own integers, or for the circuit in codes of the ADC. The step's other
    cells, its flags and counters, are only known to lie in ranges. The state at rest is
    `centre[0]` + `centre[1]` times the load, scaled to [-1, 1].
    """

    def __init__(
        self, step: Program, exact_mpc: ExactMpc, family: Family, rests: Sequence[Rest]
    ) -> None:
        """`rests` are those at the two ends of the family's loads."""
        self._step, self._family, self._codes_at_rest = step, family, rests[0].codes
        converter = self._converter = exact_mpc.converter
        self._bias, self._count = sampling_bias(converter), len(converter.states)
        moving = (x for rest in rests for x in StepModel.of(step, converter, rest).cells)
        parameters = {cell.name.name for cell in step.memory if cell.parameter}
        self.cells = [name for name in dict.fromkeys(moving) if name not in parameters]
        held = {name: [rest.memory[name] for rest in rests] for name in rests[0].memory}
        self.flags: Ranges = {k: (min(x), max(x)) for k, x in held.items() if k not in self.cells}
        self.units = np.append(np.abs(converter.adc.scale[: self._count]), step.outputs.scale)
        """Of the circuit's states and of the duty."""
        light, heavy = map(self._find_rest, family.loads, rests)
        self.centre = np.array([heavy + light, heavy - light]) / 2

    def image(self, extent: Extent, flags: Ranges) -> Image:
        """Of the deviations within `extent`, with the `flags` in their ranges."""
        return self._image(self._family, self.centre, extent, flags)

    def closed(self, extent: Extent, flags: Ranges) -> tuple[Image, Ranges]:
        """The image, with the flags' ranges grown until they hold what they lead to.

        A counter or a filter creeps, so a range that still grows after a few samples leaps ahead.
        """
        for sample in range(_SAMPLES):
            image = self.image(extent, flags)
            wider = self._widened(flags, image.flags, 4**sample // 16)
            if image.may_stop or wider == flags:
                return image, flags
            flags = wider
        raise NoProofError("a counter of the step does not come to rest")

    def _widened(self, flags: Ranges, following: Ranges, leap: int) -> Ranges:
        found = {}
        for cell in self._step.memory:
            if (name := cell.name.name) in flags:
                (low, high), (lower, higher) = flags[name], following[name]
                low -= max(low - lower, 0) * (1 + leap)
                high += max(higher - high, 0) * (1 + leap)
                found[name] = max(low, cell.name.low), min(high, cell.name.high)
        return found

    def _find_rest(self, load: float, near: Rest) -> np.ndarray:
        """By Newton's method. The proof does not need it to be right."""
        family, circuit = self._family, self._family.circuit.replace(load=load)
        one = Family(circuit, (0, 0), (load, load), family.legs)
        model = linearise(circuit, self._converter.reference)
        stored = np.linalg.solve(averaged(circuit, model.input).c, model.state)
        memory = [near.memory[name] for name in self.cells]
        state = np.append(np.append(stored, model.input) / self.units, memory)
        for _ in range(4):
            image = self._image(one, np.array([state, 0 * state]), near_rest, self.flags)
            change = np.linalg.lstsq(np.eye(len(state)) - image.a[0, 0, 0], image.offset)[0]
            state = state + change
            if np.abs(change).max() < 0.02:
                break
        return np.asarray(state)

    def _image(self, family: Family, centre: np.ndarray, extent: Extent, flags: Ranges) -> Image:
        n, size, units = self._count, centre.shape[1], self.units
        maths = Arithmetic(size, extent)
        load = maths.between(-1, 1)
        state = [
            maths.affine(x, row)
            for x, row in zip(centre[0], np.c_[np.eye(size), centre[1]], strict=True)
        ]
        *stored, duty = (maths.sum([(unit, x)]) for unit, x in zip(units, state, strict=False))
        signals = family.signals(maths, stored, duty, load)
        memory = {name: maths.between(*ends) for name, ends in flags.items()}
        memory |= dict(zip(self.cells, map(whole, state[n + 1 :]), strict=True))
        stepped = enclose_step(self._step, maths, memory, self._codes(maths, signals))

        # Each row multiplies [the deviation, the load, the further unknowns, 1].
        results = [*stepped.pwm, *(stepped.memory[name] for name in self.cells)]
        moved = np.array([[*x.slopes[: maths.used], x.centre] for x in results])
        moved[:, -1] -= centre[0, n:]
        moved[:, size] -= centre[1, n:]
        now = np.eye(n + 1, moved.shape[1])
        given = np.vstack([now, moved[:1]]) * np.append(units, units[-1])[:, None]
        reach = extent(given[:, :size]) + np.abs(given[:, size:]).sum(axis=1)
        rest = Resting(*centre[:, : n + 1] * units)
        circuits = family.motions(rest) @ given / units[:n, None]
        rows = np.array([np.vstack([each, moved]) for each in circuits])
        remainder = np.eye(size, n) * family.remainder(rest, reach) / units[:n]
        errors = np.dstack([rows[..., size:], np.broadcast_to(remainder, (len(rows), size, n))])
        offset = rows[0, :, -1].copy()
        offset[:n] += family.drift(rest, 0)[0, 0] * sum(family.legs) / units[:n]
        return Image(
            rows[..., :size].reshape(2, 2, 2, size, size),
            errors[..., errors.any(axis=(0, 1))].reshape(2, 2, 2, size, -1),
            offset,
            {name: (stepped.memory[name].low, stepped.memory[name].high) for name in flags},
            signals,
            stepped.status.high >= OFF,
            maths.decided,
        )

    def _codes(self, maths: Arithmetic, signals: list[Enclosure]) -> list[Enclosure]:
        """The states to the nearest code. The reference and a measured input stay as at rest."""
        names, codes = self._converter.states.names, []
        for sensor, resting in zip(self._step.inputs.signals, self._codes_at_rest, strict=True):
            if sensor.name in names:
                k = names.index(sensor.name)
                offset = (self._bias[k] - sensor.offset) / sensor.scale
                code = maths.rounded(maths.sum([(1 / sensor.scale, signals[k])], offset))
                codes.append(whole(maths.clamp(code, sensor.min, sensor.max)))
            else:
                codes.append(maths.constant(int(resting)))
        return codes
