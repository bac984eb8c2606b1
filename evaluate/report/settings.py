"""The settings that matter most, whether given or derived, as a table for the report."""

from collections.abc import Iterable

from conf.quantities import format_quantity
from data_gen.truth import Truth
from evaluate.tabulation import TextTable
from plant.converter import Converter


def settings_table(truth: Truth) -> TextTable:
    converter, timing = truth.converter, truth.converter.timing
    rest = [*converter.dynamics.state, *converter.dynamics.input]
    period, delay = (format_quantity(time, "s") for time in (timing.period, timing.delay))
    rows = {
        "Equilibrium": (converter.states + converter.inputs).describe(rest),
        "Sampling": f"every {period}, acting {delay} later",
        **_controller(converter),
        **_ranges(truth),
        **_sensors(converter),
    }
    return TextTable(("Setting", "Value"), list(rows.items()))


def _controller(converter: Converter) -> dict[str, str]:
    spec, mpc, timing = converter.spec, converter.spec.mpc, converter.timing
    if direct := spec.direct:
        share = f" (the inductor's weighted {direct.inductor_weight:g})" * (direct.cost == "energy")
        return {
            "Horizon": f"{direct.fine_steps} samples, then {direct.coarse_steps} steps of "
            f"{direct.coarse_factor}",
            "Cost": f"{direct.cost} error{share}, and {direct.switch_weight:g} V a switching",
            "Estimator": f"switched Kalman filter, estimating the {direct.disturbance}",
        }
    frequency = format_quantity(1 / timing.switching_period, "Hz")
    rows = {"PWM": f"{frequency}, {timing.counts:,} counts, {spec.pwm.alignment}-aligned"}
    if spec.one_step:
        rows["Controller"] = f"one-step MPC, {spec.one_step.method}"
    elif preview := spec.preview:
        rows["Preview"] = f"{preview.steps} steps; the limits bind on {mpc.horizon}"
        rows["Weights on state changes"] = _matrix([preview.state_weights or ()])
        rows["Weight on input changes"] = _matrix(preview.input_weight or ())
    else:
        rows["Horizon"] = f"{mpc.horizon} steps, terminal {mpc.terminal}"
        rows["State weights"] = _matrix(mpc.state_weights or ())
        rows["Input weight"] = _matrix(mpc.input_weight or ())
    integrator = ", with an integrator" if spec.firmware.integrator else ""
    ramp = format_quantity(spec.firmware.soft_start, "s") if spec.firmware.soft_start else "none"
    return rows | {"Estimator": f"{spec.firmware.estimator}{integrator}", "Soft start": ramp}


def _ranges(truth: Truth) -> dict[str, str]:
    rows, enforce = {}, truth.spec.mpc.enforce if truth.is_linear else {}
    for name, (unit, low, high) in truth.teacher.parameters.listed().items():
        rows[f"Range of {name}"] = _span(low, high, unit)
        if name in enforce:
            ends = (how.replace("none", "not enforced") for how in enforce[name])
            rows[f"Range of {name}"] += " (lower end {}, upper end {})".format(*ends)
    return rows


def _sensors(converter: Converter) -> dict[str, str]:
    rows = {}
    for k, signal in enumerate(converter.adc.signals):
        if k in converter.sensed or k >= len(converter.states):
            reads = _span(signal.offset, signal.offset + signal.scale * signal.max, signal.unit)
            rows[f"Sensor of {signal.name}"] = f"{reads} in {converter.spec.sensing.adc_bits} bits"
    return rows


def _matrix(rows: Iterable[Iterable[float]]) -> str:
    return "; ".join(", ".join(f"{x:.4g}" for x in row) for row in rows)


def _span(low: float, high: float, unit: str) -> str:
    return f"{format_quantity(low, unit)} to {format_quantity(high, unit)}"
