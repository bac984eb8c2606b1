"""A design: the integers that ship, and the network that they came from."""

import json
from dataclasses import dataclass
from pathlib import Path

from compress.integer_law import IntegerLaw
from compress.merging import simplify
from compress.network import Weights
from compress.quantise import quantise
from conf.errors import InputError
from conf.run_folder import json_bytes, pack, reading, unpack
from data_gen.truth import Truth

NETWORK, LAW = "network.npz", "law.json"


@dataclass(frozen=True, eq=False)
class Design:
    """`network` is None if the law is the merged exact one."""

    law: IntegerLaw
    network: Weights | None

    @classmethod
    def of(cls, truth: Truth, network: Weights | None) -> "Design":
        """Simplify and quantise a network, or else the exact law."""
        spec = truth.spec
        source = truth.law if network is None else network.as_law(truth.law.domain)
        law = quantise(
            simplify(source), truth.teacher, truth.converter.adc, bits=spec.bits, form=spec.form
        )
        return cls(law, network)

    def files(self) -> dict[str, bytes]:
        """What a run folder stores of it."""
        network = {} if self.network is None else {NETWORK: pack(self.network.to_arrays())}
        return network | {LAW: json_bytes(self.law.to_json())}

    @classmethod
    def load(cls, folder: Path, truth: Truth) -> "Design":
        """Read back `files`."""
        with reading(folder / LAW) as file:
            law = IntegerLaw.from_json(json.loads(file.read_text()))
            teacher = truth.teacher
            if (law.inputs.names, law.outputs.names) != (
                teacher.parameters.names,
                teacher.inputs.names,
            ):
                raise ValueError("it belongs to another converter")
        return cls(law, load_network(folder, truth))


def load_network(folder: Path, truth: Truth) -> Weights | None:
    """The stored network, unless the spec deploys the exact law."""
    if truth.spec.deploy == "exact":
        return None
    if not (folder / NETWORK).exists():
        remedy = "Train one with `python -m training`, or compress with deploy=exact."
        raise InputError("run", f"{folder} holds no network", remedy)
    with reading(folder / NETWORK) as file:
        teacher = truth.teacher
        return Weights.from_arrays(unpack(file), len(teacher.parameters), len(teacher.inputs))
