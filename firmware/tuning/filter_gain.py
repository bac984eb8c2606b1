"""With no current sensor: a filter gain that keeps the loop stable at any load."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import minimize

from data_gen.teacher import Teacher
from data_gen.tuning.estimator import design_estimator
from firmware.law_use import LawUse
from firmware.tuning.stand_in import StandIn
from plant.circuit.tolerances import corner_parts
from plant.envelope import OPEN_CIRCUIT, Envelope
from plant.models.feedback import Loop
from plant.models.linear import spectral_radius
from plant.models.small_signal import OperatingPoint, with_parts_off

_FACTORS = 0.1, 4.0

_PRICE_OF_GAIN = 0.4
"""Gain passes noise on. Raising all of it e times must make the loop this much quicker."""

_GOOD_ENOUGH = 0.05
"""The Kalman gain is kept if its worst loop decays at this share of the nominal loop's rate."""

_FOUND: WeakKeyDictionary[Teacher, dict[str, np.ndarray]] = WeakKeyDictionary()
"""A step is built for each ramp that is tried, and the gain does not depend on that."""


def robust_filter_gain(envelope: Envelope, teacher: Teacher, use: LawUse) -> np.ndarray:
    """The filter counts on the nominal load's damping, which a light load does not give.

    Its gain leaves the nominal response to the reference as it is. So if that costs stability, the
    gain is moved to where the linear loop's slowest mode is fastest, over the load and the parts.
    """
    settings = envelope.converter.spec.model_dump_json(exclude={"firmware": {"soft_start"}})
    if settings not in (known := _FOUND.setdefault(teacher, {})):
        known[settings] = _searched(envelope, teacher, use)
    return known[settings]


def _searched(envelope: Envelope, teacher: Teacher, use: LawUse) -> np.ndarray:
    converter, circuit = envelope.converter, envelope.circuit
    kalman = design_estimator(converter, teacher.loop_rate, converter.spec.firmware).gain[:, 0]
    step = StandIn(envelope, replace(use, filter_gain=kalman), _local_slopes(teacher))
    nominal = OperatingPoint.of(
        converter, circuit.replace(load=envelope.heaviest), converter.reference
    )
    light = circuit.replace(load=30 * envelope.heaviest if converter.has_diode else OPEN_CIRCUIT)
    corners = [{}, *corner_parts(converter.spec.monte_carlo.replace(runs=1))]
    points = [nominal, OperatingPoint.of(converter, light, converter.reference)]
    plants = [x.system for point in points for x in with_parts_off(converter, point, corners)]

    def loops(ratios: np.ndarray) -> np.ndarray:
        controller = step.scaled(nominal, ratios)
        return np.array([Loop(plant, controller).closed.a for plant in plants])

    # Each loop's matrix is affine in the factors on the gain.
    fixed = loops(0 * kalman)
    moving = np.array([loops(row) for row in np.eye(len(kalman))]) - fixed

    def worst(factors: np.ndarray) -> float:
        return spectral_radius(fixed + np.tensordot(factors, moving, 1))

    def cost(factors: np.ndarray) -> float:
        radius = worst(factors)
        return radius + _PRICE_OF_GAIN * max(1 - radius, 0) * float(np.log(factors).mean())

    start = np.ones(len(kalman))
    if worst(start) <= 1 - _GOOD_ENOUGH * teacher.loop_rate:
        return kalman
    bounds, effort = [_FACTORS] * len(start), {"maxfev": 300}
    searches = (
        minimize(cost, start * scale, method="Nelder-Mead", bounds=bounds, options=effort)
        for scale in (1, 0.5, 0.2)
    )
    return np.asarray(kalman * min(searches, key=lambda search: search.fun).x.round(3))


def _local_slopes(teacher: Teacher) -> np.ndarray:
    """At its equilibrium, in SI units."""
    rest, step = teacher.equilibrium[0], 1e-5
    nudges = step * np.eye(len(rest))
    slopes = (teacher(rest + nudges)[0] - teacher(rest - nudges)[0]).T / (2 * step)
    return np.asarray(slopes * teacher.inputs.half_range[:, None] / teacher.parameters.half_range)
