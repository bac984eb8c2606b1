"""An integer law's coefficients in SI units."""

import numpy as np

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


def _to_codes(law: TableLaw) -> np.ndarray:
    matrix = np.diag(np.append(1 / law.inputs.scale, 1))
    matrix[:-1, -1] = -law.inputs.offset / law.inputs.scale
    return matrix
