"""The networks that a run has trained, cut or been given, and the integer laws that they make."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from compress.design import Design
from compress.networks.forms import (
    Network,
    float_outputs,
    has_qp_layer,
    rounded_weights,
    tuned_weights,
)
from compress.networks.network_law import NetworkLaw
from conf.quantities import format_bound
from conf.spec import Spec
from data_gen.exact_mpc import ExactMpc
from evaluate.frontier.ratings import Rating, quick_error, rate
from evaluate.proofs.worst_error import WorstError

Family = Literal["qp_layer", "cut", "relu", "grid", "exact", "yours"]

_QUICK_TABLE = 30
"""Parameters times a layer's units with constraints. Beyond this, its regions are slow to merge."""


@dataclass(frozen=True, eq=False)
class IntegerWeights:
    """A network as the integer law that evaluates it unit by unit."""

    candidate: "Candidate"
    law: NetworkLaw
    error: WorstError

    def describe(self, bits: int) -> str:
        network, error = self.candidate.network, self.error
        kind = "A network with a QP layer" if has_qp_layer(network) else "A ReLU network"
        basis = "certified" if error.method == "exact" else "the largest found in samples, no bound"
        return (
            f"{kind} of {network.size} units, in {self.law.table_bytes:,} bytes with weights of "
            f"{bits} bits. Its worst error against the exact MPC, at feasible codes in range, is "
            f"{format_bound(error.bound)} ({basis})."
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    """`curve` is its RMS error at each step of its training, in the inputs' own unit.

    What is measured of it is remembered for each word length, and comes back from a worker too.
    """

    family: Family
    network: Network
    curve: Sequence[float] = ()
    _ratings: dict[Hashable, Rating] = field(default_factory=dict, repr=False)
    _weights: dict[Hashable, IntegerWeights] = field(default_factory=dict, repr=False)

    def is_of(self, network: Network | None) -> bool:
        own, other = self.network.to_arrays(), network.to_arrays() if network else {}
        return own.keys() == other.keys() and all(np.array_equal(own[k], other[k]) for k in own)

    def rating(self, exact_mpc: ExactMpc) -> Rating:
        """Of its table if that is quick to make, and else of its weights."""
        if (key := _word(exact_mpc.spec)) not in self._ratings:
            inputs, outputs = len(exact_mpc.teacher.parameters), len(exact_mpc.teacher.inputs)
            quick = inputs * (self.network.size - outputs) <= _QUICK_TABLE
            if has_qp_layer(self.network) and quick:
                plain = exact_mpc.with_spec(exact_mpc.spec.replace(form="auto"))
                self._ratings[key] = rate(Design.of(plain, self.network).law, exact_mpc)
            else:
                weights = self.weights(exact_mpc)
                self._ratings[key] = rate(weights.law, exact_mpc, weights.error)
        return self._ratings[key]

    def remember(self, rating: Rating, exact_mpc: ExactMpc) -> None:
        """Of a law that a longer search has made of it."""
        self._ratings[_word(exact_mpc.spec)] = rating

    def weights(self, exact_mpc: ExactMpc) -> IntegerWeights:
        if (key := _word(exact_mpc.spec)) not in self._weights:
            law = tuned_weights(rounded_weights(self.network, exact_mpc), self.network, exact_mpc)
            self._weights[key] = IntegerWeights(self, law, quick_error(law, exact_mpc))
        return self._weights[key]


def best_weights(candidates: Sequence[Candidate], exact_mpc: ExactMpc) -> IntegerWeights | None:
    """Of the trained networks, the one whose own integers have the least worst error."""

    def seen(candidate: Candidate) -> float:
        gaps = np.abs(float_outputs(candidate.network, data.points) - data.targets)
        return float((gaps * exact_mpc.teacher.inputs.half_range).max())

    data, best = exact_mpc.test[:2_000], None
    errors = {each: seen(each) for each in candidates if each.family != "cut"}
    for candidate in sorted(errors, key=errors.__getitem__):
        # Rounding does not make up for what a network already misses.
        if best is None or errors[candidate] < best.error.bound:
            own = candidate.weights(exact_mpc)
            best = own if best is None or own.error.bound < best.error.bound else best
    return best


def _word(spec: Spec) -> Hashable:
    return spec.weight_bits, spec.fraction_bits, spec.table_budget
