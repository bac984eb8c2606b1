"""An integer law's coefficients in SI units."""

import numpy as np

from compress.integer_law import IntegerLaw
from compress.relu import Relus
from compress.relu_law import ReluLaw
from compress.table_law import TableLaw, Tree


def physical_pieces(law: TableLaw, output: int) -> np.ndarray:
    """Each piece of an output, as an affine function from and to physical values."""
    signal = law.outputs.signals[output]
    pieces = signal.scale * law.channels[output].unrounded_pieces @ _to_codes(law)
    pieces[:, -1] += signal.offset
    return pieces


def physical_tests(law: TableLaw, tree: Tree) -> np.ndarray:
    """Each node's test as an affine function of physical inputs, about as steep as one code."""
    tests = tree.tests.astype(float)
    tests[:, -1] += 0.5
    return tests / np.abs(tests[:, :-1]).max(axis=1, keepdims=True, initial=1) @ _to_codes(law)


def physical_layer(law: ReluLaw) -> Relus:
    """From and to physical values, before the clip. A unit is counted in its own codes."""
    real, scale = law.real, law.outputs.scale[:, None]
    direct = scale * real.direct @ _to_codes(law)
    direct[:, -1] += law.outputs.offset
    return Relus(real.hinges @ _to_codes(law), scale * real.gains, direct)


def _to_codes(law: IntegerLaw) -> np.ndarray:
    matrix = np.diag(np.append(1 / law.inputs.scale, 1))
    matrix[:-1, -1] = -law.inputs.offset / law.inputs.scale
    return matrix
