"""What training went through, and every network that came of it."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from compress.networks.forms import Network, has_qp_layer, network_from_arrays
from compress.networks.user_file import UserFile
from conf.runs.folder import copy_name, json_bytes, pack, reading, unpack
from conf.spec import Spec
from data_gen.exact_mpc import ExactMpc
from evaluate.frontier.candidates import Candidate, Family

HISTORY, CANDIDATES = "training.json", "candidates.npz"


@dataclass(frozen=True)
class SizeTrial:
    """What training reached at one layer size.

    `error` is the worst error before quantisation or, with `direct`, the mean regret. `curve` is
    the lowest RMS training error of any start, step by step. It is empty if nothing was fitted.
    """

    size: int
    error: float
    curve: list[float]


@dataclass(frozen=True)
class History:
    """`sizes` are those of the search that found the shipped network.

    `left_out` are sentences on what was not trained, and `given` is the file of `network.file`.
    """

    sizes: tuple[SizeTrial, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    left_out: tuple[str, ...] = ()
    given: UserFile | None = None

    def including(self, network: Network | None, spec: Spec) -> "History":
        """With a candidate for the network that the search of `sizes` ended in."""
        if network is None or any(each.is_of(network) for each in self.candidates):
            return self
        curve = next((x.curve for x in self.sizes[::-1] if x.size <= network.size), [])
        family: Family = "relu" if not has_qp_layer(network) else "qp_layer" if curve else "cut"
        own = Candidate("yours" if spec.network.file else family, network, curve)
        return replace(self, candidates=(*self.candidates, own))

    def files(self) -> dict[str, bytes]:
        if not (self.sizes or self.candidates or self.given):
            return {}
        record = {
            "sizes": list(map(asdict, self.sizes)),
            "candidates": [{"family": x.family, "curve": list(x.curve)} for x in self.candidates],
            "left_out": self.left_out,
        }
        arrays = {
            f"{k}.{name}": array
            for k, candidate in enumerate(self.candidates)
            for name, array in candidate.network.to_arrays().items()
        }
        return (
            {HISTORY: json_bytes(record)}
            | ({CANDIDATES: pack(arrays)} if arrays else {})
            | ({self.given.name: self.given.content} if self.given else {})
        )

    @classmethod
    def load(cls, folder: Path, exact_mpc: ExactMpc | None = None) -> "History":
        """Empty if the run trained nothing. The networks are read only given the `exact_mpc`."""
        if not (folder / HISTORY).exists():
            return cls()
        with reading(folder / HISTORY) as file:
            record = json.loads(file.read_text())
            sizes = tuple(SizeTrial(**trial) for trial in record["sizes"])
            listed = [(each["family"], each["curve"]) for each in record.get("candidates", ())]
        if exact_mpc is None:
            return cls(sizes)
        shape, candidates, given = (
            (len(exact_mpc.teacher.parameters), len(exact_mpc.teacher.inputs)),
            [],
            None,
        )
        with reading(folder / CANDIDATES) as file:
            arrays = {tuple(k.split(".")): x for k, x in (unpack(file) if listed else {}).items()}
            for k, (family, curve) in enumerate(listed):
                own = {name: array for (index, name), array in arrays.items() if index == str(k)}
                candidates.append(Candidate(family, network_from_arrays(own, *shape), curve))
        if name := exact_mpc.spec.network.file:
            with reading(folder / copy_name(name)) as file:
                given = UserFile(file.name, file.read_bytes())
        return cls(sizes, tuple(candidates), tuple(record.get("left_out", ())), given)
