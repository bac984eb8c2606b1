"""Bode plots of the linearised step."""

import numpy as np

from evaluate.loop.margins import Corner, LoopAnalysis
from evaluate.report.pages import ACCENT, LIMIT, SERIES, embedded, figure, label

_PALE = "#c3cad3"


def bode(analysis: LoopAnalysis) -> str:
    """The nominal loop in front of every other corner's, and the injected sines as dots."""
    nominal, *others = analysis.corners
    with figure(6.2) as drawn:
        panels = drawn.subplot_mosaic("ac;ac;ad;bd;be;be", sharex=True)
        gain, phase, sensitivity, impedance, line = (panels[key] for key in "abcde")
        for corner in *others, nominal:
            style = {"color": _PALE, "lw": 0.6} if corner is not nominal else {"color": ACCENT}
            for axes, curve in zip(
                (gain, phase, sensitivity, impedance, line), _curves(corner), strict=True
            ):
                axes.semilogx(corner.frequencies, curve, **style)
        expected = np.interp(analysis.frequencies, nominal.frequencies, _curves(nominal)[1])
        turned = expected + (np.angle(analysis.measured, deg=True) - expected + 180) % 360 - 180
        for axes, dots in (gain, _decibels(analysis.measured)), (phase, turned):
            axes.plot(analysis.frequencies, dots, "o", color=SERIES[2], ms=4, label="injected sine")
        for axes, level in (gain, 0), (phase, -180):
            axes.axhline(level, color=LIMIT, ls="--", lw=0.8)
        gain.set(ylabel="loop gain in dB", ylim=(-30, 60))
        phase.set(ylabel="its phase in degrees", ylim=(-360, 90), yticks=range(-360, 91, 90))
        sensitivity.set(ylabel="sensitivity", ylim=(0, min(sensitivity.get_ylim()[1], 6)))
        impedance.set_yscale("log")
        label(impedance.yaxis, "output impedance", "Ω")
        line.set(ylabel="input to output, dB")
        gain.legend(loc="upper right")
        for axes in panels.values():
            axes.grid()
            axes.margins(x=0)
            axes.minorticks_off()
        for axes in phase, line:
            label(axes.xaxis, "frequency", "Hz")
        return embedded(drawn)


def _curves(corner: Corner) -> list[np.ndarray]:
    sensitivity = corner.loop.sensitivity(corner.frequencies * corner.loop.plant.period)
    gain, (impedance, line) = 1 / sensitivity - 1, corner.responses
    phase = np.degrees(np.unwrap(np.angle(gain)))
    # Whole turns are chosen so that the crossover shows between -180 and 180 degrees.
    at = np.interp(corner.margins.crossover or 0, corner.frequencies, phase)
    phase -= 360 * np.round(at / 360)
    return [_decibels(gain), phase, np.abs(sensitivity), np.abs(impedance), _decibels(line)]


def _decibels(gains: np.ndarray) -> np.ndarray:
    return np.asarray(20 * np.log10(np.abs(gains) + 1e-12))
