"""The generated C of examples/pmsm_current.yaml on the nonlinear motor, beside a tuned PI.

The motor's speed changes, its inductances may be off, and the inverter holds each voltage in the
stator's frame for a sample. Both controllers act a sample late, and have the same voltage circle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.linalg import expm

import neural_empc
from benchmarks.compiled_step import Control, compiled_step

SPEC = Path(__file__).parent.parent / "examples" / "pmsm_current.yaml"
OHMS, HENRIES, FLUX, VOLTS, PERIOD = 0.018, np.array([0.37e-3, 1.2e-3]), 0.066, 173.2, 1e-4

_STEP_AT, _SAMPLES = 300, 600
_BEFORE, _AFTER = np.array([-10.0, 0]), np.array([-60.0, 140])


@dataclass(frozen=True)
class Case:
    """The electrical speed goes from the first to the last, in rad/s."""

    speeds: tuple[float, float]
    inductance: float = 1.0


CASES = {
    "600 rad/s": Case((600, 600)),
    "Standstill": Case((0, 0)),
    "800 rad/s": Case((800, 800)),
    "From 300 to 800 rad/s in 60 ms": Case((300, 800)),
    "600 rad/s, inductances 25 % low": Case((600, 600), 0.75),
}


@dataclass(frozen=True)
class Response:
    """To a step of both references. Errors are distances in the d-q plane, in amperes."""

    settling: float
    """Until the error stays within 3 A."""
    final_error: float
    largest_voltage: float


def respond(control: Control, case: Case) -> Response:
    """`control` takes [i_d, i_q, emf, the two references]."""
    henries, current, acting = HENRIES * case.inductance, np.zeros(2), np.zeros(2)
    errors, voltages = [], []
    for k, speed in enumerate(np.linspace(*case.speeds, _SAMPLES)):
        reference = _AFTER if k >= _STEP_AT else _BEFORE
        asked = control(np.array([*current, speed * FLUX, *reference]))
        errors.append(np.linalg.norm(current - reference))
        voltages.append(np.linalg.norm(asked))
        # [i_d, i_q, u_d, u_q, 1]. The held voltage turns against the rotor, about its mid-point.
        rates = np.zeros((5, 5))
        rates[0, :3] = -OHMS, speed * henries[1], 1
        rates[1] = -speed * henries[0], -OHMS, 0, 1, -speed * FLUX
        rates[:2] /= henries[:, None]
        rates[2, 3], rates[3, 2] = speed, -speed
        early = expm(-rates[2:4, 2:4] * PERIOD / 2) @ acting
        current, acting = (expm(rates * PERIOD) @ [*current, *early, 1])[:2], asked
    after = np.array(errors[_STEP_AT:])
    settling = PERIOD * (1 + np.flatnonzero(after > 3).max())
    return Response(float(settling), float(after[-50:].mean()), float(max(voltages)))


def pi_controller(bandwidth: float, corner: float) -> Control:
    """With decoupling, the back-EMF fed forward, and back-calculation at the circle. In rad/s."""
    integral = np.zeros(2)

    def control(read: np.ndarray) -> np.ndarray:
        current, speed, error = read[:2], read[2] / FLUX, read[3:] - read[:2]
        coupling = speed * np.array([-HENRIES[1] * current[1], HENRIES[0] * current[0] + FLUX])
        wanted = bandwidth * HENRIES * error + integral + coupling
        limited = wanted * min(1, VOLTS / max(float(np.linalg.norm(wanted)), 1e-9))
        integral[:] += PERIOD * corner * (bandwidth * HENRIES * error + limited - wanted)
        return np.asarray(limited)

    return control


def tuned_pi() -> Callable[[], Control]:
    """Of a grid of gains, those with the least sum of settling times over all the cases."""

    def time(gains: tuple[float, float]) -> float:
        return sum(respond(pi_controller(*gains), x).settling for x in CASES.values())

    grid = [(x, y) for x in (2000.0, 2800.0, 3600.0, 4400.0) for y in (30.0, 100.0, 300.0, 600.0)]
    best = min(grid, key=time)
    return lambda: pi_controller(*best)


def main() -> None:
    with TemporaryDirectory() as folder:
        run = neural_empc.train(SPEC, out=folder, quiet=True)
        controllers = compiled_step(run.folder), tuned_pi()
        print(run, run.summary["exact"]["regions"], "regions", run.summary["error"]["max"])
    print("| Case | MPC settles | PI settles | MPC's final error | PI's final error |")
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        ours, theirs = (respond(start(), case) for start in controllers)
        times = f"{1e3 * ours.settling:.1f} ms | {1e3 * theirs.settling:.1f} ms"
        print(f"| {name} | {times} | {ours.final_error:.2f} A | {theirs.final_error:.2f} A |")


if __name__ == "__main__":
    main()
