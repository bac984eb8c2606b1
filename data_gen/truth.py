"""The ground truth of a run: the converter, its exact MPC, the explicit law and the samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from conf.errors import SolverError
from conf.progress import stage, warn
from conf.run_folder import CONFIG, pack, reading, unpack
from conf.spec import Spec
from conf.stored_spec import spec_bytes
from data_gen.explicit import solve_explicit
from data_gen.formulation import formulate
from data_gen.mpc import MpcProblem
from data_gen.pwa import PwaLaw
from data_gen.sampling import Dataset, landmarks, sample_uniformly
from data_gen.teacher import MpcTeacher, Teacher
from plant.converter import Converter, build_converter

EXACT, SAMPLES = "exact.npz", "samples.npz"


@dataclass(frozen=True, eq=False)
class Truth:
    """What every approximation is trained on and judged against."""

    converter: Converter
    problem: MpcProblem
    law: PwaLaw
    train: Dataset
    test: Dataset

    @property
    def spec(self) -> Spec:
        """The spec, with every derived setting filled in."""
        return self.converter.spec

    @cached_property
    def teacher(self) -> Teacher:
        return MpcTeacher(self.problem)

    def files(self) -> dict[str, bytes]:
        """What a run folder stores of it."""
        samples = {
            f"{name}_{part}": getattr(data, part)
            for name, data in (("train", self.train), ("test", self.test))
            for part in ("points", "targets")
        }
        return {
            CONFIG: spec_bytes(self.spec),
            EXACT: pack(self.law.to_arrays()),
            SAMPLES: pack(samples),
        }

    @classmethod
    def load(cls, folder: Path, spec: Spec) -> "Truth":
        """Read back `files`. The checks of a run notice if they no longer fit the spec."""
        converter, problem = pose(spec)
        with reading(folder / EXACT) as file:
            law = PwaLaw.from_arrays(unpack(file))
            if law.gains.shape[1:] != (len(problem.inputs), len(problem.states) + 1):
                raise ValueError("it belongs to another converter")
        with reading(folder / SAMPLES) as file:
            arrays = unpack(file)
            train, test = (
                Dataset(arrays[f"{name}_points"], arrays[f"{name}_targets"])
                for name in ("train", "test")
            )
        return cls(converter, problem, law, train, test)


def pose(spec: Spec) -> tuple[Converter, MpcProblem]:
    """The converter and its MPC problem. A spec that gets through here is valid."""
    converter = build_converter(spec)
    problem, mpc = formulate(converter)
    return replace(converter, spec=converter.spec.replace(mpc=mpc)), problem


def establish_truth(converter: Converter, problem: MpcProblem) -> Truth:
    """Solve the MPC explicitly, and sample it."""
    spec, teacher = converter.spec, MpcTeacher(problem)
    for doubt in converter.warnings():
        warn(doubt)
    with stage("Explicit MPC") as running:
        try:
            law = solve_explicit(
                problem.qp,
                problem.equilibrium[0],
                max_regions=spec.mpc.max_regions,
                report=running.report,
            )
        except SolverError as error:
            remedy = "Shorten mpc.horizon, or raise mpc.max_regions."
            raise SolverError(f"No explicit solution: {error}. {remedy}") from None
        share = law.domain.volume / 2**law.domain.dimension
        running.result = f"{len(law.regions):,} regions; {share:.2%} of the limit box is feasible"
    with stage("Samples") as running:
        for_training, for_testing = np.random.default_rng(spec.seed).spawn(2)
        train = sample_uniformly(teacher, law.domain, spec.samples.train, for_training)
        train += landmarks(teacher, law)
        test = sample_uniformly(teacher, law.domain, spec.samples.test, for_testing)
        running.result = f"{len(train):,} to train on, {len(test):,} to test on"
    return Truth(converter, problem, law, train, test)
