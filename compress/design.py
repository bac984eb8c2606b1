"""A design: the integers that ship, and the network that they came from."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from compress.integer_law import IntegerLaw
from compress.networks.deep_law import DeepLaw
from compress.networks.forms import Network, has_qp_layer, network_from_arrays, rounded_weights
from compress.networks.perceptron import Perceptron
from compress.networks.qp_layer import MAX_REGIONS, Weights
from compress.networks.relu import is_relu
from compress.networks.relu_law import ReluLaw
from compress.networks.solver_law import SolverLaw
from compress.quantise import quantise
from compress.tables.merging import ScalarLaw, simplify
from compress.tables.table_law import TableLaw
from compress.unmerged import unmerged_min_max
from conf.errors import InputError, SolverError
from conf.runs.folder import json_bytes, pack, reading, unpack
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.pwa import PwaLaw
from plant.matrices.joint_limit import JointLimit
from plant.signals import Encoding, Port

NETWORK, LAW = "network.npz", "law.json"


@dataclass(frozen=True, eq=False)
class Design:
    """`network` is None if the law is the merged exact one."""

    law: IntegerLaw
    network: Network | None

    @classmethod
    def of(cls, exact_mpc: ExactMpc, network: Network | None, *, slack: float = 0.0) -> "Design":
        """Quantise a network, or else the exact law.

        A ReLU network ships as its weights. Another network becomes a table if that fits
        `table_budget`, and a fixed-step solver if not. A tree may give up `slack` to be smaller.
        """
        spec = exact_mpc.spec
        if network is None:
            if exact_mpc.law is None or spec.form == "solver":
                remedy = "Use deploy=network, or an explicit law in a form that is a table."
                raise InputError("deploy", "there is no exact table to ship", remedy)
            if ships_unmerged(exact_mpc):
                return cls(unmerged_min_max(exact_mpc), None)
            return cls(tabulate(exact_mpc.law, exact_mpc), None)
        if isinstance(network, Perceptron):
            return cls(rounded_weights(network, exact_mpc), network)
        if spec.form in ("tree", "min_max"):
            return cls(_table(network, exact_mpc, None, slack), network)
        if spec.form == "auto" and not is_relu(network):
            with suppress(SolverError):
                law = _table(network, exact_mpc, spec.table_budget, slack)
                if law.table_bytes <= spec.table_budget:
                    return cls(law, network)
        return cls(rounded_weights(network, exact_mpc), network)

    @property
    def cost(self) -> int:
        """What designs are compared by: the law's bytes times its operations."""
        return self.law.table_bytes * self.law.operations

    def files(self) -> dict[str, bytes]:
        """What a run folder stores of it."""
        network = {} if self.network is None else {NETWORK: pack(self.network.to_arrays())}
        return network | {LAW: json_bytes(self.law.to_json())}

    @classmethod
    def load(cls, folder: Path, exact_mpc: ExactMpc) -> "Design":
        """Read back `files`."""
        with reading(folder / LAW) as file:
            law, teacher = law_from_json(json.loads(file.read_text())), exact_mpc.teacher
            if (
                law.inputs.names != teacher.parameters.names
                or law.outputs.names != teacher.inputs.names
            ):
                raise ValueError("it belongs to another converter")
        return cls(law, load_network(folder, exact_mpc))


def tabulate(
    law: PwaLaw, exact_mpc: ExactMpc, budget: int | None = None, slack: float = 0.0
) -> TableLaw:
    """Simplify a law and quantise it as the spec asks."""
    bits, form = exact_mpc.spec.weight_bits, exact_mpc.spec.form
    return quantise(simplify(law), exact_mpc, bits=bits, form=form, budget=budget, slack=slack)


def ships_unmerged(exact_mpc: ExactMpc) -> bool:
    """Whether the exact law's min/max form is made from its regions as they are."""
    return exact_mpc.spec.form == "min_max" and suits_unmerged(exact_mpc)


def suits_unmerged(exact_mpc: ExactMpc) -> bool:
    """A circuit's law of few regions merges well, and its step has no time for a long form."""
    return len(exact_mpc.explicit.regions) > MAX_REGIONS or exact_mpc.converter.circuit is None


def has_few_regions(network: Network, domain: Polyhedron) -> bool:
    """Whether it has a QP layer whose regions can be listed."""
    try:
        return has_qp_layer(network) and bool(simplified(network, domain))
    except SolverError:
        return False


def _table(network: Weights, exact_mpc: ExactMpc, budget: int | None, slack: float) -> TableLaw:
    laws, spec = simplified(network, exact_mpc.domain), exact_mpc.spec
    return quantise(
        laws, exact_mpc, bits=spec.weight_bits, form=spec.form, budget=budget, slack=slack
    )


@lru_cache(8)
def simplified(network: Weights, domain: Polyhedron) -> tuple[ScalarLaw, ...]:
    """Remembered, as a network is quantised at several slacks, forms and word lengths."""
    return simplify(network.as_law(domain))


def law_from_json(stored: dict[str, Any]) -> IntegerLaw:
    """The reverse of `IntegerLaw.to_json`. Raises ValueError or KeyError if it is malformed."""
    inputs, outputs = (
        Port(tuple(Encoding(**s) for s in stored[side])) for side in ("inputs", "outputs")
    )
    if joint := stored.get("joint_limit"):
        outputs = Port(outputs.signals, JointLimit.from_json(joint))
    if outputs.min.any():
        raise ValueError("output codes start at 0")
    if "channels" in stored:
        return TableLaw.from_json(inputs, outputs, stored)
    if "layers" in stored:
        return DeepLaw.from_json(inputs, outputs, stored)
    return (ReluLaw if "units" in stored else SolverLaw).from_json(inputs, outputs, stored)


def load_network(folder: Path, exact_mpc: ExactMpc) -> Network | None:
    """The stored network, unless the spec deploys the exact law."""
    deploy, stored = exact_mpc.spec.deploy, (folder / NETWORK).exists()
    if deploy == "exact" or (deploy == "auto" and not stored):
        return None
    if not stored:
        remedy = "Train one with `python -m training`, or compress with deploy=exact."
        raise InputError("run", f"{folder} holds no network", remedy)
    with reading(folder / NETWORK) as file:
        teacher = exact_mpc.teacher
        return network_from_arrays(unpack(file), len(teacher.parameters), len(teacher.inputs))
