"""The settled-state integrator."""

from collections.abc import Sequence

import numpy as np

from data_gen.mpc import MpcProblem
from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.expressions import Expression, Sum, any_of, apply, not_
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder
from firmware.plain.observer import exactly
from plant.converter import Converter
from plant.models.linear import integral_gain, spectral_radius

_TIME_CONSTANTS = 4
"""The loop counts as settled after this long clear of the limits."""

_TRIM_BITS = 22


class Integrator:
    """Removes the offset of a wrong model, by trimming the output that the law sees."""

    def __init__(
        self, builder: TaskBuilder, converter: Converter, problem: MpcProblem, local_law: np.ndarray
    ) -> None:
        self._builder, self._converter = builder, converter
        moving, count, output = problem.moving, len(problem.inputs), converter.output
        feedback = problem.dynamics[moving, :count] @ local_law[:, moving]
        loop = problem.dynamics[moving, count:][:, moving] + feedback
        self._gain = integral_gain(loop, -feedback[:, output], output)
        self._wait = int(min(np.ceil(_TIME_CONSTANTS / (1 - spectral_radius(loop))), 2**20))
        scale = converter.states.half_range[output] * 2.0 ** (1 - _TRIM_BITS)
        form, reach = Format(scale, 0.0, converter.states.units[output]), 2**_TRIM_BITS
        self._trim = builder.cell("trim", form, (-reach, reach - 1), "the integrator")
        remark = f"samples clear of the limits; settled from {self._wait}"
        self._calm = builder.counter("calm", 2 * self._wait, remark)

    def trimmed(self, states: Sequence[Fixed]) -> list[Fixed]:
        """The states as the law is to see them."""
        trim, k, seen = self._trim, self._converter.output, list(states)
        coarse = Fixed(apply("shift", trim.value, 7), Format(trim.format.scale * 2**7))
        seen[k] = self._builder.let("trimmed", exactly(Linear.of(seen[k]) - coarse, seen[k].format))
        return seen

    def integrate(self, error: Linear, wanted: Sequence[Fixed], outside: Expression) -> None:
        """`error` is the output less its reference. `outside` is 1 under the fall-back law."""
        builder, inputs = self._builder, self._converter.inputs
        builder.heading("Integrate once settled, and never while pushing against a limit.")
        at_top = (not_(u.below(x)) for u, x in zip(wanted, inputs.high, strict=True))
        at_bottom = [not_(u.above(x)) for u, x in zip(wanted, inputs.low, strict=True)]
        held = builder.name("held", any_of([outside, *at_top]))
        with builder.when(not_(any_of([held, *at_bottom, self._calm.below(self._wait)]))):
            change = exactly(-self._gain * error, self._trim.format)
            builder.store(self._trim, Sum(((1, self._trim.value), (1, change.value))))
        # Noise may touch a limit now and then, so a touch only sets the count back a little.
        builder.store(self._calm, Sum(((1, self._calm.value), (-5, held)), 1))
