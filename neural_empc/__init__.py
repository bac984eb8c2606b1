"""From a DC-DC converter's circuit values to a certified integer predictive controller.

    import neural_empc

    run = neural_empc.train("buck_stm32", {"network.size": 3}, tolerance=0.005)
    run.summary["error"]["max"], run.control(i_l=0.05, v_out=4.8)

The names below are the public Python interface. The other packages are the pipeline's stages.
"""

from conf.errors import EmpcError, InputError, SolverError
from neural_empc.runs import Run, compare, train

__all__ = ["EmpcError", "InputError", "Run", "SolverError", "compare", "train"]
