"""The forms of network that a run can hold, and the integer law that keeps each one's weights."""

from collections.abc import Mapping
from typing import TypeGuard

import numpy as np

from compress.networks.deep_law import quantise_perceptron
from compress.networks.fine_tuning import fine_tune
from compress.networks.network_law import NetworkLaw
from compress.networks.perceptron import Perceptron
from compress.networks.qp_layer import Weights
from compress.networks.relu import Relus, is_relu
from compress.networks.relu_law import quantise_relus
from compress.networks.solver_law import quantise_network
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.solvers.qp import QpSolver

Network = Weights | Perceptron

SHORT = 12
"""Weights of this many bits or more round so finely that tuning them gains nothing."""

_SAMPLES = 1_500


def network_from_arrays(arrays: Mapping[str, np.ndarray], inputs: int, outputs: int) -> Network:
    """The reverse of `to_arrays`. Raises ValueError or KeyError if they are malformed."""
    return (Weights if "H" in arrays else Perceptron).from_arrays(arrays, inputs, outputs)


def has_qp_layer(network: Network | None) -> TypeGuard[Weights]:
    return isinstance(network, Weights) and not is_relu(network)


def float_outputs(network: Network, points: np.ndarray) -> np.ndarray:
    """Before any rounding, from and to scaled signals."""
    if isinstance(network, Perceptron):
        return network(points)
    if is_relu(network):
        return Relus.of(network)(points)
    everywhere = Polyhedron.cube(points.shape[1]).grown(1)
    return QpSolver(network.as_qp(everywhere)).outputs(points)[0].clip(-1, 1)


def rounded_weights(network: Network, exact_mpc: ExactMpc) -> NetworkLaw:
    """The integer law that evaluates the network itself, at the spec's word length."""
    if isinstance(network, Perceptron):
        return quantise_perceptron(network, exact_mpc)
    if is_relu(network):
        return quantise_relus(Relus.of(network), exact_mpc)
    return quantise_network(network, exact_mpc)


def tuned_weights(law: NetworkLaw, network: Network, exact_mpc: ExactMpc) -> NetworkLaw:
    """At a short word, the law fine-tuned to follow the network that it was rounded from."""
    teacher, bits = exact_mpc.teacher, exact_mpc.spec.weight_bits
    if bits >= SHORT:
        return law
    points = exact_mpc.train.points[:: 1 + len(exact_mpc.train) // _SAMPLES]
    points = np.vstack([teacher.equilibrium[0], points])
    codes = law.inputs.codes(teacher.parameters.physical(points))
    outputs = float_outputs(network, teacher.parameters.scaled(law.inputs.physical(codes)))
    return fine_tune(law, codes, (outputs + 1) * law.outputs.max / 2, bits)
