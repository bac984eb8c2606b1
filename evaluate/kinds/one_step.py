"""One-step MPC has no weights to show."""

from conf.sections import OneStep
from evaluate.kinds import linear
from plant.converter import Converter


class Kind(linear.Kind):
    def cost(self, converter: Converter) -> dict[str, str]:
        return {"Controller": f"one-step MPC, {(converter.spec.one_step or OneStep()).method}"}
