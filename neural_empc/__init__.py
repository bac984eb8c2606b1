"""From a DC-DC converter's circuit values to a certified integer predictive controller.

    import neural_empc

    run = neural_empc.train("buck_stm32", {"network.size": 3}, tolerance=0.005)
    run.summary["error"]["max"], run.control(i_l=0.05, v_out=4.8)

The names below are the public Python interface. The other packages are the pipeline's stages.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import neural_empc_path

try:
    from conf.errors import EmpcError, InputError, SolverError
except ImportError:
    neural_empc_path.explain_shadows()
    raise

if TYPE_CHECKING:
    from neural_empc.runs import Run, compare, train

__all__ = ["EmpcError", "InputError", "Run", "SolverError", "compare", "train"]


def __getattr__(name: str) -> Any:
    """The pipeline loads on first use, so that the command's help is quick."""
    if name not in (*__all__, "runs"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        runs = import_module("neural_empc.runs")
    except (ImportError, AttributeError):
        neural_empc_path.explain_shadows()
        raise
    return runs if name == "runs" else getattr(runs, name)


def __dir__() -> list[str]:
    return __all__
