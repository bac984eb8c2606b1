"""Continuous-control-set MPC with a horizon of one period (Harisyam et al. 2020)."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from conf.errors import InputError, SolverError
from conf.sections import OneStep
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.kinds import linear
from data_gen.kinds.duty_slabs import Condition, Slab, enclose, periodic_state
from data_gen.mpc import MpcProblem
from data_gen.pwa import PwaLaw
from data_gen.solvers.qp import ParametricQp
from data_gen.teacher import Sampled, Teacher
from plant.converter import Converter
from plant.kinds.sampled_data import SampledData
from plant.simulation.simulator import sampling_bias

_STEADY_SLAB, _INPUT_RATE = 0.025, 0.06


class OneStepTeacher(Sampled):
    """The duty that puts the next sample on its target, clipped.

    As published (`exact`, or `polynomial`), the target is v = reference. That leaves the current
    free, with the pole -d / (1 - d): unstable above a duty of one half. The `improved` target is

        (v - v_ss) + k (i - i_ss) = 0,   k = d_max T / C,

    about the periodic state whose mean is the reference. The pole is then 0 at the highest steady
    duty d_max, and small and positive below it. The duty is also cut to keep the current's valley
    half of the largest ripple below its limit.
    """

    qp: ParametricQp | None = None

    def __init__(self, converter: Converter, problem: MpcProblem) -> None:
        _require_timing(converter)
        self.problem, self.parameters, self.inputs = problem, problem.parameters, problem.inputs
        self._converter, self._method = converter, _method(converter)
        self._model, self._bias = SampledData(converter), sampling_bias(converter)
        self.loop_rate, rest = problem.loop_rate, problem.equilibrium[0]
        self.equilibrium = rest, self(rest[None])[0][0]

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known, conditions = self._conditions(points)
        low, high = np.zeros(len(points)), np.ones(len(points))
        for _ in range(42):  # every condition rises with the duty
            middle = (low + high) / 2
            following = np.einsum("pij,pj->pi", self._step(middle), known)
            over = np.einsum("pci,pi->pc", conditions, homogeneous(following)).max(axis=1) > 0
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return self.inputs.scaled(low[:, None]).clip(-1, 1), np.ones(len(points), bool)

    def second_opinion(self, points: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
        """By integrating the circuit's equations, and for the polynomial by its printed root."""
        root = self._printed_root if self._method == "polynomial" else _root
        duties = [
            [root(partial(self._integrated_excess, start, conditions))]
            for start, conditions in zip(*self._conditions(points), strict=True)
        ]
        inputs = self.inputs.scaled(np.array(duties)).clip(-1, 1)
        return "an ODE solver", inputs, np.ones(len(points), bool)

    @cached_property
    def enclosure(self) -> tuple[PwaLaw, float]:
        """A piecewise-affine law, and a proved bound on its distance from this teacher."""
        size = len(self.parameters)
        # All are affine in the point, but for the improved method's first target.
        probes = np.eye(size + 1, size)
        known, conditions = (
            np.moveaxis(np.concatenate([x[:-1] - x[-1], x[-1:]]), 0, -1)
            for x in self._conditions(probes)
        )
        plain = [Condition(rows[:2, -1], -rows[2]) for rows in conditions]
        parts = [(Polyhedron.cube(size), plain)]
        step = CubicSpline(self._model.spline.x, self._step(self._model.spline.x))
        if self._method == "improved":
            parts = [(x, [first, plain[1]]) for x, first in self._periodic(known, plain[0].weights)]
        return enclose(step, known, parts, self.inputs)

    def _periodic(
        self, known: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[Polyhedron, Condition]]:
        """Slabs of the steady duty, on each of which the periodic state is nearly affine."""
        one = np.eye(known.shape[1])[-1]
        duty = self.problem.target[2] * self.inputs.half_range[0] + self.inputs.centre[0] * one
        reach = np.abs(duty[:-1]).sum() + 1e-6
        edges = np.linspace(duty[-1] - reach, duty[-1] + reach, 2 + int(2 * reach / _STEADY_SLAB))
        for low, high in pairwise(edges):
            state, doubt = periodic_state(Slab.of(self._model.spline, low, high), duty, known[2:])
            part = Polyhedron.cube(len(one) - 1).cut(
                np.array([low * one - duty, duty - high * one])
            )
            yield part, Condition(weights, weights @ state, float(np.abs(weights) @ doubt))

    def _integrated_excess(self, x: np.ndarray, conditions: np.ndarray, duty: float) -> float:
        """The largest of the conditions, one period after `x`."""
        off, on = self._model.rates * self._converter.timing.period
        for rate, share in (on, duty), (off, 1 - duty):
            path = solve_ivp(_linear, (0, share), x, "DOP853", args=(rate,), rtol=1e-10, atol=1e-12)
            x = path.y[:, -1]
        return float((conditions @ [*x[:2], 1]).max())

    def _conditions(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[i, v, i_extra, 1] as sampled, and functions of the next [i, v] to keep below zero."""
        converter, names = self._converter, self.parameters.names
        physical, count = self.parameters.physical(points), len(points)
        extra = physical[:, names.index("i_extra")] if "i_extra" in names else np.zeros(count)
        known = np.column_stack([physical[:, :2] + self._bias, extra, np.ones(count)])
        target = homogeneous(points) @ self.problem.target.T
        if self._method != "improved":
            reference = converter.states.physical(target[:, :2])[:, 1]
            return known, np.column_stack([0 * extra, 1 + 0 * extra, -reference])[:, None]
        period, duty = converter.timing.period, self.inputs.physical(target[:, 2:])[:, 0]
        i_ss, v_ss = self._model.periodic_state(duty, extra).T
        steady_duty = self.problem.target[2]
        highest = self.inputs.physical(np.abs(steady_duty[:-1]).sum() + steady_duty[-1])[0]
        k = np.full(count, highest * period * converter.dynamics.a[1, 0])
        valley = converter.states.high[0] - converter.dynamics.b[0, 0] * period / 8
        on_target = np.column_stack([k, np.ones(count), -v_ss - k * i_ss])
        return known, np.stack([on_target, np.tile([1, 0, -valley], (count, 1))], axis=1)

    def _step(self, duty: np.ndarray) -> np.ndarray:
        if self._method != "polynomial":
            return self._model(duty)
        step = np.tile(self._model(1.0), (len(duty), 1, 1))
        step[:, 1, 3] -= self._curvature * (1 - duty) ** 2
        return step

    def _printed_root(self, excess: Callable[[float], float]) -> float:
        return float(1 - np.sqrt(max(excess(1.0), 0) / self._curvature))

    @property
    def _curvature(self) -> float:
        """v_in (w T)^2 / 2, of the paper's F1(d) = 1 - (w T (1 - d))^2 / 2."""
        model = self._converter.dynamics
        return model.b[0, 0] * model.a[1, 0] * self._converter.timing.period**2 / 2


class Kind(linear.Kind):
    weights_in = None

    def tuned(self, converter: Converter, tune: linear.Tuner) -> Converter:
        """The law is deadbeat, so an estimate that moves quickly would take its margins."""
        spec = converter.spec
        if spec.firmware.estimator != "balance":
            return converter
        firmware = spec.firmware.with_defaults(input_rate=_INPUT_RATE)
        return replace(converter, spec=spec.replace(firmware=firmware))

    def teacher(self, converter: Converter, problem: MpcProblem) -> OneStepTeacher:
        return OneStepTeacher(converter, problem)

    def enclosure(self, teacher: Teacher) -> tuple[PwaLaw, float] | None:
        with suppress(SolverError):
            return teacher.enclosure if isinstance(teacher, OneStepTeacher) else None
        return None


def _method(converter: Converter) -> str:
    return (converter.spec.one_step or OneStep()).method


def _linear(_time: float, x: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return rate @ x


def _root(rising: Callable[[float], float]) -> float:
    if rising(0.0) >= 0:
        return 0.0
    return 1.0 if rising(1.0) <= 0 else brentq(rising, 0, 1, xtol=1e-10)


def _require_timing(converter: Converter) -> None:
    spec, timing = converter.spec, converter.timing
    if spec.preview:
        raise InputError("preview", "it does not combine with these options", "Leave out one_step.")
    is_buck = spec.topology in ("buck", "synchronous_buck")
    if not is_buck or "v_in" in converter.ranges or spec.mpc.slew:
        problem = "it is for a single-phase buck with a fixed input and no slew limit"
        raise InputError("one_step", problem, "Leave it out, to use the linear MPC.")
    if timing.centred or timing.instant or timing.cycles > 1 or timing.delay != timing.period:
        problem = "it samples at the start of every pulse, and acts one period later"
        remedy = "Set pwm.alignment=edge and sensing.instant=0, with no other delay or sample_rate."
        raise InputError("one_step", problem, remedy)
    # The series behind the polynomial needs its arguments, the poles times the period, below 1.
    largest = np.abs(np.linalg.eigvals(converter.dynamics.a)).max() * timing.period
    if largest >= (1 if _method(converter) == "polynomial" else np.pi):
        problem = f"the filter's fastest pole times the period is {largest:.2f}, which is too large"
        remedy = "The polynomial needs under 1, and the others under pi."
        raise InputError("one_step.method", problem, remedy)
