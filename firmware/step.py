"""The whole interrupt body, from ADC codes to PWM compare values."""

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from firmware.fast.readings import codes_at_rest as codes_at_rest
from firmware.ir.program import Program
from firmware.kinds import kind_of
from firmware.status import FALLBACK as FALLBACK
from firmware.status import SATURATED as SATURATED


def build_step(
    exact_mpc: ExactMpc, law: IntegerLaw, *, linear: np.ndarray | None = None
) -> Program:
    """The firmware around `law`.

    `linear` is for a baseline: it is the scaled linear law that will stand in for `law`. The
    integrator is then tuned for that, and nothing guards the limits.
    """
    return kind_of(exact_mpc.spec).step(exact_mpc, law, linear)


def resting_codes(step: Program, exact_mpc: ExactMpc) -> np.ndarray:
    """The step's inputs at the nominal equilibrium."""
    parameters = exact_mpc.teacher.parameters
    rest = parameters.named(parameters.physical(exact_mpc.teacher.equilibrium[0]))
    if circuit := exact_mpc.converter.circuit:
        rest["i_out"] = rest["v_out"] / circuit.load
    return step.inputs.codes(np.array([rest[name] for name in step.inputs.names]))
