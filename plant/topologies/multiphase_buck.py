"""Interleaved synchronous buck phases on one output, with separate or coupled inductors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import block_diag

from conf.schema import Count, in_units
from plant.circuit.modes import Circuit, Mode


class MultiphaseBuck(Circuit):
    """Each phase has `inductance`. Their sum flows through `filter_inductance`.

    With `currents: modes` the controller sees the mean current `i_cm`, and each phase's excess
    over it, `i_dm1` and so on, for all phases but the last.
    """

    phases: Count = Field(2, ge=2, le=4)
    mutual_inductance: Annotated[float, in_units("H")] = 0.0
    filter_inductance: Annotated[float, in_units("H")] = Field(0.0, ge=0)
    currents: Literal["phases", "modes"] = "phases"

    @property
    def state_units(self) -> dict[str, str]:
        names = [f"i_l{k}" for k in self._numbers]
        if self.currents == "modes":
            names = [*(f"i_dm{k}" for k in self._numbers[:-1]), "i_cm"]
        return dict.fromkeys(names, "A") | {"v_out": "V"}

    @property
    def input_units(self) -> dict[str, str]:
        return {f"duty{k}": "" for k in self._numbers}

    @property
    def inductances(self) -> np.ndarray:
        shared = self.mutual_inductance + self.filter_inductance
        return (self.inductance - self.mutual_inductance) * np.eye(self.phases) + shared

    def mode(self, on: Sequence[bool]) -> Mode:
        ones = np.ones(self.phases)
        mode = self._inductors_feeding_output(
            resistance=(self.inductor_resistance + self.switch_resistance) * ones,
            drive=np.column_stack([on, 0 * ones]),
            feed=ones,
        )
        if self.currents == "phases":
            return mode
        to_modes = np.vstack([(np.eye(self.phases) - 1 / self.phases)[:-1], ones / self.phases])
        return replace(mode, c=block_diag(to_modes, 1) @ mode.c)

    def varied(self, factors: Mapping[str, float]) -> Self:
        """The windings share a core, so their mutual inductance is off as their own is."""
        return super().varied({"mutual_inductance": factors.get("inductance", 1), **factors})

    def wiring(self) -> list[tuple[str, str, str]]:
        return [
            part
            for k in self._numbers
            for part in (
                (f"on{k}", "in", f"sw{k}"),
                (f"off{k}", f"sw{k}", "0"),
                (f"inductor{k}", f"sw{k}", "out"),
            )
        ]

    @property
    def _numbers(self) -> range:
        return range(1, self.phases + 1)

    @model_validator(mode="after")
    def _stores_energy(self) -> Self:
        if np.linalg.eigvalsh(self.inductances)[0] <= 1e-6 * self.inductance:
            raise ValueError(
                "with this mutual_inductance some currents meet no inductance. "
                "Weaken the coupling, or add filter_inductance."
            )
        return self
