"""Chargers, LED drivers and bench supplies: from their own terms to a voltage loop with a limit.

A reference in amperes is a limit on the output current, under a voltage that only an open output
reaches. So every such stage is the same constant-current, constant-voltage controller.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, product

import numpy as np

from conf.errors import InputError
from conf.notation.values import unit_of
from conf.quantities import as_setting, format_quantity, parse_quantity
from conf.schema import quantity
from conf.spec import Spec
from plant.circuit.from_spec import read_circuit, with_ranges_moved
from plant.circuit.limits import by_signal, output_limit, read_limits, read_range
from plant.circuit.loads import Load, deciding
from plant.circuit.modes import Circuit
from plant.kinds import kind_of
from plant.models.averaging import linearise, steady_state
from plant.models.tracking import tracked_loads
from plant.topologies import plant_type

_OPEN_OUTPUT = 1.1
"""Of the load's voltage at the current that is set: where an open output is held."""

_UNDER_ITS_LIMIT = 0.9
"""Or at most this share of `limits.v_out`, which leaves room for what the inductor holds."""

_CURRENT_OFFSET = 0.02

_HEADROOM = 1.25
"""Of the inductor's current at the output's limit, where a switch diverts some of it."""

_FULLEST = 0.9
"""Of `limits.i_out`: a heavier load would leave no current to recover from a dip with."""

_SPARE_DUTY = 0.95
"""Of the highest duty: what a charger may need at the lowest input that it runs from."""


def in_plain_terms(spec: Spec) -> tuple[Spec, list[str]]:
    """A circuit's spec with a reference in volts and a limit on each inductor's current.

    The sentences say what the user must know of that.
    """
    if not issubclass(kind := plant_type(spec.topology), Circuit):
        return spec, []
    notes: list[str] = []
    spec = with_ranges_moved(_with_voltage_reference(spec, notes))
    if "i_out" in spec.sensing.sensors and "load_sensor" not in spec.sensing.model_fields_set:
        spec = spec.replace(sensing=spec.sensing.replace(load_sensor=True))
    circuit, load = read_circuit(spec, kind)
    if load.voltage and spec.tracking.v_in is not None:
        spec = _above_the_battery(spec, circuit, notes)
    if most := output_limit(spec):
        _require_room(spec, load, most)
        spec = _with_inductor_limit(spec, circuit.replace(v_in=spec.circuit["v_in"]), most)
    return spec, notes


def _with_voltage_reference(spec: Spec, notes: list[str]) -> Spec:
    ends = spec.reference if isinstance(spec.reference, list | tuple) else [spec.reference]
    if not any(isinstance(end, str) and _is_current(end) for end in ends):
        return spec
    tracked = spec.tracking.reference
    field = "reference" if tracked is None else "tracking.reference"
    values = [quantity(end, "A", "reference") for end in ends]
    values += [] if tracked is None else read_range(tracked, "A", field)
    if min(values) < 0 < max(values):
        raise InputError(field, "a stage that sets a current of either sign is not supported", "")
    current = max(map(abs, values))
    if len(values) > 1 or not current:
        raise InputError(
            field,
            "a current is set by NAME_set_current_limit as the stage runs, and has no range here",
            f"Give its highest: reference={as_setting(current or 1, 'A')} tracking.reference=null.",
        )
    if (load := Load.read(spec.circuit.get("load"), "circuit.load")).kind != "battery":
        remedy = "Give an LED's knee or a battery's lowest voltage, and its resistance, like "
        remedy += "circuit.load={voltage: 10 V, resistance: 0.5 ohm}."
        raise InputError("circuit.load", f"a current cannot be set into {load}", remedy)
    if output_limit(spec) not in (None, current):
        problem = "a reference in amperes is that limit already"
        raise InputError("limits.i_out", problem, "Leave it out.")
    sign, lit = np.sign(load.voltage), abs(load.voltage) + current * load.resistance
    volts = _open_output(spec, lit)
    notes.append(
        f"the stage holds {format_quantity(current, 'A')}, and {format_quantity(volts, 'V')} if "
        "the load takes less. To set that voltage, as a battery needs, give it as reference and "
        "the current as limits.i_out"
    )
    return spec.replace(
        reference=float(sign * volts),
        limits=spec.limits | {"i_out": current},
        acceptance=spec.acceptance.with_defaults(current_offset=_CURRENT_OFFSET),
    )


def _is_current(text: str) -> bool:
    with suppress(ValueError):
        parse_quantity(text, "V")
        return False
    with suppress(ValueError):
        parse_quantity(text, "A")
        return True
    return unit_of(text) == "A"


def _open_output(spec: Spec, lit: float) -> float:
    volts = float(f"{_OPEN_OUTPUT * lit:.3g}")
    if (given := spec.limits.get("v_out")) is None:
        return volts
    ends = given if isinstance(given, list | tuple) else [given]
    limit = max(abs(quantity(end, "V", "limits.v_out")) for end in ends)
    if _UNDER_ITS_LIMIT * limit < 1.02 * lit:
        problem = f"the load takes {format_quantity(lit, 'V')}, which leaves no room under it"
        enough = as_setting(1.01 * volts / _UNDER_ITS_LIMIT, "V", 3)
        raise InputError("limits.v_out", problem, f"Write limits.v_out={enough}.")
    return min(volts, float(f"{_UNDER_ITS_LIMIT * limit:.3g}"))


def _above_the_battery(spec: Spec, circuit: Circuit, notes: list[str]) -> Spec:
    """A buck charges only from an input above its battery. Under that it is locked out."""
    low, high = read_range(spec.tracking.v_in, "V", "tracking.v_in")
    highest = max(_references(spec), key=abs)
    limits = {name: 1.0 for name in circuit.state_units if name != "v_out"}
    limits |= {key: x for key, x in spec.limits.items() if key.startswith("duty")}
    duties = read_limits(spec.replace(limits=limits), circuit, highest)[1].high
    most = output_limit(spec) or 0.0
    light = circuit.replace(load=abs(highest) / most if most else 1e3 * circuit.load)

    def reached(v_in: float, share: float) -> float:
        return abs(steady_state(light.replace(v_in=v_in), share * duties)[-1] / highest)

    if circuit.mode([False] * len(duties)).a[-1, 0] != circuit.mode([True] * len(duties)).a[-1, 0]:
        return spec
    inputs = np.geomspace(low, high, 200)[:-1]
    lowest = next((x for x in inputs if reached(x, _SPARE_DUTY) >= 1), None)
    if reached(low, 1) > 1 or lowest is None:
        return spec
    lowest = min(float(f"{1.005 * lowest:.3g}"), inputs[-1])
    nominal = (
        circuit.v_in if circuit.v_in > 1.1 * lowest else float(f"{np.sqrt(lowest * high):.3g}")
    )
    firmware = spec.firmware.with_defaults(lockout=float(f"{0.94 * lowest:.3g}"))
    blocks = spec.circuit.get("input_blocking") is None and not circuit.has_diode
    notes.append(
        f"the stage charges from {format_quantity(lowest, 'V')} up, and is off under "
        f"{format_quantity(firmware.lockout or 0, 'V')}. Under the battery's voltage, the high "
        "side's body diode would drain the battery into the source: "
        + ("the run takes it that the board blocks that" if blocks else "the board must block that")
    )
    return spec.replace(
        circuit=spec.circuit | {"v_in": nominal} | ({"input_blocking": True} if blocks else {}),
        tracking=spec.tracking.replace(v_in=[lowest, high]),
        firmware=firmware,
    )


def _references(spec: Spec) -> list[float]:
    tracked = spec.tracking.reference
    ends = () if tracked is None else read_range(tracked, "V", "tracking.reference")
    return [quantity(spec.reference, "V", "reference"), *ends]


def _require_room(spec: Spec, nominal: Load, most: float) -> None:
    if not (spec.sensing.current_sensor and kind_of(spec).modulated):
        problem = "the step holds it through the inductor's current, which it must measure and set"
        remedy = "Give limits.i_l in its place, or set sensing.current_sensor=true."
        raise InputError("limits.i_out", problem, remedy)
    loads = {"circuit.load": [nominal], "tracking.load": tracked_loads(spec.tracking.load)}
    kind, references = deciding(chain(*loads.values())), _references(spec)
    if kind.voltage or not references[0]:
        return
    for field, ends in loads.items():
        for load, volts in product(ends, filter(None, references)):
            drawn = abs(volts) / kind.carried(load.ohms(references[0]), volts / references[0])
            if drawn > 1.0001 * _FULLEST * most:
                raise InputError(
                    field,
                    f"{load} at {format_quantity(volts, 'V')} leaves limits.i_out no current to "
                    "recover from a dip with",
                    f"Give a load of at most {format_quantity(_FULLEST * most, 'A')}, or write "
                    f"limits.i_out={as_setting(1.02 * drawn / _FULLEST, 'A', 3)}.",
                )


def _with_inductor_limit(spec: Spec, circuit: Circuit, most: float) -> Spec:
    """If there is none: what the output's limit takes at the hardest corner."""
    names = [name for name in circuit.state_units if name != "v_out"]
    given = by_signal(spec.limits, [*circuit.state_units, *circuit.input_units, "i_out"], "limits")
    missing = [name for name in names if name not in given and not name.startswith("i_dm")]
    if not (needs := list(_inductor_currents(spec, circuit, most) if missing else ())):
        return spec
    diverts = max(needs) * len(circuit.input_units) > 1.001 * most or np.ptp(needs) > 1e-6 * most
    limit = float(f"{max(needs) * (_HEADROOM if diverts else 1):.4g}")
    return spec.replace(limits=spec.limits | dict.fromkeys(missing, limit))


def _inductor_currents(spec: Spec, circuit: Circuit, most: float) -> Iterator[float]:
    tracked, nominal = spec.tracking.v_in, quantity(circuit.v_in, "V", "circuit.v_in")
    inputs = (0.9 * nominal,) if tracked is None else read_range(tracked, "V", "tracking.v_in")
    for k, (v_in, volts) in enumerate(product((nominal, *inputs), _references(spec))):
        there = circuit.replace(v_in=v_in, load=abs(volts) / most or 1.0)
        try:
            yield float(linearise(there, volts).state[:-1].max())
        except InputError:
            if not k:
                raise
