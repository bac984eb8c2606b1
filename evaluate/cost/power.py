"""Estimates of the controller's power, and of the converter's efficiency with it."""

from collections.abc import Mapping

from conf.sections import PowerModel
from export.verilog.toolchain import Resources
from plant.converter import Converter
from plant.models.averaging import current_ripple


def dynamic_power(
    used: Resources, activity: float, model: PowerModel, *, clock: float, sample_rate: float
) -> float:
    """Watts: one evaluation's toggles at the sample rate, and the clock, which never stops.

    `activity` is how often a signal toggles in one evaluation. Glitches add to that in proportion
    to the depth of the logic, which is how a deeper pipeline can save power.
    """
    logic = used.luts * model.lut + used.dsps * model.dsp
    storage = used.flip_flops * model.flip_flop + used.block_rams * model.block_ram
    per_evaluation = activity * (logic * (1 + used.longest_path / model.glitch_time) + storage)
    per_cycle = model.clock_tree + model.clock_per_flip_flop * (used.flip_flops + 32 * used.dsps)
    return per_evaluation * sample_rate + per_cycle * clock


def stage_losses(converter: Converter) -> dict[str, float]:
    """Watts lost outside the controller at the equilibrium: conduction, and `codesign.losses`."""
    circuit, model = converter.power_stage, converter.dynamics
    given = converter.spec.codesign.losses
    frequency = 1 / converter.timing.switching_period
    duty, phases = model.input[0], len(model.input)
    current = abs(model.state[:-1]).max()
    squared = current**2 + current_ripple(model, frequency) ** 2 / 12
    parts = [part.rstrip("0123456789") for part, _, _ in circuit.wiring()]
    conducting = parts.count("on") * duty + parts.count("off") * (1 - duty)
    diode = getattr(circuit, "diode_drop", 0.0) * current * (1 - duty)
    conduction = conducting * squared * circuit.switch_resistance + diode
    return {
        "inductor": float(phases * squared * circuit.inductor_resistance),
        "switches": float(conduction + given.switch_power + given.switch_energy * frequency),
        "adc": given.adc_power,
    }


def efficiency(output_power: float, losses: Mapping[str, float]) -> float:
    return output_power / (output_power + sum(losses.values()))
