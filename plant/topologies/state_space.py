"""Any linear plant, given by its matrices."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from conf.errors import InputError
from conf.schema import Number
from conf.sections import Matrix, Name
from plant.circuit.modes import Plant
from plant.models.linear import LinearModel
from plant.models.tracking import is_reference
from plant.signals import Signals

Unit = Annotated[str | None, Field(pattern=r"^[A-Za-z][A-Za-z0-9/^]{0,11}$|^$")]


class StateSpace(Plant):
    """a x + b u + offset is dx/dt or, if `discrete`, the next x at the sample rate.

    `states` and `inputs` map names to units. `output` is the regulated state: the last by default.
    """

    states: dict[Name, Unit] = Field(min_length=1, max_length=8)
    inputs: dict[Name, Unit] = Field(min_length=1, max_length=4)
    a: Matrix
    b: Matrix
    offset: tuple[Number, ...] | None = None
    discrete: bool = False
    output: str | None = None

    @property
    def state_units(self) -> dict[str, str]:
        return {name: unit or "" for name, unit in self.states.items()}

    @property
    def input_units(self) -> dict[str, str]:
        return {name: unit or "" for name, unit in self.inputs.items()}

    @property
    def regulated(self) -> int:
        return list(self.states).index(self.output) if self.output else len(self.states) - 1

    def linearise(self, reference: float, limits: Signals) -> LinearModel:
        """The model around the equilibrium with the output on `reference`.

        Of several, the one nearest the middle of the `limits`, which are those of [x, u].
        """
        a, b, k = np.array(self.a), np.array(self.b).reshape(len(self.states), -1), self.regulated
        x, u = np.split(limits.centre, [len(a)])
        drift = a @ x + b @ u + np.array(self.offset or 0 * x) - self.discrete * x
        try:
            shift = LinearModel(a, b, x, u, self.discrete).balance(
                drift[:, None], k, np.array([reference - x[k]]), limits.half_range
            )
        except np.linalg.LinAlgError:
            problem = f"no constant input holds {limits.names[k]} at {reference:g}"
            raise InputError("reference", problem, "Check circuit.a and circuit.b.") from None
        x, u = np.split(limits.centre + shift[:, 0], [len(a)])
        return LinearModel(a, b, x, u, self.discrete)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        n, m = len(self.states), len(self.inputs)
        shapes = {"a": (self.a, n), "b": (self.b, m)}
        for name, (rows, width) in shapes.items():
            as_column = width == 1 and [len(row) for row in rows] == [n]
            if [len(row) for row in rows] != [width] * n and not as_column:
                raise ValueError(f"{name} has the wrong shape. Give {n} rows of {width} numbers.")
        if self.offset is not None and len(self.offset) != n:
            raise ValueError(f"offset has the wrong length. Give {n} numbers.")
        if self.output is not None and self.output not in self.states:
            raise ValueError(f"output is no state. Choose from: {', '.join(self.states)}.")
        names = [*self.states, *self.inputs]
        if len(set(names)) < len(names):
            raise ValueError("a name is used twice. Rename it.")
        for name in names:
            if is_reference(name) or name in [f"last_{each}" for each in self.inputs]:
                raise ValueError(f"{name} is the name of a parameter of the law. Rename it.")
        return self
