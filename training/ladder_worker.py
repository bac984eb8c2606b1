"""The worker that trains the ladder. It loads torch while the run is still posing its MPC."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module

from conf.execution.worker import Submit, warm_worker
from conf.spec import Spec
from plant.kinds import kind_of


def has_ladder(spec: Spec) -> bool:
    """Whether other networks are trained to compare with.

    Not if the spec gives a layer. Nor for a switch decision, where every miss is an error of 1.
    """
    options = spec.network
    wanted = options.is_open or bool(options.file or options.hidden)
    return wanted and spec.deploy != "exact" and kind_of(spec).modulated


def ladder_worker(spec: Spec) -> AbstractContextManager[Submit]:
    return warm_worker(_load) if has_ladder(spec) else nullcontext(cache)


def _load() -> None:
    import_module("training.optimizers")
    import_module("training.ladder")
