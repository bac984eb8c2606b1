"""A deep ReLU network: of the spec's widths, or else widened until it is well within tolerance.

A smooth law, such as that of one-step MPC, takes far fewer weights in two layers than in one.
"""

from itertools import pairwise

from compress.design import Design
from compress.networks.onnx_reader import too_large
from conf.display.progress import Report
from conf.execution.deadline import until_expired
from conf.sections import MAX_WEIGHTS
from data_gen.truth import Truth
from evaluate.frontier.choice import overload
from evaluate.history import SizeTrial
from evaluate.judging import shortfall
from training.relu.deep_fitting import DeepFitter
from training.slopes import GOOD_SLOPES, slope_error

_WIDTHS = (8, 6), (8, 6), (10, 8), (10, 8), (14, 10), (14, 10), (20, 14), (28, 20)
"""A small network is tried twice, as much depends on its starts."""

_GOAL = 0.8
"""Of the tolerance, so that no verdict hangs on the last bits of floating point."""


def of_given_widths(truth: Truth, report: Report) -> tuple[Design, list[SizeTrial]]:
    teacher, hidden = truth.teacher, truth.spec.network.hidden or ()
    widths = len(teacher.parameters), *hidden, len(teacher.inputs)
    if sum((before + 1) * after for before, after in pairwise(widths)) > MAX_WEIGHTS:
        raise too_large("network.hidden")
    fit = DeepFitter(truth, report).by_adam(hidden)
    return Design.of(truth, fit.network), [SizeTrial(fit.network.size, fit.error, fit.curve)]


def widened(truth: Truth, report: Report) -> tuple[Design, list[SizeTrial]]:
    """The first network with room to spare and the teacher's slopes near rest, or the closest."""
    fitter, goal = DeepFitter(truth, report), _GOAL * truth.spec.tolerance
    found: list[tuple[tuple[float, float], Design, SizeTrial]] = []
    for hidden in until_expired(_WIDTHS):
        fit = fitter.thorough(hidden)
        design = Design.of(truth, fit.network)
        if found and overload(design.law, truth.spec) > 1:
            break
        error = shortfall(design.law, truth) if fit.error <= goal else fit.error
        misses = max(error / goal, 1), max(slope_error(fit.network, truth) / GOOD_SLOPES, 1)
        found.append((misses, design, SizeTrial(fit.network.size, fit.error, fit.curve)))
        # If rounding alone breaks the tolerance, a larger network will not mend it.
        if misses == (1, 1) or (fit.error < goal / 4 and error > goal):
            break
    _, design, last = min(found, key=lambda each: each[0])
    smaller = {trial.size: trial for _, _, trial in found if trial.size < last.size}
    return design, [*smaller.values(), last]
