"""Any linear plant, given by its matrices."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from conf.errors import InputError, suggest
from conf.schema import Number
from conf.sections import Matrix, Name
from plant.circuit.modes import Plant
from plant.models.linear import LinearModel
from plant.models.steady_states import SteadyStates
from plant.models.tracking import is_reference
from plant.signals import Signals

Unit = Annotated[str | None, Field(pattern=r"^[A-Za-z][A-Za-z0-9/^]{0,11}$|^$")]


def _without_units(names: Any) -> Any:
    is_list = isinstance(names, list | tuple) and all(isinstance(x, str) for x in names)
    if is_list and len(set(names)) < len(names):
        raise ValueError("a name is used twice. Rename it.")
    return dict.fromkeys(names, "") if is_list else names


_Named = Annotated[dict[Name, Unit], BeforeValidator(_without_units)]


class StateSpace(Plant):
    """a x + b u + e w + offset is dx/dt or, if `discrete`, the next x at the sample rate.

    w are the measured `disturbances`, and the `outputs` are c x + d u. Each kind of signal maps
    names to units, and is numbered if left out. A lone reference is for `output`: by default the
    only output, or else the last state.
    """

    states: _Named = Field(min_length=1, max_length=8)
    inputs: _Named = Field(min_length=1, max_length=4)
    outputs: _Named | None = Field(None, min_length=1, max_length=16)
    disturbances: _Named | None = Field(None, min_length=1, max_length=4)
    a: Matrix
    b: Matrix
    c: Matrix | None = None
    d: Matrix | None = None
    e: Matrix | None = None
    offset: tuple[Number, ...] | None = None
    discrete: bool = False
    output: str | None = None

    @property
    def state_units(self) -> dict[str, str]:
        return _units(self.states)

    @property
    def input_units(self) -> dict[str, str]:
        return _units(self.inputs)

    @property
    def output_units(self) -> dict[str, str]:
        return _units(self.outputs)

    @property
    def disturbance_units(self) -> dict[str, str]:
        return _units(self.disturbances)

    @property
    def units(self) -> dict[str, str]:
        """Of every signal: [x, u, w], and then the outputs."""
        return self.state_units | self.input_units | self.disturbance_units | self.output_units

    @property
    def regulated(self) -> int:
        states = list(self.states)
        return states.index(self.output) if self.output in states else len(states) - 1

    def matrix(self, name: str) -> np.ndarray:
        """One of `a` to `e`. One that was left out is zero."""
        shape, given = self._shapes[name], getattr(self, name)
        return np.zeros(shape) if given is None or given == ((0,),) else np.reshape(given, shape)

    def row(self, signal: str, field: str) -> np.ndarray:
        """A signal as a function of [x, u, w]. The user named it in `field`."""
        if signal not in self.units:
            raise InputError(field, f"no signal is named {signal}", suggest(signal, self.units))
        outputs = np.hstack([self.matrix("c"), self.matrix("d")])
        outputs = np.pad(outputs, ((0, 0), (0, len(self.disturbance_units))))
        return np.asarray(
            np.vstack([np.eye(outputs.shape[1]), outputs])[[*self.units].index(signal)]
        )

    def steady_states(self, limits: Signals, rows: np.ndarray) -> SteadyStates:
        """`limits` are those of [x, u], and `rows` on [x, u, w] are the regulated signals."""
        x, u = np.split(limits.centre, [len(self.states)])
        model = LinearModel(self.matrix("a"), self.matrix("b"), x, u, self.discrete)
        offset = np.array(self.offset or np.zeros(len(self.states)))
        return SteadyStates(model, self.matrix("e"), offset, limits, rows)

    def linearise(self, reference: float, limits: Signals) -> LinearModel:
        """The model around the equilibrium with the regulated state on `reference`.

        Of several, the one nearest the middle of the `limits`, which are those of [x, u].
        """
        name = limits.names[self.regulated]
        steady = self.steady_states(limits, self.row(name, "reference")[None])
        return steady.around({name: reference}, np.zeros(len(self.disturbance_units)))

    @property
    def _shapes(self) -> dict[str, tuple[int, int]]:
        n, m, p = len(self.states), len(self.inputs), len(self.outputs or ())
        return {
            "a": (n, n),
            "b": (n, m),
            "c": (p, n),
            "d": (p, m),
            "e": (n, len(self.disturbances or ())),
        }

    @model_validator(mode="before")
    @classmethod
    def _numbered(cls, settings: Any) -> Any:
        if not isinstance(settings, Mapping):
            return settings
        (n, _), (p, _) = _size(settings.get("a")), _size(settings.get("c"))
        (b_rows, m), (e_rows, w) = _size(settings.get("b")), _size(settings.get("e"))
        counts = {
            ("states", "x"): n,
            ("inputs", "u"): 1 if b_rows == 1 < n else m,
            ("outputs", "y"): p,
            ("disturbances", "w"): 1 if e_rows == 1 < n else w,
        }
        numbered = {
            key: [f"{letter}{k + 1}" for k in range(count)]
            for (key, letter), count in counts.items()
            if count and settings.get(key) is None
        }
        return {**settings, **numbered}

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for name, (rows, width) in self._shapes.items():
            if (given := getattr(self, name)) is None:
                if rows * width and name != "d":
                    remedy = f"Give {rows} rows of {width} numbers."
                    raise InputError(f"circuit.{name}", "missing", remedy)
            elif not rows:
                raise InputError("circuit.c", "missing, though d is given", "Give both.")
            elif (widths := [*map(len, given)]) != [width] * rows:
                as_column = width == 1 and widths == [rows]
                if not as_column and (name, given) != ("d", ((0,),)):
                    raise ValueError(
                        f"{name} has the wrong shape. Give {rows} rows of {width} numbers."
                    )
        if self.offset is not None and len(self.offset) != len(self.states):
            raise ValueError(f"offset has the wrong length. Give {len(self.states)} numbers.")
        if self.output not in (None, *(choices := [*self.states, *self.output_units])):
            raise ValueError(f"output is no state or output. Choose from: {', '.join(choices)}.")
        names = [*self.states, *self.inputs, *self.disturbance_units, *self.output_units]
        if len(set(names)) < len(names):
            raise ValueError("a name is used twice. Rename it.")
        for name in names:
            if is_reference(name) or name in [f"last_{each}" for each in self.inputs]:
                raise ValueError(f"{name} is the name of a parameter of the law. Rename it.")
        return self


def _units(signals: Mapping[str, str | None] | None) -> dict[str, str]:
    return {name: unit or "" for name, unit in (signals or {}).items()}


def _size(matrix: object) -> tuple[int, int]:
    """Its rows and its columns, before it has been checked."""
    if not isinstance(matrix, list | tuple):
        return (0, 0) if matrix is None else (1, 1)
    nested = matrix and isinstance(matrix[0], list | tuple)
    return (len(matrix), len(matrix[0])) if nested else (1, len(matrix))
