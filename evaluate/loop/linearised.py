"""The step that ships, for small signals: its slopes are read off its own integers."""

from dataclasses import dataclass

import numpy as np

from compress.integer_law import IntegerLaw
from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.tables.table_law import TableLaw
from data_gen.exact_mpc import ExactMpc
from firmware.ir.program import Expression, Let, Name, Program, Sum, Values, evaluate
from plant.converter import Converter
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint, sensor_names
from plant.scenarios.schedules import settling_samples

_LONGEST = 600
"""Samples. The plant starts at rest, so only the estimates have to settle."""

_SECANT = 16
"""A law with no table is nudged by this many codes."""


@dataclass(frozen=True, eq=False)
class Rest:
    """The step's memory and inputs once it has settled at an operating point."""

    memory: Values
    codes: np.ndarray


def come_to_rest(step: Program, exact_mpc: ExactMpc, point: OperatingPoint) -> Rest:
    """Run the step on the point's small-signal model. If it never settles, its last calm sample."""
    plant, names = point.system, sensor_names(exact_mpc.converter)
    read = [names.index(name) if name in names else -1 for name in step.inputs.names]
    samples = settling_samples(exact_mpc.converter, exact_mpc.teacher.loop_rate)
    memory, x, history = step.initial_memory(), np.zeros(len(plant.a)), []
    for _ in range(samples if exact_mpc.spec.firmware.integrator else min(samples, _LONGEST)):
        codes = step.inputs.codes(
            np.append(point.readings + plant.c[:-1] @ x, point.reference)[read]
        )
        before = dict(memory)
        push = step.outputs.physical(step.step(memory, codes)[0]) - point.duties
        history.append((np.abs(push).max(), Rest(before, codes)))
        x = plant.a @ x + plant.b[:, : len(push)] @ push
    return min(reversed(history[len(history) // 2 :]), key=lambda each: each[0])[1]


def linearise_step(step: Program, converter: Converter, rest: Rest) -> System:
    """From the `sensor_names` to the duties. Its states are the `moving_cells`."""
    following, pwm = _slopes(step, rest)
    kept, count = _moving(following, pwm), len(step.memory)
    names = sensor_names(converter)
    codes = np.array([[x.name == name for name in names] for x in step.inputs.signals])
    columns = np.zeros((following.shape[1], len(kept) + len(names)))
    columns[kept, : len(kept)] = np.eye(len(kept))
    columns[count:, len(kept) :] = codes / step.inputs.scale[:, None]
    duties = step.outputs.scale[:, None] * pwm
    return System.of(following[kept] @ columns, duties @ columns, converter.timing.period)


def moving_cells(step: Program, rest: Rest) -> list[str]:
    """The cells that a small change of a sensor moves, and that move a duty."""
    return [step.memory[k].name.name for k in _moving(*_slopes(step, rest))]


def _moving(following: np.ndarray, pwm: np.ndarray) -> np.ndarray:
    count = len(following)
    feeds = following[:, :count] != 0
    moved, felt = following[:, count:].any(axis=1), pwm[:, :count].any(axis=0)
    for _ in range(count):
        moved, felt = moved | (feeds @ moved), felt | (felt @ feeds)
    return np.flatnonzero(moved & felt)


def _slopes(step: Program, rest: Rest) -> tuple[np.ndarray, np.ndarray]:
    """Of the next memory and of the compare values, against [memory, inputs]."""
    values = rest.memory | {f"in[{k}]": int(code) for k, code in enumerate(rest.codes)}
    slopes = dict(zip(values, np.eye(len(values)), strict=True))
    flat = np.zeros(len(values))

    def slope(x: Expression) -> np.ndarray:
        if isinstance(x, Name):
            return slopes[x.name]
        if isinstance(x, Sum):
            return sum((weight * slope(term) for weight, term in x.terms), flat)
        if x.operator == "less":
            return flat
        if x.operator == "choose":
            return slope(x.operands[1 if evaluate(x.operands[0], values) else 2])
        first, second = x.operands
        a, b = evaluate(first, values), evaluate(second, values)
        if x.operator == "times":
            # A factor that happens to round to 0 is about as often 1.
            return np.asarray((b or 1) * slope(first) + (a or 1) * slope(second))
        if x.operator == "shift":
            return np.asarray(slope(first) / 2**b)
        return slope(first if (a <= b if x.operator == "min" else a >= b) else second)

    for statement in step.statements:
        if isinstance(statement, Let):
            name = statement.result.name
            values[name], slopes[name] = evaluate(statement.value, values), slope(statement.value)
        else:
            codes = np.array([evaluate(x, values) for x in statement.arguments])
            rows = _law_slopes(step.law, codes) @ [slope(x) for x in statement.arguments]
            for name_, out, row in zip(
                statement.results, step.law(codes[None])[0], rows, strict=True
            ):
                values[name_.name], slopes[name_.name] = int(out), row
    following = np.array([slope(cell.update) for cell in step.memory])
    return following, np.array([slope(x) for x in step.pwm])


def _law_slopes(law: IntegerLaw, codes: np.ndarray) -> np.ndarray:
    """Those of the piece that acts, or else a secant."""
    if not isinstance(law, TableLaw | ReluLaw | DeepLaw):
        nudges = _SECANT * np.eye(len(codes), dtype=int)
        return (law(codes + nudges) - law(codes - nudges)).T / (2 * _SECANT)
    x, out = np.append(codes.clip(law.inputs.min, law.inputs.max), 1), law(codes[None])[0]
    if isinstance(law, ReluLaw):
        real = law.real
        rows = real.direct + real.gains * (real.hinges @ x > 0) @ real.hinges
    elif isinstance(law, DeepLaw):
        rows = np.pad(law.real.slopes(x[None, :-1])[0], ((0, 0), (0, 1)))
    else:
        rows = np.array([channel.unrounded_pieces[channel.piece_at(x)] for channel in law.channels])
    return rows[:, :-1] * np.outer((out > 0) & (out < law.outputs.max), x[:-1] == codes)
