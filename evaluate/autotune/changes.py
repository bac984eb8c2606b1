"""The changes that bear on a failure. Each is a ladder of ever larger steps."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from conf.causes import AFTER_AN_OVERLOAD, OFFSETS, TOO_MUCH_CURRENT, TOO_MUCH_VOLTAGE, Cause
from conf.quantities import format_quantity
from conf.spec import Spec
from evaluate.autotune.screening import Outcome
from plant.board.processors import processor_clock
from plant.board.sensing import signed_sensor
from plant.converter import Converter
from plant.envelope import Envelope

Change = dict[str, Any]
"""Dotted keys and their values, as on the command line."""

Ladder = list[Change]

TOO_SLOW = 8
"""A processor that needs this many switching periods for a sample is the first suspect."""

_STALE, _FILTER_CORNER = 2, 0.5
"""A sensor's filter is too slow if it lags by so many samples. The second is a quick one's corner,
over the switching frequency."""

_FEW_COUNTS = 20
"""In the nominal pulse."""

_E6 = 1, 1.5, 2.2, 3.3, 4.7, 6.8, 10
_CURRENT = TOO_MUCH_CURRENT | {Cause.CHARGE}


def open_changes(given: Spec, outcome: Outcome) -> Iterator[Ladder]:
    """Of settings that the user's spec, `given`, leaves to the run. The likeliest comes first."""
    converter, spec = outcome.converter, outcome.converter.spec
    if not any(sensor.gain for sensor in given.sensing.sensors.values()):
        yield from _signed_sensors(converter)
    if (over := outcome.caused_by(Cause.OVERCURRENT)) and not given.mpc.backoff:
        yield from _backoff(converter, over[0].excess)
    if given.mpc.state_weights is None and given.mpc.input_weight is None:
        (q, *_), (r, *_) = spec.mpc.state_weights or [()], spec.mpc.input_weight or [()]
        slower = [(2, 4), (4, 16), (16, 100)] if converter.circuit else [(1, 10), (1, 100)]
        yield [
            {"mpc.state_weights": [*_times(q[:-1], a), q[-1]], "mpc.input_weight": _times(r, b)}
            for a, b in slower
        ]
    if spec.firmware.load_step_threshold and given.firmware.load_step_threshold is None:
        yield [{"firmware.load_step_threshold": 0}]
    balancing = spec.firmware.estimator == "balance"
    if balancing and "observer_speed" not in given.firmware.model_fields_set:
        too_slow = outcome.caused_by(*TOO_MUCH_VOLTAGE, Cause.LOST_VOLTAGE)
        factors = (1.5, 2.5) if too_slow else (0.6, 0.3)
        speeds = (_times([spec.firmware.observer_speed], x)[0] for x in factors)
        yield [{"firmware.observer_speed": speed} for speed in speeds]
    if outcome.caused_by(*TOO_MUCH_VOLTAGE) and given.firmware.soft_start is None:
        ramp = spec.firmware.soft_start or 20 * converter.timing.period
        yield [{"firmware.soft_start": format_quantity(x * ramp, "s", 2)} for x in (3, 10)]
    if (
        outcome.caused_by(Cause.LIMIT, Cause.OVERSHOOT)
        and given.mpc.horizon is None
        and not given.mpc.blocks
    ):
        yield [{"mpc.horizon": 2 * (spec.mpc.horizon or 1)}]


def calming_changes(given: Spec, outcome: Outcome) -> Iterator[Ladder]:
    """Of the level at which the protections doubt a reading, if they may be stopping the board."""
    converter = outcome.converter
    has_rows = converter.circuit and converter.spec.sensing.current_sensor
    is_open = given.firmware.fault_margin is None and converter.kind.modulated
    if has_rows and is_open and outcome.caused_by(Cause.TRIP, Cause.BROWN_OUT_OFFSET):
        yield [{"firmware.fault_margin": 2.5}]


def evident_changes(given: Spec, outcome: Outcome) -> Iterator[Ladder]:
    """Of what keeps the step from seeing the circuit, or asks of it what no code can resolve."""
    converter, timing = outcome.converter, outcome.converter.timing
    if (envelope := Envelope.of(converter)) is None or not converter.kind.averaged:
        return
    sensing, names = converter.spec.sensing, converter.states.names
    quick = format_quantity(_FILTER_CORNER / timing.switching_period, "Hz", 2)
    slow = [names[k] for k in converter.sensed if timing.staleness(k) > _STALE]
    faster: Change = {f"sensing.sensors.{name}.bandwidth": quick for name in slow}
    if faster:
        yield [faster, *[faster | {"sensing.current_sensor": True}] * (not sensing.current_sensor)]
    lowest = envelope.steady(envelope.v_in[1], envelope.smallest)[1]
    if not timing.centred and lowest < timing.instant:  # the sample then misses the pulse
        freed: Change = {"pwm.delay": None} if _is_given(given, "pwm.delay") else {}
        yield [{"pwm.alignment": "center"} | freed]
    drains = envelope.battery and not (converter.has_diode or envelope.circuit.input_blocking)
    if drains and any(case.title.startswith("brown-out") for case in outcome.failures):
        yield [{"circuit.input_blocking": True}]
    if given.pwm.counts and timing.counts * converter.dynamics.input[0] < _FEW_COUNTS:
        yield [{"pwm.counts": None}]
    code = abs(converter.adc.scale[converter.output])
    if abs(envelope.smallest) * converter.spec.acceptance.offset < code:
        yield from _narrower(given, outcome, envelope.smallest)


def fixed_changes(given: Spec, outcome: Outcome) -> Iterator[Ladder]:
    """Of what the user has fixed: first the controller's settings, then the board's."""
    converter, timing = outcome.converter, outcome.converter.timing
    processor = processor_clock(converter.spec.target)
    unhurried: Change = {"target": "generic", "sample_rate": None, "pwm.delay": None}
    if processor and timing.cycles >= TOO_SLOW:
        yield [{key: x for key, x in unhurried.items() if x or _is_given(given, key)}]
    yield from evident_changes(given, outcome)
    if processor and timing.cycles > 1 and converter.spec.firmware.cpu_share < 1:
        freed = {key: None for key in ("sample_rate", "pwm.delay") if _is_given(given, key)}
        yield [{"firmware.cpu_share": 1} | freed]
    if outcome.caused_by(*_CURRENT, *AFTER_AN_OVERLOAD) and converter.defeated_limit():
        yield [{"limits.duty": [0, float(converter.inputs.high[0])]}]
    tuned = {
        "mpc": ("state_weights", "input_weight"),
        "firmware": (
            "estimator",
            "blend",
            "integrator",
            "observer_speed",
            "soft_start",
            "surprise",
        ),
    }
    if stated := {
        f"{section}.{key}": None
        for section, keys in tuned.items()
        for key in keys
        if key in getattr(given, section).model_fields_set
    }:
        yield [stated]
    if any(sensor.gain for sensor in given.sensing.sensors.values()):
        yield from _signed_sensors(converter)
    if (circuit := converter.circuit) is None:
        return
    faster = [{"sample_rate": format_quantity(1 / timing.switching_period, "Hz")}]
    larger = [_scaled(converter, "inductance", "H", x) for x in (2, 4)]
    smaller = [_scaled(converter, "inductance", "H", x) for x in (0.45, 0.2)]
    stiffer = [_scaled(converter, "capacitance", "F", x) for x in (1.4, 2, 4, 10, 25, 60)]
    current = outcome.failures[0].finding.topic in _CURRENT
    if given.sample_rate and timing.cycles > 1:
        yield [{"sample_rate": None}] if processor else faster
    if "second_inductance" in dict(circuit):  # with too little, holding the current undamps a SEPIC
        yield [_scaled(converter, "second_inductance", "H", x) for x in (2, 4, 8)]
    for end in converter.ranges.get("reference", ()):
        yield from _narrower(given, outcome, end)
    if len(circuit.capacitors) == 1 and not current:
        yield stiffer
    yield larger if current else smaller
    if len(circuit.capacitors) == 1 and current:
        yield stiffer
    if outcome.caused_by(Cause.COLLAPSE, Cause.OVERCURRENT, *OFFSETS) and "i_l" in given.limits:
        low, high = converter.states.low[0], converter.states.high[0]
        yield [{"limits.i_l": _times([low, high], x)} for x in (1.3, 2)]
    if not converter.spec.sensing.current_sensor:
        yield [{"sensing.current_sensor": True}]


def _narrower(given: Spec, outcome: Outcome, end: float) -> Iterator[Ladder]:
    """The tracked references, if the worst failure is at that end of them."""
    converter = outcome.converter
    if end == converter.reference or end not in outcome.failures[0].references:
        return
    key = "reference" if isinstance(given.reference, list | tuple) else "tracking.reference"
    ends = converter.ranges["reference"]
    moved = (_times([end], (converter.reference / end) ** share)[0] for share in (0.45, 0.8))
    yield [{key: [x if old == end else old for old in ends]} for x in moved]


def _is_given(spec: Spec, key: str) -> bool:
    return attrgetter(key)(spec) is not None


def _signed_sensors(converter: Converter) -> Iterator[Ladder]:
    """A synchronous stage's current can reverse, whatever its limit says."""
    sensing, change = converter.spec.sensing, {}
    for k in converter.currents if sensing.current_sensor and not converter.has_diode else ():
        signal = converter.adc.signals[k]
        if min(signal.offset, signal.offset + signal.scale * signal.max) >= 0:
            sensor = signed_sensor(converter.states.high[k], sensing.adc_reference)
            change[f"sensing.sensors.{signal.name}.gain"] = float(f"{sensor.gain:.3g}")
            change[f"sensing.sensors.{signal.name}.offset"] = float(f"{sensor.offset:.3g}")
    if change:
        yield [change]


def _backoff(converter: Converter, excess: float) -> Iterator[Ladder]:
    limits = {converter.states.names[k]: converter.states.high[k] for k in converter.currents}
    shares = [min(x * (excess + 0.01), 0.5) for x in (1.2, 2.5)] if limits else []
    yield [
        {f"mpc.backoff.{name}": format_quantity(x * top, "A", 2) for name, top in limits.items()}
        for x in shares
    ]


def _scaled(converter: Converter, part: str, unit: str, factor: float) -> Change:
    """To the next stocked value."""
    value = factor * converter.nominal(part)
    decade = 10.0 ** np.floor(np.log10(value))
    stocked = decade * next(x for x in _E6 if decade * x >= value)
    return {f"circuit.{part}": format_quantity(stocked, unit)}


def _times(values: "tuple[float, ...] | list[float]", factor: float) -> list[float]:
    return [float(f"{factor * x:.3g}") for x in values]
