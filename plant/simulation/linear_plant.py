"""A plant of matrices in a scenario: what drives it, and how it moves from sample to sample."""

from dataclasses import dataclass

import numpy as np

from plant.converter import Converter
from plant.scenarios.schedules import Schedule


@dataclass(frozen=True, eq=False)
class Course:
    """For each sample of a scenario: the law's tracked parameters, and an unmeasured disturbance.

    That adds to each state's slope, or in a discrete model to its next value.
    """

    tracked: np.ndarray
    unmeasured: np.ndarray
    steady: np.ndarray
    """The [x, u, w] at which those parameters would have it rest."""

    @classmethod
    def of(cls, converter: Converter, plan: Schedule) -> "Course":
        def given(key: str, nominal: float = 0.0) -> np.ndarray:
            return plan.courses.get(key, np.full(len(plan.reference), nominal))

        tracked, count = converter.tracked, len(converter.states)
        values = np.empty((len(plan.reference), len(tracked)))
        for k, name in enumerate(tracked.names):
            nominal = converter.tracked_dynamics.state[count + k]
            if not converter.spec.is_reference(name):
                values[:, k] = given(f"disturbances.{name}", nominal)
            elif converter.regulation.lone:
                values[:, k] = plan.reference
            else:
                values[:, k] = given(f"references.{converter.regulated_by(name)}", nominal)
        pushes = [given(f"disturbances.{x}") for x in (converter.states + converter.inputs).names]
        unmeasured = np.column_stack(pushes) @ np.vstack([np.eye(count), converter.dynamics.b.T])
        return cls(
            values, unmeasured, values @ converter.at_rest[:, :-1].T + converter.at_rest[:, -1]
        )

    def first_state(self, converter: Converter, plan: Schedule) -> np.ndarray:
        if plan.initial is not None:
            return plan.initial
        if plan.from_rest:
            return converter.start_up * (not plan.discharged)
        return self.steady[0, : len(converter.states)]

    def is_idle(self, converter: Converter, plan: Schedule) -> bool:
        """Whether it starts at rest, and nothing then moves it."""
        count = len(converter.states)
        away = (
            self.first_state(converter, plan) - self.steady[0, :count]
        ) / converter.states.half_range
        moves = np.ptp(self.tracked, axis=0).any() or self.unmeasured.any()
        return not moves and bool(np.abs(away).max() < 1e-3)


class LinearPlant:
    """`acting` has [x, u, w] at each moment when an input began to act."""

    def __init__(self, converter: Converter, state: np.ndarray) -> None:
        timing, count = converter.timing, len(state)
        nominal = converter.tracked_dynamics.state[count:]
        effects = np.hstack([converter.tracked_dynamics.a[:count, count:], np.eye(count)])
        model = converter.dynamics.with_constants(effects, np.pad(nominal, (0, count)))
        self._legs = [model.sampled(x) for x in (timing.delay, timing.period - timing.delay)]
        self._port, self._measured = converter.pwm, len(converter.regulation.disturbances)
        self.state, self.acting = np.array(state, float), list[np.ndarray]()

    def run(
        self, before: np.ndarray, after: np.ndarray, tracked: np.ndarray, unmeasured: np.ndarray
    ) -> np.ndarray:
        """One sample, in which the compare values change once the delay is over."""
        old, new, count = self._port.physical(before), self._port.physical(after), len(self.state)
        x = self._legs[0].step(np.concatenate([self.state, tracked, unmeasured]), old)
        self.acting.append(
            np.concatenate([x[:count], new, tracked[len(tracked) - self._measured :]])
        )
        self.state = self._legs[1].step(x, new)[:count]
        return self.state
