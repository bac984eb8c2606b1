"""How a kind of controller is posed and sampled."""

from collections.abc import Callable
from dataclasses import replace

from conf.sections import Mpc
from conf.settled import SettledSpec
from conf.spec import Spec
from data_gen.fallback import fallback_law
from data_gen.formulation import formulate
from data_gen.mpc import MpcProblem
from data_gen.pwa import PwaLaw
from data_gen.teacher import MpcTeacher, Teacher
from data_gen.tuning.estimator import design_estimator
from plant.building import build_converter
from plant.converter import Converter

Tuner = Callable[[Converter], Converter]
"""It fills in the weights and the observer's gains that a spec leaves open."""


class Kind:
    weighs_changes = False
    """Whether the law needs its last inputs, with no slew limit too."""
    weights_in: str | None = "mpc"
    """The section whose weights shape the law, if any do."""

    def pose(self, spec: Spec, tune: Tuner) -> tuple[Converter, Teacher]:
        converter = self.tuned(build_converter(spec), tune)
        problem, mpc = self.formulate(converter)
        teacher = self.teacher(converter, problem)
        completed = self.settled(converter).replace(
            mpc=mpc,
            firmware=converter.spec.firmware.with_defaults(
                fallback_state_weights=mpc.state_weights, fallback_input_weight=mpc.input_weight
            ),
        )
        converter = replace(converter, spec=completed)
        # Both refuse bad settings. Better now than after the training.
        fallback_law(converter, problem)
        design_estimator(converter, problem.loop_rate)
        return converter, teacher

    def tuned(self, converter: Converter, tune: Tuner) -> Converter:
        """The converter, with the weights and observer gains that its spec left open."""
        return tune(converter)

    def formulate(self, converter: Converter) -> tuple[MpcProblem, Mpc]:
        """The kind's problem, and the `mpc` section with its defaults filled in."""
        return formulate(converter, adapt=self.problem, weighs_changes=self.weighs_changes)

    def problem(self, problem: MpcProblem, converter: Converter) -> MpcProblem:
        """The kind's own problem, from the linear MPC."""
        return problem

    def teacher(self, converter: Converter, problem: MpcProblem) -> Teacher:
        return MpcTeacher(problem)

    def enclosure(self, teacher: Teacher) -> tuple[PwaLaw, float] | None:
        """For a teacher with no explicit law: one within a proved distance of it, in SI units."""
        return None

    def settled(self, converter: Converter) -> SettledSpec:
        """The spec with the kind's own section filled in."""
        return converter.spec
