"""How well a capture agrees with its simulation, and the likely cause if it does not."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from evaluate.simulation.loop import Trace
from evaluate.simulation.measured import Fit, FittedPart, Overlay, align
from plant.circuit.tolerances import filter_tolerances
from plant.converter import Converter

GOOD, POOR = 0.05, 0.10
"""Limits on the RMS difference beyond the ripple, as a share of the signal's peak."""
_PEAK_RATIOS = 1.2, 2.0
"""Between the two peaks: above the first a fit is fair at best, and above the second poor."""
_LEAST_COVER = 0.01
_CERTAIN = 0.005
"""A correction that fits within this ends the search for a cause."""
_PROBES = (10, 20, 50, 100, 200, 500, 1000)
_TIME_FACTORS = (1e-3, 1e-6, 1e-9, 1e3, 1e6)
_SHIFTS, _POINTS = 300, 200
_UNEXPLAINED = (
    "the bench differs from the spec, as no gain, swap or time unit explains it. Check the load, "
    "the input voltage, the parts and the probes' DC coupling, or add a scenario for this test"
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A simulation that the capture may show."""

    scenario: str
    controller: str
    trace: Trace
    from_rest: bool


@dataclass(frozen=True, eq=False)
class _Suspicion:
    """The capture as it would be without one mistake."""

    causes: list[str]
    time: np.ndarray
    signals: Mapping[int, np.ndarray]


def best_overlay(
    time: np.ndarray,
    signals: Mapping[int, np.ndarray],
    candidates: Sequence[Candidate],
    converter: Converter,
) -> Overlay:
    overlays = (
        replace(
            align(time, signals, each.trace, converter, from_rest=each.from_rest),
            scenario=each.scenario,
            controller=each.controller,
        )
        for each in candidates
    )
    best = min(overlays, key=lambda overlay: overlay.misfit)
    return replace(best, fit=_graded(best, converter))


def diagnosis(
    time: np.ndarray,
    signals: Mapping[int, np.ndarray],
    fit: Fit,
    tried: Sequence[Candidate],
    others: Iterable[Candidate],
    converter: Converter,
) -> tuple[str, float]:
    """The mistake whose correction gives a clearly better fit, and the error that is then left."""
    cause, error = _UNEXPLAINED, np.inf
    to_beat = min(fit.error / 2, POOR) if fit.grade == "fair" else POOR
    for suspicion in _suspicions(time, signals, converter):
        gains, candidate = _fitted_gains(suspicion, tried)
        causes = suspicion.causes + [
            _gain_cause(k, x, converter) for k, x in gains.items() if x != 1
        ]
        if not causes:
            continue
        scaled = {k: values / gains[k] for k, values in suspicion.signals.items()}
        mended = best_overlay(suspicion.time, scaled, [candidate], converter).fit
        # A free gain flatters any fit, so a later and less common mistake must do twice as well.
        if mended.grade != "poor" and mended.error < min(to_beat, error / 2):
            error = mended.error
            cause = f"{'; '.join(causes)}. Corrected, it fits within {error:.1%}"
        if error < _CERTAIN:
            return cause, error
    if rest := list(others):
        other = best_overlay(time, signals, rest, converter)
        if other.fit.grade != "poor" and other.fit.error < min(to_beat, 2 * error):
            shown = f"scenario={other.scenario} controller={other.controller}"
            error = other.fit.error
            cause = f"the capture shows {shown}, which fits within {error:.1%}"
    return cause, error


def with_parts(
    overlay: Overlay, parts: Sequence[FittedPart], mended: Fit, converter: Converter
) -> Overlay:
    """`mended` is the fit with those `parts`. One outside its tolerance makes no fit a good one."""
    fit, circuit = overlay.fit, dict(converter.power_stage)
    if mended.grade != "good" or (fit.grade != "good" and mended.error > fit.error / 2):
        return overlay
    tolerances = filter_tolerances(converter.spec.monte_carlo)
    off = [
        f"the {x.key} is {x.value / circuit[x.key]:.2f} times the spec's"
        for x in parts
        if x.key in tolerances
        and x.is_found
        and abs(x.value - circuit[x.key]) - x.spread > max(tolerances[x.key], GOOD) * circuit[x.key]
    ]
    if off:
        cause = f"{', and '.join(off)}. Corrected, it fits within {mended.error:.1%}"
        fit = replace(fit, grade="poor" if fit.grade == "poor" else "fair", cause=cause)
    return replace(overlay, fit=fit, parts=parts)


def _graded(overlay: Overlay, converter: Converter) -> Fit:
    trace, time, states = overlay.trace, overlay.time, converter.states
    peaks = [sorted(map(abs, (x.measured_peak, x.simulated_peak))) for x in overlay.matches]
    ranges = [states.half_range[match.state] for match in overlay.matches]
    used = max(peak[1] / half for peak, half in zip(peaks, ranges, strict=True))
    errors, ratios = [], []
    for match, (lower, higher), half in zip(overlay.matches, peaks, ranges, strict=True):
        low, high = (
            np.interp(time, trace.time, x[:, match.state]) for x in (trace.low, trace.high)
        )
        beyond = match.measured - np.clip(match.measured, low, high)
        # An idle signal beside an active one is not judged against its own noise.
        floor = max(half * min(used, 1) / 4, np.finfo(float).tiny)
        errors.append(float(np.sqrt(np.nanmean(beyond**2)) / max(higher, floor)))
        ripple = np.max(high - low) / 2 * (abs(match.simulated_peak) == higher)
        ratios.append((higher - ripple) / max(lower, floor))
    worst, odd = int(np.argmax(errors)), int(np.argmax(ratios))
    error, (name, odd_name) = (
        errors[worst],
        (states.names[overlay.matches[k].state] for k in (worst, odd)),
    )
    finding = f"{name} differs by {error:.1%} of its peak (RMS, beyond the ripple)"
    cover = (min(time[-1], trace.time[-1]) - max(time[0], trace.time[0])) / (time[-1] - time[0])
    if error <= POOR and cover < _LEAST_COVER:
        return Fit("poor", error, f"the simulation covers under {_LEAST_COVER:.0%} of the capture")
    if ratios[odd] > _PEAK_RATIOS[0]:
        finding += f", and the peak of {odd_name} by {overlay.matches[odd].peak_mismatch:+.0%}"
    if error > POOR or ratios[odd] > _PEAK_RATIOS[1]:
        return Fit("poor", error, finding)
    return Fit("fair" if error > GOOD or ratios[odd] > _PEAK_RATIOS[0] else "good", error, finding)


def _suspicions(
    time: np.ndarray, signals: Mapping[int, np.ndarray], converter: Converter
) -> Iterator[_Suspicion]:
    """The commonest first. Wrong gains are tried on top of each."""
    names = converter.states.names
    yield _Suspicion([], time, signals)
    for p, q in combinations(range(len(names)), 2):
        if p in signals or q in signals:
            swapped = {{p: q, q: p}.get(k, k): values for k, values in signals.items()}
            cause = f"{names[p]} and {names[q]} are swapped (name them in order with channels=)"
            yield _Suspicion([cause], time, swapped)
    for factor in _TIME_FACTORS:
        wrong = f"{max(factor, 1 / factor):,.0f} times too {'long' if factor < 1 else 'short'}"
        unit = {1e-3: "ms", 1e-6: "us", 1e-9: "ns"}.get(factor)
        remedy = (
            f"time_unit={unit} if it was read in s" if unit else "time_unit= or sample_interval="
        )
        cause = f"the time unit is wrong, and the capture {wrong} (give {remedy})"
        yield _Suspicion([cause], time * factor, signals)
    mirrored = {k: values[::-1] for k, values in signals.items()}
    yield _Suspicion(["time runs backwards (give first_row=latest)"], -time[::-1], mirrored)


def _fitted_gains(
    suspicion: _Suspicion, candidates: Sequence[Candidate]
) -> tuple[dict[int, float], Candidate]:
    """The simulation and the shift that match in shape, and each channel's gain over it."""
    few = slice(None, None, max(len(suspicion.time) // _POINTS, 1))
    time, found = suspicion.time[few], []
    for each in candidates:
        earliest = time[0] - min(time[-1] - time[0], each.trace.time[-1]) / 2
        instants = time - np.linspace(earliest, time[-1], _SHIFTS)[:, None]
        gains, explained = {}, np.zeros(_SHIFTS)
        for k, values in suspicion.signals.items():
            seen, known = np.nan_to_num(values[few]), np.isfinite(values[few])
            simulated = np.interp(instants, each.trace.time, each.trace.mean[:, k]) * known
            gains[k] = simulated @ seen / np.maximum((simulated**2).sum(axis=1), 1e-30)
            explained += gains[k] * (simulated @ seen) / max(seen @ seen, 1e-30)
        best = int(np.argmax(explained))
        found.append((explained[best], {k: _usual(x[best]) for k, x in gains.items()}, each))
    return max(found, key=lambda entry: entry[0])[1:]


def _usual(gain: float) -> float:
    """The nearest factor of a probe or a prefix, if one is near. Otherwise two digits."""
    for factor in (1, *_PROBES, *(1 / each for each in _PROBES)):
        if abs(abs(gain) / factor - 1) < 0.12:
            return float(np.copysign(factor, gain))
    return float(f"{gain:.2g}") or 1.0


def _gain_cause(k: int, gain: float, converter: Converter) -> str:
    name, unit, size = converter.states.names[k], converter.states.units[k], abs(gain)
    factor, faults = max(size, 1 / size), ["is inverted"] * (gain < 0)
    if size != 1:
        if round(factor) == 1000:
            why = f"m{unit} taken for {unit}" if size > 1 else f"{unit} taken for m{unit}"
        else:
            why = "a probe factor" if round(factor, 6) in _PROBES else "a sensor's gain"
        faults.append(
            f"reads {factor:.4g} times too {'high' if size > 1 else 'low'}, as with {why}"
        )
    return f"{name} {' and '.join(faults)} (in channels=, multiply its gain: {name}/{gain:g})"
