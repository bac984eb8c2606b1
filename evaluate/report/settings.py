"""The settings that matter most, whether given or derived, as a table for the report."""

from conf.quantities import format_quantity
from data_gen.exact_mpc import ExactMpc
from evaluate.kinds import kind_of
from evaluate.report.text_table import TextTable
from plant.converter import Converter


def settings_table(exact_mpc: ExactMpc) -> TextTable:
    converter, timing = exact_mpc.converter, exact_mpc.converter.timing
    rest = [*converter.dynamics.state, *converter.dynamics.input]
    period, delay = (format_quantity(time, "s") for time in (timing.period, timing.delay))
    rows = {
        "Equilibrium": (converter.states + converter.inputs).describe(rest),
        "Sampling": f"every {period}, acting {delay} later",
        **kind_of(exact_mpc.spec).settings(converter),
        **_ranges(exact_mpc),
        **({"Limit of i_out": format_quantity(x, "A")} if (x := converter.output_limit) else {}),
        **{
            f"Constraint on {x.name}": f"{'soft' if x.soft else 'hard'}, in {x.field}"
            for x in converter.constraints
        },
        **_sensors(converter),
    }
    return TextTable(("Setting", "Value"), list(rows.items()))


def _ranges(exact_mpc: ExactMpc) -> dict[str, str]:
    rows, enforce = {}, exact_mpc.spec.mpc.enforce if exact_mpc.is_linear else {}
    for name, (unit, low, high) in exact_mpc.teacher.parameters.listed().items():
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


def _span(low: float, high: float, unit: str) -> str:
    return f"{format_quantity(low, unit)} to {format_quantity(high, unit)}"
