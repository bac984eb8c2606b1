"""The weights and the observer's gains that a spec leaves open, chosen together."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag

from conf.sections import Firmware, Mpc
from data_gen.mpc import no_stable_lqr
from data_gen.tuning.estimator import INPUT_RATE
from data_gen.tuning.weights import default_weights, fastest_rate, voltage_rate, weight_matrix
from firmware.tuning.least_dip import Demands, least_dip
from firmware.tuning.stand_in import StandIn
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.feedback import System
from plant.models.linear import lqr, sampled_cost, spectral_radius
from plant.models.small_signal import OperatingPoint, sensor_noise

_FASTEST = 0.5
"""The most of its error that the voltage loop may remove in a sample."""

_BOLDER = 1.3
"""With its margins known, the voltage loop may be this much faster than the rule of thumb says."""

_QUIET = 0.006
"""The duty's RMS noise, if a step of half the load is detected: the loop can then be calmer."""

_THRESHOLD_DEVIATIONS, _THRESHOLD_SHARE = 6.0, 0.3
"""A load step's innovation is this far above the noise, and this share of a full step's."""

_STARTS = [1, 3, 2, 0.4], [0.5, 3, 1, 0.4], [1, 1, 1, 1], [0.3, 1, 0.5, 0.2]
"""Factors of the `_Family`."""

_Settings = tuple[Mpc, Firmware]


def tune_loop(converter: Converter) -> Converter:
    """The least dip within `acceptance.sensitivity`, for a circuit with its default estimator."""
    spec, envelope = converter.spec, Envelope.of(converter)
    if envelope is None or (spec.sensing.current_sensor and spec.firmware.estimator != "balance"):
        return converter
    if spec.sensing.load_sensor and not spec.sensing.current_sensor:
        return converter
    mpc, firmware = _tuned(_Problem.of(envelope))
    firmware = firmware.replace(cpu_share=spec.firmware.cpu_share)
    return replace(converter, spec=spec.replace(mpc=mpc, firmware=firmware))


@dataclass(frozen=True)
class _Problem:
    """Equal for specs that tune alike. A run poses the same one again as it fits its board."""

    key: str
    envelope: Envelope = field(compare=False)

    @classmethod
    def of(cls, envelope: Envelope) -> "_Problem":
        spec = envelope.converter.spec
        settings = spec.model_dump_json(exclude={"firmware": {"cpu_share"}})
        given = (
            sorted(spec.firmware.model_fields_set - {"cpu_share"}),
            sorted(spec.mpc.model_fields_set),
        )
        return cls(f"{settings}{given}", envelope)


@lru_cache(16)
def _tuned(problem: _Problem) -> _Settings:
    envelope = problem.envelope
    family, threshold = _Family(envelope), _load_step_threshold(envelope)
    factors = np.ones(len(family.open))
    if len(factors) and (demands := Demands.of(envelope)).peaks:
        if 0 < threshold < 0.45 * _full_step(envelope):
            demands = replace(demands, jitter=_QUIET)
        starts = [np.array(start)[family.open] for start in _STARTS]
        factors = least_dip(family.model, demands, starts, family.bounds[family.open])
    mpc, firmware = family.settings(factors, digits=3)
    return mpc, firmware.replace(
        surprise=threshold
    ) if firmware.estimator == "balance" else firmware


def _load_step_threshold(envelope: Envelope) -> float:
    """The spec's; or else one that noise never gives, unless no step of the load would either."""
    converter, spec = envelope.converter, envelope.converter.spec
    if spec.firmware.load_step_threshold is not None:
        return spec.firmware.load_step_threshold
    noise, full_step = np.sqrt(2) * sensor_noise(converter)[converter.output], _full_step(envelope)
    threshold = max(_THRESHOLD_DEVIATIONS * noise, _THRESHOLD_SHARE * full_step)
    estimated = spec.sensing.current_sensor and not spec.sensing.load_sensor
    return _rounded(threshold, 3) if estimated and threshold < full_step else 0.0


def _full_step(envelope: Envelope) -> float:
    """How far a step of the whole load moves the output in one sample."""
    circuit, period = envelope.circuit, envelope.converter.timing.period
    return envelope.load_current * (period / circuit.capacitance + circuit.capacitor_esr)


class _Family:
    """Designs that differ from the default one by four factors: on the voltage loop's rate, on the
    duty's weight beside the current's, and on the rates of the load's and the input's estimate."""

    def __init__(self, envelope: Envelope) -> None:
        self._envelope, self._converter = envelope, envelope.converter
        mpc, firmware = self._converter.spec.mpc, self._converter.spec.firmware
        (self._q,), (self._r,) = default_weights(self._converter)
        # Bolder weights shrink a terminal set, which the spec's horizon might then not reach.
        free = mpc.terminal != "lqr_set"
        left_open = (
            free and mpc.state_weights is None,
            free and mpc.input_weight is None,
            "observer_speed" not in firmware.model_fields_set,
            firmware.input_rate is None and firmware.estimator == "balance",
        )
        self.open = np.flatnonzero(left_open)
        rate = voltage_rate(self._converter, self._q[0])
        fastest = max(min(_FASTEST, _BOLDER * fastest_rate(self._converter)) / rate, 1)
        self.bounds = np.array([[0.1, fastest], [0.1, 12], [0.25, 50], [0.2, 1]])

    def settings(self, factors: np.ndarray, digits: int = 12) -> _Settings:
        spec, (rate, effort, speed, input_rate) = self._converter.spec, self._all(factors)
        q = [*(x / rate**2 for x in self._q[:-1]), self._q[-1]]
        r = [x * effort / rate**2 for x in self._r]
        q, r = ([_rounded(x, digits) for x in row] for row in (q, r))
        mpc = spec.mpc.with_defaults(state_weights=(tuple(q),), input_weight=(tuple(r),))
        firmware = spec.firmware
        if firmware.estimator == "balance":
            firmware = firmware.with_defaults(input_rate=_rounded(INPUT_RATE * input_rate, digits))
        if "observer_speed" not in firmware.model_fields_set:
            firmware = firmware.replace(observer_speed=_rounded(speed, digits))
        return mpc, firmware

    def model(self, factors: np.ndarray) -> Callable[[OperatingPoint], System]:
        mpc, firmware = self.settings(factors)
        return self._stand_in.tuned(*self._lqr(mpc), firmware)

    @cached_property
    def _stand_in(self) -> StandIn:
        return StandIn.of_gain(
            self._envelope, *self._lqr(self.settings(np.ones(len(self.open)))[0])
        )

    def _lqr(self, mpc: Mpc) -> tuple[np.ndarray, float]:
        """Its gain, and its loop's rate."""
        converter = self._converter
        weights = block_diag(
            weight_matrix(mpc.state_weights, converter.states, "mpc.state_weights", definite=False),
            weight_matrix(mpc.input_weight, converter.inputs, "mpc.input_weight", definite=True),
        )
        if mpc.cost == "continuous":
            weights = sampled_cost(converter.dynamics, weights, converter.timing.period)
        a, b, n = converter.model.a, converter.model.b, len(converter.states)
        try:
            gain, _ = lqr(a, b, weights[:n, :n], weights[n:, n:], weights[:n, n:])
        except (np.linalg.LinAlgError, ValueError):
            raise no_stable_lqr() from None
        return gain, 1 - spectral_radius(a + b @ gain)

    def _all(self, factors: np.ndarray) -> np.ndarray:
        whole = np.ones(len(self.bounds))
        whole[self.open] = factors
        return whole


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
