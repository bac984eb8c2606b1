"""A stored run's generated C, as a function from and to SI units."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import Controller
from evaluate.simulation.stored import StoredRun
from plant.signals import Port

Control = Callable[[np.ndarray], np.ndarray]


def compiled_step(folder: Path) -> Callable[[], Control]:
    stored = StoredRun(folder)
    return in_si_units(shipped(stored.exact_mpc, stored.step)[1], stored.step.outputs)


def in_si_units(controller: Controller, outputs: Port) -> Callable[[], Control]:
    """Gives freshly initialised steps. Each takes the step's inputs in their order."""

    def start() -> Control:
        step = controller.start()
        return lambda values: outputs.physical(
            step(controller.inputs.codes(values))[: len(outputs)]
        )

    return start
