"""The sections that pose the control problem, and say what the step does around the law."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from conf.schema import (
    Count,
    Number,
    Seconds,
    Section,
    Unparsed,
    Volts,
)

MAX_HORIZON = 200
MAX_DIRECT_STEPS = 18

Enforcement = Literal["hard", "soft", "none"]


def _as_rows(weights: Any) -> Any:
    """One number, a diagonal or a whole matrix, as a list of rows. One row is a diagonal."""
    if not isinstance(weights, list | tuple):
        return [[weights]]
    return weights if weights and isinstance(weights[0], list | tuple) else [weights]


def _as_pair(choice: Any) -> Any:
    return [choice, choice] if isinstance(choice, str) else choice


Matrix = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_as_rows)]
_EnforcedEnds = Annotated[tuple[Enforcement, Enforcement], BeforeValidator(_as_pair)]


class Mpc(Section):
    """The optimal control problem. Weights multiply squared deviations in SI units."""

    horizon: Annotated[Count, Field(ge=1, le=MAX_HORIZON)] | None = None
    state_weights: Matrix | None = None
    input_weight: Matrix | None = None
    output_weights: Matrix | None = None
    rate_weight: Matrix | None = None
    """On each change of the inputs. The last inputs are then parameters of the law."""
    cost: Literal["discrete", "continuous"] = "discrete"
    terminal: Literal["lqr_set", "lqr_cost", "none"] = "lqr_cost"
    terminal_weight: Matrix | None = None
    """On the last state, in place of the Riccati cost."""
    enforce: dict[str, _EnforcedEnds] = Field(default_factory=dict)
    soft_weight: Number = Field(10.0, gt=0)
    unaided: bool = False
    """In the first step, the input that moves a state most keeps its limits by itself."""
    slew: Annotated[Number, Field(gt=0)] | None = None
    blocks: tuple[Annotated[Count, Field(ge=1)], ...] | None = None
    tighten: bool = False
    backoff: dict[str, Unparsed] = Field(default_factory=dict)
    max_regions: Count = Field(20_000, ge=0, le=100_000)
    resistive_corners: bool | None = None
    """Whether the law's range of loads is that of a resistor, though the load is a sink or a power.
    It is for a run that was stored so."""

    @property
    def further_costs(self) -> list[str]:
        """The keys by which the cost is not the LQR's for `state_weights` and `input_weight`."""
        keys = "output_weights", "rate_weight", "terminal_weight"
        return [key for key in keys if getattr(self, key)] + ["terminal"] * (
            self.terminal == "none"
        )


class Constraint(Section):
    """`min` <= the sum of `terms` <= `max`, or the `norm` of two signals <= `max`.

    `terms` maps signals to their factors. The norm is kept within a polygon of that many `sides`,
    which lies inside the circle. A `soft` one may be passed by s, at a cost of `weight` s^2.
    """

    terms: dict[str, Number] | None = Field(None, min_length=1)
    norm: tuple[str, str] | None = None
    min: Unparsed = None
    max: Unparsed = None
    sides: Annotated[Count, Field(ge=3, le=64)] | None = None
    soft: bool = False
    weight: Annotated[Number, Field(gt=0)] | None = None


class Preview(Section):
    """Velocity-form MPC that knows the next `steps` samples of the reference.

    The weights multiply squared changes from one sample to the next, against 1 on the error.
    """

    steps: Count = Field(4, ge=0, le=8)
    state_weights: tuple[Annotated[Number, Field(ge=0)], ...] | None = None
    input_weight: Matrix | None = None


class OneStep(Section):
    """MPC over one period of the exact sampled-data model, in place of the linear MPC."""

    method: Literal["improved", "exact", "polynomial"] = "improved"


class Direct(Section):
    """MPC that sets a boost converter's switch itself in every sample, with no modulator.

    It looks `fine_steps` samples ahead, then `coarse_steps` of `coarse_factor` samples each.
    `switch_weight` is the price of one change of the switch, in volts of error. The `energy` cost
    counts the inductor's energy `inductor_weight` times.
    """

    cost: Literal["energy", "voltage"] = "energy"
    inductor_weight: Number = Field(1.5, ge=1, le=10)
    disturbance: Literal["load", "offsets"] = "load"
    switch_weight: Annotated[Volts, Field(ge=0)] | None = None
    fine_steps: Count = Field(8, ge=1, le=MAX_DIRECT_STEPS)
    coarse_steps: Count = Field(6, ge=0, lt=MAX_DIRECT_STEPS)
    coarse_factor: Count = Field(4, ge=1, le=64)


class Compensator(Section):
    """A further baseline: duty = gain * error * product(1 + s / zero) / product(1 + s / pole).

    Zeros and poles are in rad/s, and a pole at 0 is an integrator.
    """

    gain: Number
    zeros: tuple[Annotated[Number, Field(gt=0)], ...] = ()
    poles: tuple[Annotated[Number, Field(ge=0)], ...] = Field((0.0,), min_length=1)


class Tracking(Section):
    """The range of each quantity that moves, and so becomes a parameter of the law."""

    reference: Unparsed = None
    v_in: Unparsed = None
    load: Unparsed = None


class Firmware(Section):
    """What the interrupt body does around the law.

    `soft_start` is the time of a ramp to the reference. Switching stops while the input is under
    `lockout`, and for `hiccup` after a lasting overload. An output that has been calm, and then
    misses its prediction by over `load_step_threshold`, shows a step of the load, and the load's
    estimate takes the whole error in one sample. `surprise` is another name of that key.
    No more than `glitch_clamp` of such a miss is believed, unless the next sample misses too.
    A current must miss by `fault_margin` times the usual level before a fault is suspected.
    """

    estimator: Literal["balance", "blend", "kalman"] | None = None
    blend: Number = Field(0.5, gt=0, le=1)
    observer_speed: Number = Field(1.0, ge=0.01, le=100)
    input_rate: Annotated[Number, Field(ge=0.001, le=0.25)] | None = None
    surprise: Annotated[Volts, Field(ge=0)] | None = None
    glitch_clamp: Annotated[Volts, Field(gt=0)] | None = None
    fault_margin: Annotated[Number, Field(ge=1, le=4)] | None = None
    integrator: bool | None = None
    fallback: bool = True
    fallback_state_weights: Matrix | None = None
    fallback_input_weight: Matrix | None = None
    soft_start: Annotated[Seconds, Field(le=10)] | None = None
    lockout: Annotated[Volts, Field(gt=0)] | None = None
    hiccup: Annotated[Seconds, Field(gt=0, le=10)] | None = None
    cpu_share: Number = Field(0.8, ge=0.01, le=1)
    """The most of the processor that the handler may take, in the mean."""

    SYNONYMS: ClassVar[Mapping[str, str]] = {"load_step_threshold": "surprise"}

    @property
    def load_step_threshold(self) -> float | None:
        return self.surprise
