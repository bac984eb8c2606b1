"""A scenario's faults: checked against the converter, and put into words."""

from collections.abc import Iterable, Iterator

from conf.errors import InputError, suggest
from conf.quantities import format_quantity
from conf.sections import Scenario
from plant.circuit.tolerances import describe_parts
from plant.converter import Converter
from plant.signals import Encoding


def sensors_of(converter: Converter) -> list[Encoding]:
    """Those that the step reads."""
    channels = converter.adc.signals
    return [*(channels[k] for k in converter.sensed), *channels[len(converter.states) :]]


def require_parts(names: Iterable[str], converter: Converter, field: str) -> None:
    """Each must be a value of the circuit, or a sensor's gain or offset."""
    parts = [key for key, value in (converter.circuit or ()) if isinstance(value, float)]
    if converter.circuit:
        parts += [
            f"{x.name}_{error}" for x in sensors_of(converter) for error in ("gain", "offset")
        ]
    for name in names:
        if name not in parts:
            remedy = suggest(name, parts) if parts else "A state-space model has no parts."
            raise InputError(f"{field}.{name}", "no such part", remedy)


def require_possible(scenario: Scenario, converter: Converter, field: str) -> None:
    require_parts(scenario.parts or {}, converter, f"{field}.parts")
    for key in "sensor", "plug_in":
        if getattr(scenario, key) and not converter.circuit:
            problem = "it is simulated only on a circuit"
            raise InputError(f"{field}.{key}", problem, "Leave it out.")
    if scenario.current_limit and not (converter.circuit and converter.kind.modulated):
        problem = "only the step of a modulated circuit has a limit to set"
        raise InputError(f"{field}.current_limit", problem, "Leave it out.")
    if fault := scenario.sensor:
        tops = {sensor.name: sensor.max for sensor in sensors_of(converter)}
        if fault.name not in tops:
            problem = "the step reads no such sensor"
            raise InputError(f"{field}.sensor.name", problem, suggest(fault.name, tops))
        if fault.code > tops[fault.name]:
            remedy = f"Give 0 to {tops[fault.name]}."
            raise InputError(f"{field}.sensor.code", "the ADC has no such code", remedy)


def describe_faults(scenario: Scenario) -> Iterator[str]:
    if fault := scenario.sensor:
        verb = ("fading to" if fault.connected else "decaying to") if fault.decay else "stuck at"
        text = f"{fault.name} {verb} code {fault.code}"
        text += f" in {format_quantity(fault.decay, 's', 2)}" * bool(fault.decay)
        text += f" for {format_quantity(fault.lasting or 0, 's', 2)}" * bool(fault.lasting)
        yield f"{text} from {format_quantity(fault.at, 's', 3)}"
    if plug := scenario.plug_in:
        farads, time = format_quantity(plug.capacitance, "F", 3), format_quantity(plug.at, "s", 3)
        yield f"{farads} plugged in at {time}"
    if scenario.noise is not None:
        yield f"noise of {scenario.noise:g} codes"
    if scenario.current_limit:
        yield f"a limit of {format_quantity(scenario.current_limit, 'A')}"
    if scenario.parts:
        yield describe_parts(scenario.parts)
