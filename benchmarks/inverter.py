"""The generated C of examples/lc_inverter.yaml on a switching bridge, beside a resonant loop.

The bridge has unipolar PWM and dead time. Both controllers read the same three sensors, and act a
sample late.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numba import njit

import neural_empc
from benchmarks.compiled_step import Control, compiled_step

SPEC = Path(__file__).parent.parent / "examples" / "lc_inverter.yaml"
HENRIES, OHMS, FARADS, BUS, PERIOD = 1e-3, 0.1, 20e-6, 400.0, 50e-6
PEAK, CYCLE, LIMIT = 325.0, 400, 25.0
"""The sine's peak and its samples, and the inductor's limit."""

_DEAD, _TICKS, _CYCLES = 0.5e-6, 500, 8
_TURN = 2 * np.pi / CYCLE


@dataclass(frozen=True)
class Load:
    """A resistor that changes at the sine's peak in the last cycle but one; or a rectifier."""

    before: float
    after: float
    rectifier: bool = False


LOADS = {
    "No load": Load(1e9, 1e9),
    "2.3 kW": Load(23, 23),
    "A step from no load to 2.3 kW": Load(1e9, 23),
    "A rectifier of 600 W": Load(160, 160, rectifier=True),
}


@dataclass(frozen=True)
class Quality:
    """Over the last two cycles, as shares of the sine; and the mean current's peak in amperes."""

    rms_error: float
    largest_error: float
    distortion: float
    peak_current: float


@njit(cache=True)
def _switch(x: np.ndarray, volts: float, ohms: float, rectifier: bool) -> float:
    """Move [i_l, v_out, the rectifier's bus] through a period. Returns the load's current."""
    tick, drawn, dead = PERIOD / _TICKS, 0.0, _DEAD / PERIOD
    for k in range(_TICKS):
        bridge = 0.0
        for side in (1, -1):  # each leg's pulse is centred, and dead time delays one of its edges
            width, lost = (1 + side * volts / BUS) / 2, side * x[0] > 0
            rise, fall = (1 - width) / 2 + dead * lost, (1 + width) / 2 + dead * (not lost)
            bridge += side * BUS * max(min(fall * _TICKS, k + 1) - max(rise * _TICKS, k), 0)
        drawn = np.sign(x[1]) * max(abs(x[1]) - x[2], 0) / 1.5 if rectifier else x[1] / ohms
        x[0] += tick * (bridge - OHMS * x[0] - x[1]) / HENRIES
        x[1] += tick * (x[0] - drawn) / FARADS
        x[2] += tick * (abs(drawn) - x[2] / ohms) / 470e-6 * rectifier
    return drawn


def waveforms(control: Control, load: Load, lead: float = 0.0) -> np.ndarray:
    """[i_l, v_out] at each sample. `control` takes those, the load's current and the reference."""
    x, acting, drawn, record = np.array([0, 0, 0.93 * PEAK]), 0.0, 0.0, []
    for k in range(_CYCLES * CYCLE):
        record.append(x[:2].copy())
        asked = control(np.array([x[0], x[1], drawn, PEAK * np.sin(_TURN * (k + lead))]))[0]
        ohms = load.after if k >= (_CYCLES - 1.75) * CYCLE else load.before
        drawn, acting = _switch(x, acting, ohms, load.rectifier), float(np.clip(asked, -BUS, BUS))
    return np.array(record)


def quality(control: Control, load: Load, lead: float = 0.0) -> Quality:
    current, volts = waveforms(control, load, lead)[-2 * CYCLE :].T
    errors, spectrum = (
        volts / PEAK - np.sin(_TURN * np.arange(len(volts))),
        np.abs(np.fft.rfft(volts)),
    )
    distortion = np.linalg.norm(spectrum[4:82:2]) / spectrum[2]
    figures = (
        np.sqrt(2 * np.mean(errors**2)),
        np.abs(errors).max(),
        distortion,
        np.abs(current).max(),
    )
    return Quality(*map(float, figures))


def lag(control: Control) -> float:
    """In samples, with no load. An application leads the reference by as much."""
    volts = waveforms(control, LOADS["No load"])[-CYCLE:, 1]
    return float(-np.angle(1j * np.fft.rfft(volts)[1]) / _TURN)


def resonant_controller(ohms: float, siemens: float, resonance: float) -> Control:
    """A proportional-resonant voltage loop around a limited proportional current loop.

    The reference, the load's current and the capacitor's are fed forward.
    """
    phasor, last = np.zeros(1, complex), np.zeros(1)

    def control(read: np.ndarray) -> np.ndarray:
        current, volts, drawn, reference = read
        phasor[0] = phasor[0] * np.exp(1j * _TURN) + resonance * PERIOD * (reference - volts)
        charging, last[0] = FARADS * (reference - last[0]) / PERIOD, reference
        wanted = siemens * (reference - volts + phasor[0].real) + drawn + charging
        return np.array([ohms * (np.clip(wanted, -LIMIT, LIMIT) - current) + reference])

    return control


def tuned_resonant() -> Callable[[], Control]:
    """Of a grid of gains, those with the least sum of RMS errors over all the loads."""

    def error(gains: tuple[float, ...]) -> float:
        return sum(quality(resonant_controller(*gains), x).rms_error for x in LOADS.values())

    best = min(
        product((4.0, 6.0, 8.0, 11.0), (0.01, 0.025, 0.05, 0.09), (300.0, 1500.0)), key=error
    )
    return lambda: resonant_controller(*best)


def main() -> None:
    with TemporaryDirectory() as folder:
        run = neural_empc.train(SPEC, out=folder, quiet=True)
        ours, theirs = compiled_step(run.folder), tuned_resonant()
        print(run, run.summary["exact"]["regions"], "regions", run.summary["error"]["max"])
    print(f"The MPC lags by {(lead := lag(ours())):.2f} samples.")
    print("| Load | Controller | RMS error | Largest error | THD | Peak current |")
    print("|---|---|---|---|---|---|")
    for name, load in LOADS.items():
        both = {"MPC": quality(ours(), load, lead), "Resonant": quality(theirs(), load)}
        for controller, x in both.items():
            shares = " | ".join(
                f"{100 * y:.2f} %" for y in (x.rms_error, x.largest_error, x.distortion)
            )
            print(f"| {name} | {controller} | {shares} | {x.peak_current:.1f} A |")


if __name__ == "__main__":
    main()
