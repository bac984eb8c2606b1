"""The settled-state integrator."""

import numpy as np

from data_gen.mpc import MpcProblem
from firmware.ir.arithmetic import Builder, Fixed, Format, affine, any_of, apply
from firmware.ir.program import Expression, Sum
from plant.converter import Converter
from plant.models.linear import integral_gain, spectral_radius

_TIME_CONSTANTS = 4
"""The loop counts as settled after this long clear of the limits."""

_TRIM_BITS = 22


class Integrator:
    """Removes the offset of a wrong load or input voltage, by trimming the states the law sees.

    Another load needs another current at the same voltage, so the trim shifts the currents. The law
    then stays in its linear region, however large the step. A plant without currents has its output
    shifted instead.
    """

    def __init__(
        self, builder: Builder, converter: Converter, problem: MpcProblem, local_law: np.ndarray
    ) -> None:
        self._builder, self._converter = builder, converter
        n, count, states = problem.order, len(problem.inputs), converter.states
        direction = np.eye(n)[converter.output]
        if converter.circuit:
            direction = np.append(converter.dynamics.state[:-1], 0) / states.half_range
        direction /= np.abs(direction).max()
        feedback = problem.dynamics[:n, :count] @ local_law[:, :n]
        loop = problem.dynamics[:n, count : count + n] + feedback
        gain = integral_gain(loop, -feedback @ direction, converter.output)
        self._gain = gain / states.half_range[converter.output]
        self._shifts = direction * states.half_range
        self._wait = int(min(np.ceil(_TIME_CONSTANTS / (1 - spectral_radius(loop))), 2**20))
        form, reach = Format(2.0 ** (1 - _TRIM_BITS)), 2**_TRIM_BITS
        self._trim = builder.cell("trim", form, -reach, reach - 1, 0, "the integrator")
        remark = f"samples clear of the limits; settled from {self._wait}"
        self._calm = builder.cell("calm", Format(1), 0, 2 * self._wait, 0, remark)

    def trimmed(self, states: list[Fixed]) -> list[Fixed]:
        """The states as the law is to see them."""
        builder, seen = self._builder, []
        builder.heading("Show the law the states as they would be at the nominal load.")
        trim, names = self._trim, self._converter.states.names
        coarse = Fixed(apply("shift", trim.value, 7), Format(trim.format.scale * 2**7))
        coarse = builder.let("trim_now", coarse)
        for name, state, shift in zip(names, states, self._shifts, strict=True):
            terms = [(1, state), (-shift * (abs(shift) > 1e-9), coarse)]
            seen.append(builder.let(f"{name}_seen", affine(terms, 0, state.format)))
        return seen

    def integrate(
        self, output: Fixed, reference: Fixed, wanted: list[Fixed], limited: Expression
    ) -> None:
        """Update the trim. `limited` is 1 at a current limit, and under the fall-back law."""
        builder, inputs = self._builder, self._converter.inputs
        builder.heading(
            "Integrate the error once settled, and never while pushing against a limit."
        )
        at_top = [
            apply("less", u.format.nearest(high) - 1, u.value)
            for u, high in zip(wanted, inputs.high, strict=True)
        ]
        at_bottom = [
            apply("less", u.value, u.format.nearest(low) + 1)
            for u, low in zip(wanted, inputs.low, strict=True)
        ]
        held = builder.name("held", any_of([limited, *at_top]))
        # Noise may touch a limit now and then, so a touch only sets the count back a little.
        builder.store(self._calm, Sum(((1, self._calm.value), (-5, held)), 1))
        idle = any_of([held, *at_bottom, apply("less", self._calm.value, self._wait)])
        increment = affine([(self._gain, reference), (-self._gain, output)], 0, self._trim.format)
        change = apply("choose", idle, 0, increment.value)
        builder.store(self._trim, Sum(((1, self._trim.value), (1, change))))
