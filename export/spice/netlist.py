"""`NAME.cir`: the power stage for ngspice. It is built from the wiring, not from the modes."""

from itertools import combinations

import numpy as np

from export.c.header import c_context
from export.rendering import render
from export.shipment import Shipment
from plant.circuit.loads import SINK_KNEE, Load
from plant.circuit.modes import Circuit
from plant.converter import Converter
from plant.models.averaging import unpowered_state
from plant.simulation.nonlinear_parts import AIR_CORE

_MAX_CYCLES = 2_000


def netlist(shipment: Shipment, converter: Converter) -> str:
    """An open-loop start-up through a few periods of the resonance, from a sampling instant."""
    circuit, timing, model = converter.power_stage, converter.timing, converter.dynamics
    period, tiny = timing.switching_period, 1e-6 * circuit.load  # SPICE has no zero resistance
    edge, gates = period * 1e-5, []
    rounded = converter.pwm.physical(converter.pwm.codes(model.input))
    for phase, duty in enumerate(rounded if converter.kind.modulated else model.input):
        rise = phase / len(model.input) - timing.instant + timing.centred * (1 - duty) / 2
        levels, start, share = (-1, 1), rise % 1, duty
        if start + duty > 1:  # under way at time 0, so describe the gaps between the pulses
            levels, start, share = (1, -1), (rise + duty) % 1, 1 - duty
        gates.append([*levels, start * period, edge, edge, share * period - edge, period])
    slowest = 2 * np.pi / np.abs(np.linalg.eigvals(model.a)).max()
    return render(
        "netlist.cir.j2",
        **c_context(shipment),
        circuit=circuit,
        stage=_source(circuit) + _stage(circuit, tiny),
        gates=gates,
        output=_capacitors(converter, tiny) + _load(converter.load, converter.reference),
        probes=_probes(circuit),
        on_resistance=max(circuit.switch_resistance, tiny),
        off_resistance=1e6 * circuit.load,
        emission=min(1e-3 * abs(converter.reference), 0.1),
        time_step=period / 100,
        duration=period * min(np.ceil(4 * slowest / period), _MAX_CYCLES),
    )


def _stage(circuit: Circuit, tiny: float) -> list[str]:
    lines, henries, idle = [], circuit.windings, max(unpowered_state(circuit)[0], 0)
    for number, (part, start, end) in enumerate(circuit.wiring(), start=1):
        kind, k = part.rstrip("0123456789"), part[-1]
        if kind == "inductor":
            lines += [
                *_inductor(k, start, henries[int(k) - 1, int(k) - 1], circuit.saturation, idle),
                f"Rwinding{k} winding{k} sense{k} {max(circuit.inductor_resistance, tiny):.9g}",
                f"Vsense{k} sense{k} {end} 0",
            ]
        elif kind == "diode":
            lines += [
                f"Vdrop{number} {start} anode{number} {getattr(circuit, 'diode_drop', 0):.9g}",
                f"D{number} anode{number} {end} ideal",
            ]
        elif kind == "capacitor":
            farads = dict(circuit)["coupling_capacitance"]
            lines.append(f"Ccoupling {start} {end} {farads:.9g} ic={circuit.v_in:.9g}")
        elif kind in ("primary", "secondary"):
            lines += _transformer(circuit, kind, start, end, tiny)
        else:
            control = f"gate{k} 0" if kind == "on" else f"0 gate{k}"
            lines.append(f"S{number} {start} {end} {control} switch")
    for p, q in combinations(range(len(henries)), 2):
        if henries[p, q]:
            lines.append(f"K{p + 1}{q + 1} L{p + 1} L{q + 1} {henries[p, q] / henries[p, p]:.9g}")
    return lines


def _inductor(
    k: str, start: str, henries: float, saturation: float | None, idle: float
) -> list[str]:
    """One that saturates has its current as the voltage on a capacitor of 1 F."""
    if not saturation:
        return [f"L{k} {start} winding{k} {henries:.9g} ic={idle:.9g}"]
    share = f"{AIR_CORE} + {1 - AIR_CORE} / (1 + 0.5 * (v(amps{k}) / {saturation:.9g})**2)"
    return [
        f"Bslope{k} 0 amps{k} I=v({start}, winding{k}) / {henries:.9g} / ({share})",
        f"Camps{k} amps{k} 0 1 ic={idle:.9g}",
        f"Gwinding{k} {start} winding{k} amps{k} 0 1",
    ]


def _source(circuit: Circuit) -> list[str]:
    if not circuit.input_blocking:
        return [f"Vin in 0 {circuit.v_in:.9g}"]
    farads = circuit.input_capacitance or circuit.capacitance
    return [
        f"Vin source 0 {circuit.v_in:.9g}",
        "Dblocking source in ideal",
        f"Cin in 0 {farads:.9g} ic={circuit.v_in:.9g}",
    ]


def _transformer(circuit: Circuit, winding: str, start: str, end: str, tiny: float) -> list[str]:
    """One side of an ideal one. A large resistor keeps the primary from floating."""
    ratio = 1 / dict(circuit)["turns_ratio"]
    if winding == "primary":
        return [
            f"Fprimary {start} {end} Vsecondary {ratio:.9g}",
            f"Rcore {start} {end} {1e10 * tiny / ratio**2:.9g}",
        ]
    (across,) = (f"{first} {last}" for part, first, last in circuit.wiring() if part == "primary")
    return [f"Esecondary dot {end} {across} {ratio:.9g}", f"Vsecondary dot {start} 0"]


def _capacitors(converter: Converter, tiny: float) -> list[str]:
    circuit, lines = converter.power_stage, []
    charge = converter.load.voltage or unpowered_state(circuit)[-1]
    for name, each in zip(("", "2"), circuit.capacitors, strict=False):
        lines += [
            f"Resr{name} out cap{name} {max(each.capacitor_esr, tiny):.9g}",
            f"Cout{name} cap{name} 0 {each.capacitance:.9g} ic={charge:.9g}",
        ]
    return lines


def _load(load: Load, reference: float) -> list[str]:
    """As in the simulator, but that a power is constant from half the reference on."""
    share, sign = f"v(out) / {reference:.9g}", np.sign(reference)
    if load.kind == "sink":
        return [f"Bload out 0 I={sign * load.current:.9g} * max(min({share} / {SINK_KNEE}, 1), -1)"]
    if load.kind == "power":
        return [f"Bload out 0 I={load.power / reference:.9g} * ({share}) / max({share}, 0.5)**2"]
    if load.kind == "battery":
        return [f"Rload out cell {load.resistance:.9g}", f"Vbattery cell 0 {load.voltage:.9g}"]
    return [f"Rload out 0 {load.resistance:.9g}"]


def _probes(circuit: Circuit) -> dict[str, str]:
    """Each phase's current and the output, by heading. Windings that share a switch are added."""
    windings = [f"i(Vsense{k + 1})" for k in range(len(circuit.windings))]
    currents = {f"i_l{k}": probe for k, probe in enumerate(windings, start=1)}
    if len(circuit.input_units) == 1:
        currents = {"i_l": "+".join(windings)}
    return currents | {"v_out": "v(out)"}
