"""An integer law's coefficients in SI units."""

import numpy as np

from compress.networks.deep_law import DeepLaw
from compress.networks.perceptron import Perceptron
from compress.networks.relu import Relus
from compress.networks.relu_law import ReluLaw
from compress.tables.table_law import TableLaw, Tree
from plant.signals import Port


def physical_pieces(law: TableLaw, output: int) -> np.ndarray:
    """Each piece of an output, as an affine function from and to physical values."""
    signal = law.outputs.signals[output]
    pieces = signal.scale * law.channels[output].unrounded_pieces @ _to_codes(law.inputs)
    pieces[:, -1] += signal.offset
    return pieces


def physical_tests(law: TableLaw, tree: Tree) -> np.ndarray:
    """Each node's test as an affine function of physical inputs, about as steep as one code."""
    tests = tree.tests.astype(float)
    tests[:, -1] += 0.5
    return (
        tests / np.abs(tests[:, :-1]).max(axis=1, keepdims=True, initial=1) @ _to_codes(law.inputs)
    )


def physical_layer(law: ReluLaw) -> Relus:
    """From and to physical values, before the clip. A unit is counted in its own codes."""
    real, scale = law.real, law.outputs.scale[:, None]
    direct = scale * real.direct @ _to_codes(law.inputs)
    direct[:, -1] += law.outputs.offset
    return Relus(real.hinges @ _to_codes(law.inputs), scale * real.gains, direct)


def physical_network(law: DeepLaw) -> Perceptron:
    """From and to physical values, before the clip. A unit is counted in its own codes."""
    return law.real.between(_to_codes(law.inputs), np.linalg.inv(_to_codes(law.outputs)))


def _to_codes(port: Port) -> np.ndarray:
    matrix = np.diag(np.append(1 / port.scale, 1))
    matrix[:-1, -1] = -port.offset / port.scale
    return matrix
