"""The proof that the whole step is stable, for all parts and loads of the averaged circuit.

It is an induction over the samples. Suppose that the state has so far kept within some guessed
extent. `StepLoop` then shows that each sample is a linear map plus bounded errors, and `Excursions`
bounds where those can lead. If that lies within the guess, the state keeps within it for ever.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from conf.checks import Check
from conf.quantities import format_quantity
from data_gen.exact_mpc import ExactMpc
from evaluate.loop.margins import rest_at
from evaluate.stability.averaged_family import Family
from evaluate.stability.enclosure import NoProofError
from evaluate.stability.excursions import Excursions, Guess
from evaluate.stability.lyapunov import common_shape, contraction
from evaluate.stability.step_loop import Image, Ranges, StepLoop, near_rest
from firmware.ir.program import Program
from firmware.tuning.linearised import Rest
from plant.circuit.tolerances import filter_tolerances
from plant.envelope import OPEN_CIRCUIT, Envelope
from plant.models.small_signal import OperatingPoint, conducts, lightest_load

NAME = "The whole step is locally stable"

_MARGIN, _ROUNDS = 1.25, 8
"""Each guess is this much larger than the excursions under the one before."""

_KICKS = 0.4, 0.2, 0.08, 0.02
"""Of the room that the nearest branch seems to leave: the shares that a kick is tried with."""

_SPLITS = 3
"""The loads may be halved this often, as a flag can mean one thing at each end of them."""


@dataclass(frozen=True)
class StepCertificate:
    """In SI units. At the equilibrium, the inductor and the capacitor may be moved by `kick`.

    The step then never stops, and the samples of the output end within `band` of the reference.
    The loop's linear part leaves `contraction` of the Lyapunov function's root in each sample.
    """

    loads: tuple[float, float]
    tolerances: dict[str, float]
    kick: dict[str, float]
    band: tuple[float, float]
    contraction: float


class _MayTripError(NoProofError):
    pass


def certify_step(step: Program, exact_mpc: ExactMpc) -> tuple[Check, StepCertificate | None]:
    """A proof that is not found is no failure: the margins judge what may be unstable."""
    converter, envelope = exact_mpc.converter, Envelope.of(exact_mpc.converter)
    if envelope is None or (reason := _out_of_scope(envelope)):
        reason = reason if envelope else "a state-space model has no parts or load"
        return Check(NAME, None, "certified", reason, applies=False), None
    loads = lightest_load(envelope, envelope.circuit.v_in, converter.reference), envelope.heaviest
    try:
        parts = _Prover(step, exact_mpc, envelope).over(loads, _SPLITS)
    except NoProofError as error:
        return Check(NAME, None, "certified", f"no proof was found: {error}"), None
    found = StepCertificate(
        loads,
        parts[0].tolerances,
        {name: min(part.kick[name] for part in parts) for name in parts[0].kick},
        (min(part.band[0] for part in parts), max(part.band[1] for part in parts)),
        max(part.contraction for part in parts),
    )
    return Check(NAME, True, "certified", _claim(found, envelope)), found


def _out_of_scope(envelope: Envelope) -> str:
    converter = envelope.converter
    if not converter.kind.modulated or len(converter.inputs) > 1:
        return "the proof is for one modulated duty"
    if converter.spec.sensing.load_sensor:
        return "the proof does not cover a load sensor"
    circuit = envelope.circuit
    further = len(circuit.whole_mode([False]).a) > len(converter.states) or circuit.capacitors[1:]
    if further or converter.timing.filters or any(converter.timing.driver):
        return "the proof is for one inductor and one capacitor, with an ideal driver and sensors"
    if converter.load_kind.kind != "resistor":
        return "the proof is for a resistive load"
    full = circuit.replace(load=envelope.heaviest)
    return "" if conducts(converter, full, converter.reference) else "the current is discontinuous"


def _claim(found: StepCertificate, envelope: Envelope) -> str:
    inwards = zip(found.loads, (np.floor, np.ceil), strict=True)
    light, heavy = (format_quantity(_rounded(*end, digits=3), "ohm") for end in inwards)
    light = "open circuit" if found.loads[0] >= OPEN_CIRCUIT else light
    parts = " and ".join(
        f"{part} within {100 * most:g}%" for part, most in found.tolerances.items()
    )
    units = envelope.converter.states.units
    kick = " and ".join(map(format_quantity, found.kick.values(), units, (2, 2)))
    band = format_quantity(_rounded(max(-found.band[0], found.band[1]), np.ceil), "V")
    return (
        f"started within {kick} of its equilibrium, with its memory as at that equilibrium, it "
        f"never stops, and the output's readings end within {band} of the reference, for {parts} "
        f"and any resistor from {heavy} to {light}; with its estimator, delay and rounding, but "
        "only on the averaged circuit in "
        "continuous conduction, at the nominal input and reference, with an ADC that adds the "
        f"nominal ripple's offset and no noise; {_sensor_errors(envelope)}"
    )


def _sensor_errors(envelope: Envelope) -> str:
    converter = envelope.converter
    tolerances, sensor = (
        converter.spec.monte_carlo.tolerances or {},
        converter.adc.signals[converter.output],
    )
    gain, offset = (tolerances.get(f"v_out_{error}", 0.0) for error in ("gain", "offset"))
    error = (gain * converter.output_scale + offset * sensor.max * abs(sensor.scale)) / (1 - gain)
    text = "it leaves out the sensors' errors of gain and offset, which move the real output"
    return text + f" by about {format_quantity(error, 'V', 2)} more" * bool(error)


def _rounded(value: float, towards: np.ufunc, digits: int = 2) -> float:
    unit = 10 ** (np.floor(np.log10(value)) + 1 - digits) if value else 1
    return float(f"{towards(round(value / unit, 9)) * unit:.{digits}g}")


class _Prover:
    def __init__(self, step: Program, exact_mpc: ExactMpc, envelope: Envelope) -> None:
        self._step, self._exact_mpc, self._envelope = step, exact_mpc, envelope
        converter = exact_mpc.converter
        self._tolerances = filter_tolerances(exact_mpc.spec.monte_carlo)
        self._rests: dict[float, Rest] = {}
        lag = converter.timing.lag(converter.dynamics.input)
        self._legs = lag, converter.timing.period - lag

    def over(self, loads: tuple[float, float], splits: int) -> list[StepCertificate]:
        """Proofs for ranges of the load that together cover these."""
        tolerances = self._tolerances["inductance"], self._tolerances["capacitance"]
        family = Family(self._envelope.circuit, tolerances, loads, self._legs)
        try:
            return [self._prove(family)]
        except _MayTripError:
            if not splits or loads[0] == loads[1]:
                raise
        middle = family.load(-0.4)
        return self.over((loads[0], middle), splits - 1) + self.over((middle, loads[1]), splits - 1)

    def _prove(self, family: Family) -> StepCertificate:
        converter = self._exact_mpc.converter
        loop = StepLoop(self._step, self._exact_mpc, family, [*map(self._rest, family.loads)])
        first, loop.flags = loop.closed(near_rest, loop.flags)
        shape = common_shape(_running(first).a.reshape(8, *first.a.shape[-2:]))
        room = _room(first, shape, len(converter.states))
        _induce(loop, first, shape[:, :0], shape)  # what fails with no kick fails soonest so
        for share in _KICKS:
            kick = np.array([_rounded(x, np.floor) for x in share * room * loop.units[:-1]])
            # The equilibrium's duty and memory are rounded to integers.
            rounding = np.full(len(shape) - len(kick), 0.5)
            displacements = np.diag(np.append(kick / loop.units[:-1], rounding))
            with suppress(NoProofError):
                image, flags, reached = _induce(loop, first, displacements, shape)
                if not converter.has_diode or image.signals[0].low > self._dry():
                    break
        else:
            raise NoProofError("rounding alone takes up all the room between the step's branches")
        output = _settle(loop, flags, reached, shape).signals[converter.output]
        return StepCertificate(
            family.loads,
            self._tolerances,
            dict(zip(("inductor", "capacitor"), kick.tolist(), strict=True)),
            (float(output.low) - converter.reference, float(output.high) - converter.reference),
            contraction(image.a, shape),
        )

    def _rest(self, load: float) -> Rest:
        if load not in self._rests:
            converter, circuit = (
                self._exact_mpc.converter,
                self._envelope.circuit.replace(load=load),
            )
            point = OperatingPoint.of(converter, circuit, converter.reference)
            self._rests[load] = rest_at(self._step, self._exact_mpc, point)
        return self._rests[load]

    def _dry(self) -> float:
        """The mean current at which the smallest inductor's runs dry."""
        return self._envelope.boundary / (1 - self._tolerances["inductance"])


def _running(image: Image) -> Image:
    if image.may_stop:
        raise _MayTripError("a protection might trip within the bounds that rounding needs")
    return image


def _room(image: Image, shape: np.ndarray, count: int) -> np.ndarray:
    """For each of the circuit's states, about the kick at which some branch may go either way."""
    rows, rooms = (np.array(x) for x in zip(*image.decided, strict=True))
    found, steady = [], None
    for kick in np.eye(len(shape))[:count]:
        excursions = Excursions.of(image.a, image.e, kick[:, None], shape, near_rest)
        steady = excursions.in_the_end.roughly()(rows) if steady is None else steady
        moved = np.maximum(excursions.roughly()(rows) - steady, 1e-9)
        found.append((rooms / moved)[rooms > 1.5 * steady].min(initial=1e4))
    return np.array(found)


def _induce(
    loop: StepLoop, image: Image, kick: np.ndarray, shape: np.ndarray
) -> tuple[Image, Ranges, Excursions]:
    """Grow the guess, and the flags' ranges, until they hold what they lead to."""
    flags, reached = loop.flags, Excursions.of(image.a, image.e, kick, shape, near_rest)
    for _ in range(_ROUNDS):
        image, flags = loop.closed(guess := Guess(reached.roughly(), _MARGIN), flags)
        reached = Excursions.of(_running(image).a, image.e, kick, shape, guess)
        if guess.holds(reached):
            return image, flags, reached
    raise NoProofError("the bounds on rounding and on the parts' effect do not close")


def _settle(loop: StepLoop, flags: Ranges, reached: Excursions, shape: np.ndarray) -> Image:
    """Once the kick has died away the errors are smaller, and so then is what they lead to."""
    for _ in range(3):
        guess = Guess(reached.in_the_end.roughly(), 1.05)
        image = loop.image(guess, flags)
        smaller = Excursions.of(image.a, image.e, shape[:, :0], shape, guess)
        if guess.holds(reached.in_the_end):
            reached = smaller
    return loop.image(reached.in_the_end.extent, flags)
