"""A spec's `firmware`, checked against its sensors, and with its estimator chosen."""

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.sections import Firmware
from conf.spec import Spec
from plant.circuit.modes import Circuit, Plant
from plant.kinds import kind_of
from plant.models.tracking import Ranges

LOCKOUT_RELEASE = 1.05
"""The input at which switching resumes, over `firmware.lockout`."""


def complete_firmware(spec: Spec, plant: Plant, ranges: Ranges) -> Firmware:
    sensing, given, kind = spec.sensing, spec.firmware, kind_of(spec)
    estimates_load = "load" in ranges and not sensing.load_sensor
    observed = estimates_load or not sensing.current_sensor or not kind.can_blend
    if observed and given.estimator == "blend":
        problem = "a blend needs every state measured, and cannot serve a tracked load or preview"
        raise InputError("firmware.estimator", problem, "Leave it out.")
    if sensing.median % 2 == 0:
        raise InputError("sensing.median", "an even count has no middle", "Use 1, 3, 5 and so on.")
    if given.lockout and "v_in" not in ranges:
        remedy = "Give its range as tracking.v_in: [min, max]."
        raise InputError("firmware.lockout", "the input voltage is not measured", remedy)
    if given.lockout and given.lockout * LOCKOUT_RELEASE >= ranges["v_in"][0]:
        highest = format_quantity(0.99 * ranges["v_in"][0] / LOCKOUT_RELEASE, "V", 3)
        problem = "the converter would not start at the low end of tracking.v_in"
        raise InputError("firmware.lockout", problem, f"Give at most {highest}.")
    if given.hiccup and not isinstance(plant, Circuit):
        raise InputError("firmware.hiccup", "a state-space model has no switch", "Leave it out.")
    balances = isinstance(plant, Circuit) and sensing.current_sensor and kind.modulated
    if given.estimator == "balance" and (given.integrator or not balances):
        problem = "balance is for a circuit with a current sensor, a modulator and no integrator"
        raise InputError("firmware.estimator", problem, "Leave it out.")
    if given.load_step_threshold and (not balances or sensing.load_sensor):
        problem = "it serves the balance observer's estimate of the load, which this design lacks"
        raise InputError("firmware.load_step_threshold", problem, "Leave it out.")
    if given.glitch_clamp and not balances:
        problem = "it is for a circuit with a current sensor and a modulator"
        raise InputError("firmware.glitch_clamp", problem, "Leave it out, and use sensing.median.")
    if given.fault_margin and not balances:
        problem = "it is for a circuit with a current sensor and a modulator"
        raise InputError("firmware.fault_margin", problem, "Leave it out.")
    if balances and not given.integrator and "blend" not in given.model_fields_set:
        given = given.with_defaults(estimator="balance")
    firmware = given.with_defaults(
        estimator="kalman" if observed or ranges or not kind.modulated else "blend"
    )
    if firmware.estimator == "balance" and "blend" not in spec.firmware.model_fields_set:
        firmware = firmware.replace(blend=kind.balance_blend)
    if spec.sample_rate and "cpu_share" not in given.model_fields_set:
        firmware = firmware.replace(cpu_share=1.0)  # the rate is the user's own choice
    return firmware.with_defaults(integrator=firmware.estimator == "blend")
