"""A deep ReLU network: of the spec's widths, or else widened until it is well within tolerance.

A smooth law, such as that of one-step MPC, takes far fewer weights in two layers than in one.
"""

from itertools import pairwise

from compress.design import Design
from compress.networks.onnx_reader import too_large
from conf.display.progress import Report
from conf.execution.deadline import until_expired
from conf.sections import MAX_WEIGHTS
from data_gen.exact_mpc import ExactMpc
from evaluate.frontier.choice import overload
from evaluate.history import SizeTrial
from evaluate.judging import shortfall
from training.relu.deep_fitting import DeepFitter
from training.slopes import GOOD_SLOPES, slope_error

_WIDTHS = (8, 6), (8, 6), (10, 8), (10, 8), (14, 10), (14, 10), (20, 14), (28, 20)
"""A small network is tried twice, as much depends on its starts."""

_GOAL = 0.8
"""Of the tolerance, so that no verdict hangs on the last bits of floating point."""


def of_given_widths(exact_mpc: ExactMpc, report: Report) -> tuple[Design, list[SizeTrial]]:
    teacher, hidden = exact_mpc.teacher, exact_mpc.spec.network.hidden or ()
    widths = len(teacher.parameters), *hidden, len(teacher.inputs)
    if sum((before + 1) * after for before, after in pairwise(widths)) > MAX_WEIGHTS:
        raise too_large("network.hidden")
    fit = DeepFitter(exact_mpc, report).by_adam(hidden)
    return Design.of(exact_mpc, fit.network), [SizeTrial(fit.network.size, fit.error, fit.curve)]


def widened(exact_mpc: ExactMpc, report: Report) -> tuple[Design, list[SizeTrial]]:
    """The first network with room to spare and the teacher's slopes near rest, or the closest."""
    fitter, goal = DeepFitter(exact_mpc, report), _GOAL * exact_mpc.spec.tolerance
    found: list[tuple[tuple[float, float], Design, SizeTrial]] = []
    for hidden in until_expired(_WIDTHS):
        fit = fitter.thorough(hidden)
        design = Design.of(exact_mpc, fit.network)
        if found and overload(design.law, exact_mpc.spec) > 1:
            break
        error = shortfall(design.law, exact_mpc) if fit.error <= goal else fit.error
        misses = max(error / goal, 1), max(slope_error(fit.network, exact_mpc) / GOOD_SLOPES, 1)
        found.append((misses, design, SizeTrial(fit.network.size, fit.error, fit.curve)))
        # If rounding alone breaks the tolerance, a larger network will not help.
        if misses == (1, 1) or (fit.error < goal / 4 and error > goal):
            break
    _, design, last = min(found, key=lambda each: each[0])
    smaller = {trial.size: trial for _, _, trial in found if trial.size < last.size}
    return design, [*smaller.values(), last]
