"""The stages that several points of a sweep have in common, each computed once."""

from collections.abc import Iterable, Sequence
from functools import partial
from hashlib import sha256
from pathlib import Path

from compress.design import NETWORK, load_network
from compress.networks.forms import Network
from compress.networks.user_file import UserFile
from conf.errors import SolverError
from conf.execution.deadline import time_limit
from conf.runs.folder import RunFolder
from conf.spec import Spec
from data_gen.exact_mpc import ExactMpc, solve_exact_mpc
from evaluate.history import History
from firmware.posing import pose
from plant.kinds import kind_of
from training.learning import train_with_alternatives
from training.sweeps.launcher import Job, run_jobs

_SETS_EXACT_MPC = {
    "topology", "circuit", "switching_frequency", "sample_rate", "reference", "limits", "tracking",
    "mpc", "preview", "one_step", "direct", "sensing", "samples", "seed",
}  # fmt: skip
_SETS_NETWORK = _SETS_EXACT_MPC | {"network", "tolerance", "time_limit", "target"}


def digest(spec: Spec, fields: set[str] | None = None) -> str:
    """A short name for a completed spec, or for the given part of it."""
    settings = spec.model_dump_json(include=fields).encode()
    if spec.network.file and "network" in (fields or ["network"]):
        settings += UserFile.read(spec.network.file).content
    return sha256(settings).hexdigest()[:10]


class SharedStages:
    """Exact MPCs and networks in `folder/shared`, named by the settings that decide them."""

    def __init__(self, folder: Path) -> None:
        self._root = folder.resolve() / "shared"

    def prepare(self, specs: Sequence[Spec], launcher: Sequence[str]) -> None:
        """Compute what the completed `specs` need and is not there yet."""
        run_jobs("Exact laws and samples", self._jobs(specs, "exact"), launcher)
        if trained := [spec for spec in specs if spec.deploy != "exact"]:
            run_jobs("Networks", self._jobs(trained, "network"), launcher)

    def load(self, spec: Spec) -> tuple[ExactMpc, Network | None, History]:
        exact_mpc = ExactMpc.load(self._ready(spec, "exact"), spec)
        if spec.deploy == "exact":
            return exact_mpc, None, History()
        folder = self._ready(spec, "network")
        return exact_mpc, load_network(folder, exact_mpc), History.load(folder, exact_mpc)

    def _jobs(self, specs: Iterable[Spec], kind: str) -> list[Job]:
        return list({self._folder(spec, kind): self._job(spec, kind) for spec in specs}.values())

    def _job(self, spec: Spec, kind: str) -> Job:
        record = self._folder(spec, kind).with_suffix(".json")
        return Job(record, partial(self._compute, spec, kind))

    def _folder(self, spec: Spec, kind: str) -> Path:
        fields = _SETS_EXACT_MPC if kind == "exact" else _SETS_NETWORK
        if kind_of(spec).steps_ahead(
            spec
        ):  # the delay decides which samples of the reference the law takes
            fields = fields | {"pwm"}
        return self._root / f"{kind}_{digest(spec, fields)}"

    def _ready(self, spec: Spec, kind: str) -> Path:
        if error := self._job(spec, kind).outcome().get("error"):
            raise SolverError(error)
        return self._folder(spec, kind)

    def _compute(self, spec: Spec, kind: str) -> None:
        # The stage serves every word length and form, so it is made at the defaults.
        neutral = spec.replace(deploy="network", bits=16, fraction_bits=None, form="auto")
        with RunFolder.open(self._folder(spec, kind)) as folder, time_limit(spec.time_limit):
            if kind == "exact":
                folder.publish(solve_exact_mpc(*pose(neutral)).files())
            else:
                exact_mpc = ExactMpc.load(self._ready(spec, "exact"), neutral)
                design, history = train_with_alternatives(exact_mpc)
                folder.publish({NETWORK: design.files()[NETWORK]} | history.files())
