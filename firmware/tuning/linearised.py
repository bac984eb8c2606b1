"""The step for small signals, read off its own integers. Tuning, margins and proofs all use this.

The supervisor runs another slice in each sample, so the step is periodic. Its model is the mean of
the slopes over one round. That is exact for whatever runs in every sample. The slices move only
parameters whose effect on the duty vanishes at rest, so little is lost by it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from firmware.ir.expressions import MEANING, Expression, Name, Sum, Values
from firmware.ir.program import TURN, Program
from firmware.ir.slopes import law_slopes
from firmware.ir.statements import CallLaw, Let
from plant.converter import Converter
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint, sensor_names

_CALM = 0.02
"""Of the period: a duty this near to the steady one is at rest."""


@dataclass(frozen=True, eq=False)
class Rest:
    """The step's memory and inputs once it has settled at an operating point."""

    memory: Values
    codes: np.ndarray


def come_to_rest(step: Program, converter: Converter, point: OperatingPoint, samples: int) -> Rest:
    """Run the step on the point's small-signal model. If it never settles, its last calm sample.

    The plant starts at rest, so only the estimates have to settle. At first it rests on whatever
    duty the step begins with, and it then drifts to the real one, as under a slow change of input.
    It has the real one at once for a charger's probe, which needs to see its current, and if that
    drift upsets the step, by running a light load dry or by passing for a fault.
    """
    probes = converter.load_kind.voltage and not converter.has_diode
    late, early = _approach(step, converter, point, samples, drifts=not probes)
    if late[0] >= _CALM and not probes:
        late = _approach(step, converter, point, samples, drifts=False)[0]
    return (late if late[0] < _CALM else early)[1]


def _approach(
    step: Program, converter: Converter, point: OperatingPoint, samples: int, *, drifts: bool
) -> list[tuple[float, Rest]]:
    """The calmest sample of the second half, and of all, each after its distance from rest."""
    plant, names = point.system, sensor_names(converter)
    read = [names.index(name) if name in names else -1 for name in step.inputs.names]
    memory, x, history = step.initial_memory(), np.zeros(len(plant.a)), []
    for k in range(samples):
        values = np.append(point.readings + plant.c[:-1] @ x, point.reference)[read]
        memory |= {"s->skipping": 0} if "s->skipping" in memory else {}  # the point conducts
        before, codes = dict(memory), step.inputs.codes(values)
        push = step.outputs.physical(step.step(memory, codes)[0]) - point.duties
        history.append((np.abs(push).max() + before.get("s->mode", 0), Rest(before, codes)))
        if k <= converter.has_diode:  # behind a diode, a start gives no pulse
            gap = push * drifts
        x = plant.a @ x + plant.b[:, : len(push)] @ (
            push - gap * np.interp(k, [1, samples / 3], [1, 0])
        )
    return [min(part, key=lambda x: x[0]) for part in (history[: samples // 2 : -1], history[1:])]


@dataclass(frozen=True, eq=False)
class StepModel:
    """It is cut open at the law and at the statements named `gains`, so that those can be varied.

    The columns of each matrix are the moving `cells`, the `sensor_names`, and what comes out of the
    cuts. `entering` is what goes into them, in the law's case in SI units.
    """

    cells: list[str]
    gains: tuple[str, ...]
    following: np.ndarray
    duties: np.ndarray
    entering: np.ndarray
    law: np.ndarray
    """The slopes of the step's own law."""
    period: float

    @classmethod
    def of(
        cls, step: Program, converter: Converter, rest: Rest, gains: Sequence[str] = ()
    ) -> "StepModel":
        rounds = [_slopes(step, rest, turn, gains) for turn in range(step.turns)]
        following, pwm, entering, law = (np.mean(x, axis=0) for x in zip(*rounds, strict=True))
        count, inputs, parameters = len(following), len(step.inputs), law.shape[1]
        names, law_in, law_out = sensor_names(converter), step.law.inputs, step.law.outputs
        codes = np.array([[x.name == name for name in names] for x in step.inputs.signals])
        kept = _moving(following, pwm, entering, count + inputs)
        columns = block_diag(
            np.eye(count)[:, kept],
            codes / step.inputs.scale[:, None],
            np.diag(1 / law_out.scale),
            np.eye(len(gains)),
        )
        entering[:parameters] *= law_in.scale[:, None]
        return cls(
            [step.memory[k].name.name for k in kept],
            tuple(gains),
            following[kept] @ columns,
            step.outputs.scale[:, None] * pwm @ columns,
            entering @ columns,
            law_out.scale[:, None] * law / law_in.scale,
            converter.timing.period,
        )

    def closed(self, law: np.ndarray | None = None, factors: Mapping[str, float] = {}) -> System:
        """From the sensors to the duties: with other slopes of the `law`, and the gains scaled."""
        law = self.law if law is None else law
        through = block_diag(law, *(factors.get(name, 1) for name in self.gains))
        leaving, count = through @ self.entering, len(through)
        cuts = np.linalg.solve(np.eye(count) - leaving[:, -count:], leaving[:, :-count])
        following, duties = (
            x[:, :-count] + x[:, -count:] @ cuts for x in (self.following, self.duties)
        )
        return System.of(following, duties, self.period)


def _moving(following: np.ndarray, pwm: np.ndarray, entering: np.ndarray, own: int) -> np.ndarray:
    """The cells that a small change of a sensor moves, and that move a duty."""
    count = len(following)
    feeds = following[:, :count] != 0
    moved, felt = (
        following[:, count:].any(axis=1),
        np.vstack([pwm, entering])[:, :count].any(axis=0),
    )
    for _ in range(count):
        moved, felt = moved | (feeds @ moved), felt | (felt @ feeds)
    return np.flatnonzero(moved & felt)


def _slopes(step: Program, rest: Rest, turn: int, gains: Sequence[str]) -> list[np.ndarray]:
    """Of the next memory, the compare values and what enters the cuts; and then the law's own."""
    values = rest.memory | {f"in[{k}]": int(code) for k, code in enumerate(rest.codes)}
    values |= {TURN: turn} if TURN in values else {}
    made = {x.result.name: x.value for x in step.statements if isinstance(x, Let)}
    (call,) = (x for x in step.statements if isinstance(x, CallLaw))
    columns = [*values, *(x.name for x in call.results), *gains]
    rows, flat = dict(zip(columns, np.eye(len(columns)), strict=True)), np.zeros(len(columns))

    def value(x: Expression) -> int:
        if isinstance(x, Name):
            if x.name not in values:
                values[x.name] = value(made[x.name])
            return int(values[x.name])
        if isinstance(x, Sum):
            return x.constant + sum(weight * value(term) for weight, term in x.terms)
        if x.operator == "choose":
            return value(x.operands[1 if value(x.operands[0]) else 2])
        return int(MEANING[x.operator](*map(value, x.operands)))

    def slope(x: Expression) -> np.ndarray:
        if isinstance(x, Name):
            if x.name not in rows:
                rows[x.name] = slope(made[x.name])
            return rows[x.name]
        if isinstance(x, Sum):
            return sum((weight * slope(term) for weight, term in x.terms), flat)
        if x.operator == "less":
            return flat
        if x.operator == "choose":
            return slope(x.operands[1 if value(x.operands[0]) else 2])
        (first, second), (a, b) = x.operands, map(value, x.operands)
        if x.operator == "times":
            return np.asarray(b * slope(first) + a * slope(second))
        if x.operator == "shift":
            return np.asarray(slope(first) / 2**b)
        return slope(first if (a <= b if x.operator == "min" else a >= b) else second)

    codes = np.array([value(x) for x in call.arguments])
    values |= {x.name: int(y) for x, y in zip(call.results, step.law(codes[None])[0], strict=True)}
    entering = [*call.arguments, *(made[name] for name in gains)]
    parts = [cell.update for cell in step.memory], step.pwm, entering
    return [*(np.array([slope(x) for x in part]) for part in parts), law_slopes(step.law, codes)]
