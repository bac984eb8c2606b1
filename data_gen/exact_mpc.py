"""The exact MPC of a run: the converter, its teacher, the explicit law and the samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from conf.display.progress import stage, warn
from conf.errors import InputError, SolverError
from conf.runs.folder import CONFIG, pack, reading, unpack
from conf.runs.stored_spec import spec_bytes
from conf.settled import SettledSpec
from conf.spec import Spec
from data_gen.default_scenarios import default_scenarios
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.kinds import kind_of
from data_gen.kinds.linear import Tuner
from data_gen.mpc import MpcProblem
from data_gen.pwa import PwaLaw
from data_gen.sampling import Dataset, label, landmarks, sample_uniformly
from data_gen.solvers.explicit import solve_explicit
from data_gen.teacher import Teacher, parameter_codes
from plant.converter import Converter
from plant.resolution import require_resolution
from plant.scenarios.schedules import complete_scenarios
from plant.signals import Port

EXACT, SAMPLES = "exact.npz", "samples.npz"


@dataclass(frozen=True, eq=False)
class ExactMpc:
    """What every approximation is trained on and judged against.

    `law` is None if the teacher has no explicit solution within the region budget.
    """

    converter: Converter
    teacher: Teacher
    law: PwaLaw | None
    train: Dataset
    test: Dataset

    @property
    def spec(self) -> SettledSpec:
        """The spec, with every derived setting filled in."""
        return self.converter.spec

    @property
    def problem(self) -> MpcProblem:
        """The linear MPC. Every teacher that drives a modulator has one."""
        if self.teacher.problem is None:
            raise SolverError("This controller drives no modulator, and has no linear MPC.")
        return self.teacher.problem

    @property
    def explicit(self) -> PwaLaw:
        """The `law`, for what cannot do without it."""
        if self.law is None:
            raise SolverError("There is no explicit law. Raise mpc.max_regions.")
        return self.law

    @cached_property
    def enclosure(self) -> tuple[PwaLaw, float] | None:
        """The `law` or a stand-in for it, and how far the teacher may be from that, in SI."""
        return (self.law, 0.0) if self.law else kind_of(self.spec).enclosure(self.teacher)

    @property
    def is_linear(self) -> bool:
        """Whether the teacher controls the linear model, so that proofs on that model apply."""
        return self.teacher.qp is not None

    @cached_property
    def domain(self) -> Polyhedron:
        """The feasible set or, without an explicit law, a set that holds it."""
        return _domain(self.teacher, self.law)

    @cached_property
    def codes(self) -> Port:
        return parameter_codes(self.converter, self.teacher.parameters)

    def with_spec(self, spec: SettledSpec) -> "ExactMpc":
        """The same under other settings, which must leave the converter and teacher as they are."""
        return replace(self, converter=replace(self.converter, spec=spec))

    def files(self) -> dict[str, bytes]:
        """What a run folder stores of it."""
        samples = {
            f"{name}_{part}": getattr(data, part)
            for name, data in (("train", self.train), ("test", self.test))
            for part in ("points", "targets")
        }
        exact = {EXACT: pack(self.law.to_arrays())} if self.law else {}
        return {CONFIG: spec_bytes(self.spec), SAMPLES: pack(samples)} | exact

    @classmethod
    def load(cls, folder: Path, spec: Spec) -> "ExactMpc":
        """Read back `files`. The checks of a run notice if they no longer fit the spec."""
        converter, teacher = pose_with(spec, lambda settled: settled, stored=True)
        shape, law = (len(teacher.inputs), len(teacher.parameters) + 1), None
        if (folder / EXACT).exists():
            with reading(folder / EXACT) as file:
                law = PwaLaw.from_arrays(unpack(file))
                if law.gains.shape[1:] != shape:
                    raise ValueError("it belongs to another converter")
        with reading(folder / SAMPLES) as file:
            arrays = unpack(file)
            train, test = (
                Dataset(arrays[f"{name}_points"], arrays[f"{name}_targets"])
                for name in ("train", "test")
            )
            if (test.targets.shape[1], test.points.shape[1] + 1) != shape:
                raise ValueError("it belongs to another converter")
        return cls(converter, teacher, law, train, test)


def pose_with(spec: Spec, tune: Tuner, *, stored: bool = False) -> tuple[Converter, Teacher]:
    """The converter and its teacher. `firmware.posing.pose` gives this the step's own tuner."""

    def checked(converter: Converter) -> Converter:
        if not stored:
            require_resolution(converter)
        return tune(converter)

    converter, teacher = kind_of(spec).pose(spec, checked)
    if converter.matrices and teacher.problem and spec.scenarios is None:
        scenarios = default_scenarios(converter, teacher, teacher.problem)
        converter = replace(converter, spec=converter.spec.replace(scenarios=scenarios))
    completed = complete_scenarios(converter, teacher.loop_rate, stored=stored).replace(
        samples=spec.samples.with_defaults(train=training_samples(spec, teacher))
    )
    return replace(converter, spec=completed), teacher


def training_samples(spec: Spec, teacher: Teacher) -> int:
    return spec.samples.train or 500 * len(teacher.parameters) ** 2


def solve_exact_mpc(converter: Converter, teacher: Teacher) -> ExactMpc:
    """Solve the MPC explicitly if that can be done, and sample it."""
    spec = converter.spec
    with stage("Converter") as running:
        running.result = converter.describe()
    for doubt in converter.warnings():
        warn(doubt)
    law = _explicit_law(spec, teacher)
    with stage("Samples") as running:
        count = training_samples(spec, teacher)
        for_training, for_testing = np.random.default_rng(spec.seed).spawn(2)
        train = sample_uniformly(teacher, _domain(teacher, law), count, for_training)
        if law:
            train += landmarks(teacher, law)
        if len(hard := teacher.hard_points(count, for_training)):
            train += label(teacher, hard)
        test = sample_uniformly(teacher, _domain(teacher, law), spec.samples.test, for_testing)
        running.result = f"{len(train):,} to train on, {len(test):,} to test on"
    return ExactMpc(converter, teacher, law, train, test)


def _explicit_law(spec: Spec, teacher: Teacher) -> PwaLaw | None:
    with stage("Explicit MPC") as running:
        try:
            if teacher.qp is None:
                raise SolverError("the teacher is not a quadratic program")
            budget = spec.mpc.max_regions
            law = solve_explicit(
                teacher.qp, teacher.equilibrium[0], max_regions=budget, report=running.report
            )
        except SolverError as error:
            if spec.deploy == "exact":
                remedy = "Raise mpc.max_regions, shorten mpc.horizon, or use deploy=network."
                problem = f"there is no exact law to ship: {error}"
                raise InputError("deploy", problem, remedy) from None
            running.result = f"none, as {error}. The teacher is sampled"
            return None
        share = law.domain.volume / 2**law.domain.dimension
        running.result = f"{len(law.regions):,} regions; {share:.2%} of the limit box is feasible"
    return law


def _domain(teacher: Teacher, law: PwaLaw | None) -> Polyhedron:
    source = law or teacher.qp
    return source.domain if source else Polyhedron.cube(len(teacher.parameters))
