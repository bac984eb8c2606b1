"""When things happen within a sample period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.settled import SettledPwm
from conf.spec import Spec
from plant.board.processors import conversion_time, processor_clock
from plant.board.sample_rate import HandlerTime, answers_early, expected_time, paced
from plant.board.timers import timer_of
from plant.kinds import kind_of
from plant.models.linear import LinearModel

_FINE_COUNTS, _MOST_COUNTS = 4096, 65_535

_LATEST = 0.25
"""Of a period: the most by which the sample waits for a filter."""

_SLOWEST_UPDATE = 3
"""The trials let the second half of a handler take this many times what is expected of it."""


@dataclass(frozen=True)
class Timing:
    """A sample lasts `cycles` switching periods, each of `counts` steps of duty.

    The ADC samples `instant` of the way through a switching period, and the new duty acts `delay`
    later, within the pulse under way if need be. A centred pulse has its middle at instant 0.5.
    """

    period: float
    cycles: int
    counts: int
    centred: bool
    instant: float
    delay: float
    driver: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The dead time, and the shortest pulse and gap that the driver passes."""
    filters: tuple[float, ...] = ()
    """The time constant of each state's sensor, if any has one."""
    writes_early: bool = False
    """Whether the new duty may act before the step has judged its sensors."""
    skews: tuple[float, ...] = ()
    """How much later than the first channel the ADC samples each state."""
    judging: float = np.inf
    """How long such a duty may act before a stop turns the gates off, within its sample."""
    dropped: float = 0.0
    """The timer's port leaves out a pulse that is shorter than this, and the step does not know."""

    @property
    def switching_period(self) -> float:
        return self.period / self.cycles

    @property
    def shortest_pulse(self) -> int:
        """In counts."""
        return int(np.ceil(self.driver[1] / self.switching_period * self.counts - 1e-6))

    def staleness(self, k: int) -> float:
        """The samples by which a filter makes the k-th state's reading lag the pulse's middle."""
        waited = min(self.filters[0], _LATEST * self.switching_period) if self.filters else 0
        return max(self.filters[k] - waited, 0) / self.period if self.filters else 0.0

    def pending(self, duty: ArrayLike, phase: int = 0, phases: int = 1) -> np.ndarray:
        """The seconds for which that duty keeps a switch on, from a sample until the next acts."""
        width, periods = np.asarray(duty, float), self.delay / self.switching_period
        rise = phase / phases - self.instant + self.centred * (1 - width) / 2

        def until(time: float) -> np.ndarray:
            whole, part = np.divmod(time - rise, 1)
            return np.asarray(whole * width + np.minimum(part, width))

        return np.asarray((until(periods) - until(0)) * self.switching_period)

    def lag(self, duties: np.ndarray) -> float:
        """The delay as the samples feel it. A duty acts only through the edges that it moves."""
        middles = np.arange(len(duties)) / len(duties) - self.instant + self.centred / 2
        moved = [middles - duties / 2, middles + duties / 2] if self.centred else [middles + duties]
        edges = (np.ravel(moved) % 1 + np.arange(self.cycles)[:, None]) * self.switching_period
        return self.period * float(np.mean(edges < self.delay))


def complete_timing(
    spec: Spec,
    model: LinearModel,
    *,
    diode: bool = False,
    filters: tuple[float, ...] = (),
    corners: Sequence[LinearModel] = (),
    handler: HandlerTime | None = None,
) -> tuple[Spec, Timing]:
    """The spec with its rates, PWM and sampling instant filled in.

    The `handler`'s time is guessed unless it is given. `corners` are those of the envelope.
    """
    spec = kind_of(spec).timed(spec)
    switching = spec.switching_frequency or spec.sample_rate
    if switching is None:
        raise InputError("switching_frequency", "missing", "Write it like 100 kHz.")
    centred = spec.pwm.alignment == "center"
    middle = 0.5 if centred else float(model.input[0]) / 2
    # A filter and the dead time delay the moment at which the current reads as its mean.
    later = min(filters[0] * switching, _LATEST) if filters else 0
    later += (spec.pwm.dead_time or 0) * switching / 2
    instant = middle + later if spec.sensing.instant is None else spec.sensing.instant
    spec = spec.replace(
        switching_frequency=switching, sensing=spec.sensing.replace(instant=instant)
    )

    expected = expected_time(spec, model, nonlinear=diode or "boost" in spec.topology)
    duties = np.array([each.input for each in (model, *corners)])
    cycles, given = paced(spec, handler or expected, duties, discrete=model.discrete)
    period, timer = cycles / switching, timer_of(spec.target, switching, centred=centred)
    counts = min(timer.plain_steps, _MOST_COUNTS) if timer else _FINE_COUNTS
    pwm = SettledPwm.settled_from(spec.pwm, counts=spec.pwm.counts or counts, delay=given)
    whole = abs(pwm.delay - period) < 2e-3 * period
    if not whole and (pwm.delay > period or (model.discrete and pwm.delay)):
        allowed = "0 or" if model.discrete else "at most"
        remedy = f"Give {allowed} {format_quantity(period, 's')}, or lower sample_rate."
        raise InputError("pwm.delay", "it does not fit the sample period", remedy)
    delay = period if whole else pwm.delay
    driver = pwm.dead_time or 0.0, pwm.min_on or 0.0, pwm.min_off or 0.0
    writes_early = 0 < delay < period and answers_early(spec)
    timing = Timing(
        *(period, cycles, pwm.counts, centred, instant, delay, driver, filters, writes_early),
        skews=_skews(spec, len(model.state), delay),
        judging=_SLOWEST_UPDATE * (expected.whole - expected.to_write) if expected else np.inf,
        dropped=timer.shortest / switching if timer and spec.target.timer == "epwm" else 0.0,
    )
    return spec.replace(pwm=pwm, sample_rate=switching / cycles), timing


def _skews(spec: Spec, states: int, delay: float) -> tuple[float, ...]:
    """None is past the `delay`. A board that needs longer than that fails on its time."""
    if not (processor_clock(target := spec.target) and spec.sensing.current_sensor):
        return ()
    ahead = (k - k % target.adcs for k in range(states))
    return tuple(min(conversion_time(target, x, spec.sensing.median), delay) for x in ahead)
