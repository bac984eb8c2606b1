"""The step around a linear law, which can be built and modelled before the MPC is solved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from compress.integer_law import IntegerLaw
from conf.sections import Firmware
from data_gen.teacher import parameter_codes
from data_gen.tuning.estimator import INPUT_RATE, design_estimator, load_gains
from firmware.circuit_step import circuit_step
from firmware.fast.estimates import filter_corrections
from firmware.fast.input_estimate import INPUT_CORRECTION
from firmware.fast.load_estimate import LOAD_CORRECTION
from firmware.law_use import LawUse
from firmware.tuning.linearised import StepModel, come_to_rest
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint
from plant.signals import Signals

_SAMPLES = 90
"""For the input's estimate to settle."""


@dataclass(frozen=True, eq=False)
class LinearLaw(IntegerLaw):
    """`rows` multiply [the codes, 1]. It is never exported."""

    rows: np.ndarray

    @classmethod
    def of(cls, converter: Converter, parameters: Signals, slopes: np.ndarray) -> "LinearLaw":
        """With these slopes in SI units, through the nominal equilibrium."""
        inputs, outputs = parameter_codes(converter, parameters), converter.inputs.spanned(2**15)
        duties = converter.dynamics.input
        rest = np.append(converter.tracked_dynamics.state, duties)[: len(parameters)]
        offsets = duties + slopes @ (inputs.offset - rest) - outputs.offset
        rows = np.column_stack([slopes * inputs.scale, offsets]) / outputs.scale[:, None]
        return cls(inputs, outputs, rows)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(np.rint(x @ self.rows.T).clip(0).astype(np.int64))

    @property
    def table_bytes(self) -> int:
        return 4 * self.rows.size

    @property
    def operations(self) -> int:
        return self.rows.size

    @property
    def largest_sum(self) -> int:
        return int((np.abs(self.rows) @ np.append(self.inputs.largest, 1)).max())


def law_slopes(converter: Converter, gain: np.ndarray) -> np.ndarray:
    """Of u = u_rest + gain (x - x_rest), on the states and the tracked parameters."""
    count = len(converter.states)
    return np.hstack([gain, converter.rest[count:] - gain @ converter.rest[:count]])


def filter_gain(converter: Converter, loop_rate: float, firmware: Firmware) -> np.ndarray | None:
    if converter.spec.sensing.current_sensor:
        return None
    return design_estimator(converter, loop_rate, firmware).gain[:, 0]


class StandIn:
    """One step is built and linearised. Other gains then only close its `StepModel` anew."""

    def __init__(self, envelope: Envelope, use: LawUse, slopes: np.ndarray) -> None:
        converter = envelope.converter
        self._envelope, self._use, self._slopes = envelope, use, slopes
        self._step = circuit_step(envelope, LinearLaw.of(converter, use.parameters, slopes), use)
        self._gains = [LOAD_CORRECTION, INPUT_CORRECTION]
        if use.filter_gain is not None:
            self._gains = filter_corrections(converter.states.names)
        self.at: Callable[[OperatingPoint], StepModel] = cache(self._at)

    @classmethod
    def of_gain(cls, envelope: Envelope, gain: np.ndarray, loop_rate: float) -> "StandIn":
        """`gain` is on the states."""
        converter = envelope.converter
        kalman = filter_gain(converter, loop_rate, converter.spec.firmware)
        use = LawUse(converter.states + converter.tracked, loop_rate, filter_gain=kalman)
        return cls(envelope, use, law_slopes(converter, gain))

    def tuned(
        self, gain: np.ndarray, loop_rate: float, firmware: Firmware
    ) -> Callable[[OperatingPoint], System]:
        """As if it had been built with these."""
        envelope, use = self._envelope, self._use
        converter, built = envelope.converter, envelope.converter.spec.firmware
        if (kalman := filter_gain(converter, loop_rate, firmware)) is not None:
            ratios = kalman / use.filter_gain
        else:
            new, old = (
                load_gains(envelope, *x) for x in ((loop_rate, firmware), (use.loop_rate, built))
            )
            rates = (x.input_rate or INPUT_RATE for x in (firmware, built))
            ratios = np.array([new[0] / old[0], next(rates) / next(rates)])
        slopes = law_slopes(converter, gain)
        return lambda point: self.scaled(point, ratios, slopes)

    def scaled(
        self, point: OperatingPoint, ratios: np.ndarray, slopes: np.ndarray | None = None
    ) -> System:
        """With each of the observer's gains times its ratio."""
        factors = dict(zip(self._gains, ratios, strict=True))
        return self.at(point).closed(self._slopes if slopes is None else slopes, factors)

    def _at(self, point: OperatingPoint) -> StepModel:
        converter = self._envelope.converter
        rest = come_to_rest(self._step, converter, point, _SAMPLES)
        return StepModel.of(self._step, converter, rest, self._gains)


def step_model(
    envelope: Envelope, gain: np.ndarray, loop_rate: float, firmware: Firmware
) -> Callable[[OperatingPoint], System]:
    """The step for small signals, with these settings and a law that is `gain` times the states."""
    return StandIn.of_gain(envelope, gain, loop_rate).tuned(gain, loop_rate, firmware)
