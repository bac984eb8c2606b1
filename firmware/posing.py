"""A spec's MPC, with the weights and the observer's gains that it leaves open tuned on the step."""

from conf.spec import Spec
from data_gen.exact_mpc import pose_with
from data_gen.teacher import Teacher
from firmware.tuning.loop_design import tune_loop
from plant.converter import Converter


def pose(spec: Spec, *, stored: bool = False) -> tuple[Converter, Teacher]:
    """The converter and its teacher. A spec that gets through here is valid."""
    return pose_with(spec, tune_loop, stored=stored)
