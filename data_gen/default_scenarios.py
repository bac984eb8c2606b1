"""The default scenarios of a plant that is given as matrices: hard ones that its MPC can meet."""

from collections.abc import Iterator

import numpy as np

from conf.sections import Scenario, Waveform
from data_gen.geometry.polyhedron import homogeneous
from data_gen.mpc import MpcProblem
from data_gen.rollouts import settles_from
from data_gen.teacher import Teacher
from plant.converter import Converter
from plant.scenarios.named_signals import initial_state
from plant.scenarios.schedules import settling_samples

_SHARES = np.array([1, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.14, 0.1, 0.05, 0.02])
"""Of the way to the limits: the starts and the steps that are tried, the hardest first."""

_MARGIN = 0.95
"""A start is this share of the way to the edge, which leaves room for the sensors' noise."""

_PUSH = 0.05
"""An unmeasured disturbance is this share of the room that its input has at rest."""


def default_scenarios(
    converter: Converter, teacher: Teacher, problem: MpcProblem
) -> dict[str, Scenario]:
    """Start-up, a step of each tracked value, starts from the edge, and an unmeasured step."""
    maker = _Maker(converter, teacher, problem)
    return dict([*maker.start_up(), *maker.steps(), *maker.edges(), *maker.pushes()])


def lost_in_the_delay(converter: Converter, teacher: Teacher, problem: MpcProblem) -> str | None:
    """A scenario whose `initial` state the MPC could save, if it acted with no delay."""
    maker, delays = _Maker(converter, teacher, problem), (0, converter.timing.delay)
    for name, scenario in (converter.spec.scenarios or {}).items():
        if (state := initial_state(scenario, converter)) is not None and scenario.initial:
            at_once, later = (maker.samples_from(state[None], x)[0] for x in delays)
            if at_once and not later:
                return name
    return None


class _Maker:
    def __init__(self, converter: Converter, teacher: Teacher, problem: MpcProblem) -> None:
        self._converter, self._teacher, self._problem = converter, teacher, problem
        self._nominal = problem.parameters.physical(problem.equilibrium[0])
        self._at = _short(10 * converter.timing.period)

    def start_up(self) -> Iterator[tuple[str, Scenario]]:
        converter, start = self._converter, self._converter.start_up
        away = np.abs(start - converter.dynamics.state) / converter.states.half_range
        possible = (
            not converter.general or self.samples_from(start[None], converter.timing.delay)[0]
        )
        if away.max() > 0.01 and possible:
            yield "start_up", Scenario(start="rest")

    def edges(self) -> Iterator[tuple[str, Scenario]]:
        """Each way along the regulated state, and along the diagonal."""
        converter, states, rest = (
            self._converter,
            self._converter.states,
            self._converter.dynamics.state,
        )
        rays = [np.eye(len(rest))[converter.output], *[np.ones(len(rest))] * (len(rest) > 1)]
        ends = [np.abs(ray) * (end - rest) for ray in rays for end in (states.high, states.low)]
        for number, end in enumerate(ends, start=1):
            starts = rest + np.outer(_SHARES, end)
            edge, inside = (
                self.samples_from(rest + x * (starts - rest), converter.timing.delay)
                for x in (1 - 1e-6, _MARGIN)
            )
            for k in np.flatnonzero(edge * inside)[:1]:
                initial = states.named(map(_short, rest + _MARGIN * (starts[k] - rest)))
                yield f"edge_{number}", Scenario(initial=initial, duration=self._time(inside[k]))

    def steps(self) -> Iterator[tuple[str, Scenario]]:
        converter, parameters = self._converter, self._problem.parameters
        references = [name for name in parameters.names if converter.spec.is_reference(name)]
        together = {"reference": references} if converter.regulation.lone and references else {}
        alone = [name for name in converter.tracked.names if not together or name not in references]
        for name, moved in (together | {name: [name] for name in alone}).items():
            k, moves = parameters.names.index(moved[0]), np.isin(parameters.names, moved)
            shares = _SHARES * (_MARGIN if converter.general else 1)
            starts, ends = (
                self._nominal + np.outer(shares * (end[k] - self._nominal[k]), moves)
                for end in (parameters.low, parameters.high)
            )
            samples = self._after_step(starts, ends)
            for j in np.flatnonzero(samples)[:1]:
                first, last = np.clip(
                    [_short(starts[j, k]), _short(ends[j, k])],
                    parameters.low[k],
                    parameters.high[k],
                ).tolist()
                yield (
                    f"{name}_step",
                    self._moving(name, Waveform(start=first, to=last, at=self._at), samples[j]),
                )

    def pushes(self) -> Iterator[tuple[str, Scenario]]:
        converter, firmware = self._converter, self._converter.spec.firmware
        inputs, rest = converter.inputs, converter.dynamics.input
        if firmware.estimator == "kalman":
            sizes = _PUSH * np.minimum(inputs.high - rest, rest - inputs.low)
            waves = {
                name: Waveform(start=0.0, to=_short(size), at=self._at)
                for name, size in zip(inputs.names, sizes, strict=True)
            }
            yield "unmeasured_step", Scenario(disturbances=waves)

    def samples_from(self, states: np.ndarray, delay: float) -> np.ndarray:
        """`settles_from` each of these states, when the inputs are idle for the `delay`."""
        converter, points = self._converter, np.tile(self._nominal, (len(states), 1))
        points[:, : states.shape[1]] = converter.dynamics.sampled(delay).step(
            states, converter.idle_input
        )
        if last := self._problem.moving[states.shape[1] :]:
            points[:, last] = converter.idle_input
        return self._settles(points)

    def _after_step(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """`settles_from` the steady state of each start's constants, once they are the end's."""
        converter, problem = self._converter, self._problem
        parameters, size = problem.parameters, len(problem.model.state)
        first = homogeneous(parameters.scaled(starts))
        resting, inputs = (
            (first @ problem.resting.T)[:, :-1],
            first @ problem.target[problem.order :].T,
        )
        points = ends.copy()
        points[:, problem.moving] = parameters.physical(resting)[:, problem.moving]
        delayed = converter.tracked_dynamics.sampled(converter.timing.delay)
        points[:, :size] = delayed.step(points[:, :size], problem.inputs.physical(inputs))
        held = settles_from(self._teacher, problem, resting) == 1
        return held * self._settles(points)

    def _settles(self, points: np.ndarray) -> np.ndarray:
        """`settles_from`, if no constraint has been passed by the time that the MPC first acts."""
        problem, scaled = self._problem, self._problem.parameters.scaled(points)
        samples = settles_from(self._teacher, problem, scaled)
        for each in problem.conditions:
            if not (each.soft or each.has_inputs):
                excess = homogeneous(scaled) @ each.rows[:, len(problem.inputs) :].T
                samples *= excess.max(axis=1) <= 1e-9
        return samples

    def _moving(self, name: str, wave: Waveform, samples: int) -> Scenario:
        scenario = Scenario(duration=self._time(samples))
        if name == "reference":
            return scenario.replace(reference=wave)
        if self._converter.spec.is_reference(name):
            return scenario.replace(references={self._converter.regulated_by(name): wave})
        return scenario.replace(disturbances={name: wave})

    def _time(self, samples: int) -> float:
        settling = settling_samples(self._converter, self._teacher.loop_rate)
        return _short((samples + settling) * self._converter.timing.period)


def _short(value: float) -> float:
    return float(f"{value:.4g}")
