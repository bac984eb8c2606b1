"""Sensors and the ADC: which code each physical value gives."""

import numpy as np

from conf.errors import InputError
from conf.quantities import as_setting, format_quantity
from conf.schema import quantity
from conf.sections import Sensing, Sensor, Target
from conf.settled import SettledSensing
from plant.circuit.limits import by_signal
from plant.circuit.modes import Circuit, Plant
from plant.signals import Encoding, Port, Signals

_HEADROOM = 0.25
"""How far a derived sensor reads beyond each limit, as a share of the signal's range."""

_SLOWEST_FILTER = 0.01
"""Hertz."""


_READ_WITH = {
    "v_in": "its range as tracking.v_in: [min, max]",
    "i_out": "sensing.load_sensor: true",
}


def complete_sensing(sensing: Sensing, target: Target, signals: Signals) -> SettledSensing:
    """Fill in the board's ADC, and a sensor that suits the limits wherever none is given."""
    for name in sorted(sensing.sensors.keys() & _READ_WITH.keys() - {*signals.names}):
        raise InputError(f"sensing.sensors.{name}", "nothing reads it", f"Give {_READ_WITH[name]}.")
    given = by_signal(sensing.sensors, signals.names, "sensing.sensors")
    full_scale = sensing.adc_reference or target.adc_reference
    sensors = {}
    for name, (unit, low, high) in signals.listed().items():
        sensor, field = given.get(name) or Sensor(), f"sensing.sensors.{name}.gain"
        if sensor.gain is None and sensor.offset:
            raise InputError(field, "missing", "Give it with the offset, or leave both out.")
        if sensor.gain is None:
            sensor = _derived_sensor(low, high, full_scale).replace(bandwidth=sensor.bandwidth)
        gain = quantity(sensor.gain, f"V/{unit}" if unit else "V", field)
        sensors[name], pin = sensor.replace(gain=gain), sensor.offset + gain * np.array([low, high])
        if pin.min() < -1e-9 or pin.max() > full_scale + 1e-9 or np.ptp(pin) < full_scale / 100:
            first, last, span = (format_quantity(volts, "V") for volts in (*pin, full_scale))
            ends = " to ".join(format_quantity(end, unit) for end in (low, high))
            problem = f"{name} from {ends} gives {first} to {last} at an ADC that reads 0 to {span}"
            fitting = _derived_sensor(low, high, full_scale)
            example = f"{{gain: {fitting.gain:.3g}, offset: {fitting.offset:.3g} V}}"
            own = "tracking.v_in" if name == "v_in" else f"limits.{name}"
            reach = (np.array([0.01, 0.99]) * full_scale - sensor.offset) / (gain or np.inf)
            inside = [max(low, reach.min()), min(high, reach.max())]
            if low == 0 and reach.min() < high / 50:
                inside[0] = 0
            narrower = ",".join(as_setting(end, unit, 3) for end in inside)
            helps = np.ptp(pin) >= full_scale / 100 and inside[1] - inside[0] > (high - low) / 4
            other = f", or narrow the range: {own}=[{narrower}]" * bool(helps)
            raise InputError(field, problem, f"Use a sensor like {example}{other}.")
    bits = sensing.adc_bits or target.adc_bits
    return SettledSensing.settled_from(
        sensing, adc_bits=bits, adc_reference=full_scale, sensors=sensors
    )


def filter_times(sensing: Sensing, plant: Plant) -> tuple[float, ...]:
    """The time constant of each state's sensor, or nothing if none has a filter."""
    filtered = {name: x.bandwidth for name, x in sensing.sensors.items() if x.bandwidth}
    for name in filtered if not isinstance(plant, Circuit) else filtered.keys() & _READ_WITH.keys():
        problem = "only the filters of a circuit's currents and output are modelled"
        raise InputError(f"sensing.sensors.{name}.bandwidth", problem, "Leave it out.")
    for name in (name for name, corner in filtered.items() if corner < _SLOWEST_FILTER):
        remedy = "Give its corner in hertz, like 10 kHz."
        raise InputError(f"sensing.sensors.{name}.bandwidth", "nothing passes that filter", remedy)
    hertz = by_signal(filtered, plant.state_units, "sensing.sensors")
    return tuple(1 / (2 * np.pi * hertz.get(name, np.inf)) for name in plant.state_units if hertz)


def adc_port(sensing: SettledSensing, signals: Signals) -> Port:
    """The ADC codes of a completed `sensing` section."""
    top = 2**sensing.adc_bits - 1
    encodings = []
    for name, unit in zip(signals.names, signals.units, strict=True):
        sensor = sensing.sensors[name]
        scale = sensing.adc_reference / top / sensor.gain
        encodings.append(Encoding(name, unit, scale, 0.0 - sensor.offset / sensor.gain, 0, top))
    return Port(tuple(encodings))


def signed_sensor(limit: float, full_scale: float) -> Sensor:
    """For a current from 0 to `limit` that also reads somewhat under 0."""
    return _derived_sensor(-1e-9 * limit, limit, full_scale)


def _derived_sensor(low: float, high: float, full_scale: float) -> Sensor:
    margin = _HEADROOM * (high - low)
    bottom, top = (low - margin if low else 0.0), (high + margin if high else 0.0)
    gain = float(full_scale / (top - bottom))
    return Sensor(gain=gain, offset=0.0 - gain * float(bottom))
