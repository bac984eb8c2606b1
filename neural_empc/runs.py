"""What the commands do, as functions."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partialmethod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from conf.display.progress import console
from conf.errors import InputError, suggest
from conf.loading import load_spec
from conf.python_values import is_system
from conf.spec import Spec
from evaluate.report.tabulation import comparison_table, verdict
from evaluate.summary import Summary, read_summary

if TYPE_CHECKING:
    import control
    import polytope
    import torch

    from evaluate.simulation.loop import Trace
    from evaluate.simulation.measured import Overlay
    from evaluate.simulation.stored import StoredRun
    from plant.models.feedback import Loop

Folder = str | os.PathLike[str]


class Labelled(NamedTuple):
    """A row for each sample. The columns are in the order of `summary["io"]`."""

    parameters: np.ndarray
    inputs: np.ndarray


class Samples(NamedTuple):
    train: Labelled
    test: Labelled


def train(
    spec: "Folder | Mapping[str, Any] | control.LTI",
    overrides: Mapping[str, Any] = {},
    *,
    out: Folder | None = None,
    force: bool = False,
    quiet: bool = False,
    **settings: Any,
) -> "Run":
    """`python -m training`, for a preset's name, the path of a YAML file, or a dict like that file.

    `overrides` takes dotted keys, and `settings` top-level ones. Bad input raises InputError. A
    failed check does not raise: see `Run.passed`. With `network=module`, that `torch.nn.Module` is
    the law that ships, as with `network.file`. Matrices may be NumPy's. A python-control system may
    be the `circuit`, or the `spec` itself if the other settings are given beside it.
    """
    from data_gen.proofreading import every_mistake
    from training.pipeline import run_pipeline

    source, settings = _source(spec), {**overrides, **settings}
    plain = {key: x for key, x in settings.items() if not hasattr(x, "forward")}
    with _like_a_command(quiet), TemporaryDirectory() as scratch, every_mistake(source, plain):
        loaded = _loaded(source, settings, Path(scratch))
        folder, _ = run_pipeline(loaded, _path(out), force=force)
    return Run(folder)


def compare(*runs: "Run | Folder") -> dict[str, dict[str, str]]:
    """`python -m evaluate`: each run's figures by its folder, as `pandas.DataFrame` takes them."""
    folders = [run.folder if isinstance(run, Run) else Path(run) for run in runs]
    table = comparison_table({str(folder): read_summary(folder) for folder in folders})
    return {
        name: {row[0]: row[k] for row in table.rows} for k, name in enumerate(table.headings) if k
    }


class Run:
    """A finished run, opened from its folder. Values are in SI units."""

    def __init__(self, folder: Folder) -> None:
        self.folder = Path(folder)
        self.summary: Summary = read_summary(self.folder)

    def __repr__(self) -> str:
        return f"<Run {self.summary['name']} in {self.folder}: {verdict(self.summary)}>"

    @property
    def passed(self) -> bool:
        return self.summary["passed"]

    def law(self, codes: ArrayLike) -> np.ndarray:
        """`NAME_law`: output codes for input codes, which run along the last axis."""
        law, given = self._stored.design.law, np.asarray(codes)
        if given.shape[-1:] != (len(law.inputs),) or given.dtype.kind not in "iu":
            remedy = f"Give integers for {', '.join(law.inputs.names)}."
            raise InputError("codes", "wrong shape or type", remedy)
        return law(given.reshape(-1, len(law.inputs))).reshape(*given.shape[:-1], -1)

    def control(self, **parameters: ArrayLike) -> np.ndarray:
        """The shipped law's inputs, along the last axis.

        A parameter left out is at its equilibrium. With `direct`, the input is the switch position
        that the score asks for, before the current guard.
        """
        law = self._stored.design.law
        inputs = law.outputs.physical(self.law(law.inputs.codes(self._points(parameters))))
        return inputs if self._stored.exact_mpc.converter.kind.modulated else (inputs > 0.5) * 1.0

    def exact(self, **parameters: ArrayLike) -> np.ndarray:
        """`control` for the exact MPC, solved online. NaN where it is infeasible."""
        teacher, points = self._stored.exact_mpc.teacher, self._points(parameters)
        inputs, feasible = teacher(teacher.parameters.scaled(points.reshape(-1, points.shape[-1])))
        inputs = np.where(feasible[:, None], teacher.inputs.physical(inputs), np.nan)
        return inputs.reshape(*points.shape[:-1], -1)

    def regions(self) -> "list[tuple[polytope.Polytope, np.ndarray]]":
        """The exact explicit law: each region, and the matrix that takes [parameters, 1] to inputs.

        Empty if the run has no explicit law.
        """
        from data_gen.invariant import polytope_library

        exact_mpc, found = self._stored.exact_mpc, []
        if exact_mpc.law is None:
            return []
        parameters, inputs = exact_mpc.teacher.parameters, exact_mpc.teacher.inputs
        for region, gains in zip(exact_mpc.law.regions, exact_mpc.law.gains, strict=True):
            faces = parameters.unscale(region.rows)
            law = parameters.unscale(gains) * inputs.half_range[:, None]
            law[:, -1] += inputs.centre
            found.append((polytope_library().Polytope(faces[:, :-1], -faces[:, -1]), law))
        return found

    def samples(self) -> Samples:
        """The states that were labelled by the exact MPC, to train on and to test on."""
        exact_mpc = self._stored.exact_mpc
        parameters, inputs = exact_mpc.teacher.parameters, exact_mpc.teacher.inputs
        both = (
            Labelled(parameters.physical(data.points), inputs.physical(data.targets))
            for data in (exact_mpc.train, exact_mpc.test)
        )
        return Samples(*both)

    def network(self) -> "torch.nn.Module":
        """The network of `NAME_network.h` before its rounding, from parameters to inputs."""
        from training.modules import TrainedNetwork

        stored, weights = self._stored, self.summary.get("weights")
        candidates, teacher = stored.history.candidates, stored.exact_mpc.teacher
        if not candidates:
            remedy = "Train again without deploy=exact."
            raise InputError("run", f"{self.folder} holds no network", remedy)
        network = candidates[weights["candidate"] if weights else -1].network
        return TrainedNetwork(network, teacher.parameters, teacher.inputs)

    def simulate(self, scenario: str = "start_up", controller: str = "shipped") -> "Trace":
        """One of the spec's scenarios, with arrays `time`, `mean`, `low`, `high` and `inputs`."""
        return self._stored.simulate(scenario, controller)

    def loop(self, *, reference: float | str | None = None, **circuit: float | str) -> "Loop":
        """The step that ships, linearised, around the circuit with some of its values changed.

        Its `gain`, `output_impedance` and `input_to_output` go into `control.ss(*system)`.
        """
        return self._stored.loop(reference, circuit)

    def overlay(
        self,
        capture: Folder,
        *,
        scenario: str | None = None,
        controller: str | None = None,
        channels: Sequence[str] | None = None,
        sample_interval: float | str | None = None,
        time_unit: str | None = None,
        record: int | None = None,
        first_row: str | None = None,
    ) -> "Overlay":
        """`python -m evaluate DIR measured=...`: the capture aligned with its best simulation."""
        return self._stored.overlay(
            Path(capture),
            scenario=scenario,
            controller=controller,
            channels=channels,
            sample_interval=sample_interval,
            time_unit=time_unit,
            record=record,
            first_row=first_row,
        )

    def _again(
        self,
        overrides: Mapping[str, Any] = {},
        *,
        out: Folder | None = None,
        force: bool = False,
        quiet: bool = False,
        requantise: bool,
        **settings: Any,
    ) -> "Run":
        """`python -m compress` or `export`, with settings such as `bits=12` given as to `train`."""
        from evaluate.release import release_again

        settings = {**overrides, **settings}
        with _like_a_command(quiet):
            release_again(self.folder, settings, out=_path(out), force=force, requantise=requantise)
        if out is None:
            self.summary = read_summary(self.folder)
            vars(self).pop("_stored", None)
        return Run(out or self.folder)

    compress = partialmethod(_again, requantise=True)
    export = partialmethod(_again, requantise=False)

    @cached_property
    def _stored(self) -> "StoredRun":
        from evaluate.simulation.stored import StoredRun

        return StoredRun(self.folder)

    def _points(self, given: Mapping[str, ArrayLike]) -> np.ndarray:
        teacher = self._stored.exact_mpc.teacher
        values = teacher.parameters.named(teacher.parameters.physical(teacher.equilibrium[0]))
        for name in given.keys() - values.keys():
            raise InputError(name, "the law has no such parameter", suggest(name, values))
        columns = (np.asarray(given.get(name, x), float) for name, x in values.items())
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _loaded(
    source: str | Path | Mapping[str, Any], settings: dict[str, Any], scratch: Path
) -> Spec:
    """The spec. A torch module among the settings is written to a file in `scratch`."""
    given = (settings.get(key) for key in ("network", "network.file"))
    if (module := next((x for x in given if hasattr(x, "forward")), None)) is None:
        return load_spec(source, settings)

    from firmware.posing import pose
    from training.modules import module_file

    settings = {key: x for key, x in settings.items() if x is not module} | {"network": None}
    name, content = module_file(module, len(pose(load_spec(source, settings))[1].parameters))
    (scratch / name).write_bytes(content)
    return load_spec(source, settings | {"network.file": scratch / name})


def _source(spec: Folder | Mapping[str, Any]) -> str | Path | Mapping[str, Any]:
    """A bare word names a preset, and any other text a file."""
    if is_system(spec):
        return {"circuit": spec}
    if isinstance(spec, Mapping) or (isinstance(spec, str) and spec.isidentifier()):
        return spec
    return Path(spec)


def _path(folder: Folder | None) -> Path | None:
    return None if folder is None else Path(folder)


@contextmanager
def _like_a_command(quiet: bool) -> Iterator[None]:
    """One BLAS thread, as the commands have, so that both give the same files."""
    before, console.quiet = console.quiet, quiet or console.quiet
    try:
        with threadpool_limits(1):
            yield
    finally:
        console.quiet = before
