"""The step around a law that drives a modulator."""

from dataclasses import replace

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from firmware.circuit_step import circuit_step
from firmware.ir.program import Program
from firmware.law_use import LawUse
from firmware.plain.step import plain_step
from firmware.slow.feasibility import main_faces
from firmware.tuning.filter_gain import robust_filter_gain
from plant.envelope import Envelope


class Kind:
    def step(self, exact_mpc: ExactMpc, law: IntegerLaw, linear: np.ndarray | None) -> Program:
        converter, teacher, problem = exact_mpc.converter, exact_mpc.teacher, exact_mpc.problem
        faces = main_faces(exact_mpc.domain, teacher.parameters)
        use = LawUse(teacher.parameters, teacher.loop_rate, problem.limits, faces, linear is None)
        if (envelope := Envelope.of(converter)) is None:
            return plain_step(converter, problem, law, use, linear)
        if not converter.spec.sensing.current_sensor:
            use = replace(use, filter_gain=robust_filter_gain(envelope, teacher, use))
        return circuit_step(envelope, law, use)
