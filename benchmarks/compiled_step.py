"""A stored run's generated C, as a function from and to SI units."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evaluate.simulation.controllers import shipped
from evaluate.simulation.stored import StoredRun

Control = Callable[[np.ndarray], np.ndarray]


def compiled_step(folder: Path) -> Callable[[], Control]:
    """Gives freshly initialised steps. Each takes the step's inputs in their order."""
    stored = StoredRun(folder)
    controller, outputs = shipped(stored.exact_mpc, stored.step)[1], stored.step.outputs

    def start() -> Control:
        step = controller.start()
        return lambda values: outputs.physical(
            step(controller.inputs.codes(values))[: len(outputs)]
        )

    return start
