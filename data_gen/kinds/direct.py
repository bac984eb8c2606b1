"""The teacher that sets a boost converter's switch directly (Karamanakos et al. 2014)."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from conf.errors import InputError
from conf.sections import MAX_DIRECT_STEPS, Direct, Firmware, Mpc
from conf.spec import Spec
from data_gen.kinds import linear
from data_gen.kinds.enumeration import Search, branch_and_bound, try_all
from plant.building import build_converter
from plant.converter import Converter
from plant.kinds.four_modes import FourModes, advance_each, steady_current
from plant.models.tracking import corners
from plant.signals import Signals

Policy = Callable[[np.ndarray], np.ndarray]
"""For each row of scaled parameters, whether to close the switch."""

GUARD_STEPS = 1.5
"""The guard leaves room for this many samples of rise. The half is for too small an inductor."""

_COLUMNS = ("i_l", "v_out", "reference", "v_in", "i_extra", "last_duty")
_DEFAULT_REGRET = 0.005
_BORDER = 0.005
"""The scatter of the borderline samples, as a share of the reference."""

_RUNS, _HORIZONS_PER_RUN = 300, 12


class DirectTeacher:
    """The first position of the best switching sequence, as a duty of 0 or 1.

    It knows no current limit. A guard outside it, and outside the network, opens the switch.
    """

    problem = qp = None

    def __init__(self, converter: Converter, direct: Direct) -> None:
        self.model, self.period = FourModes.of(converter), converter.timing.period
        self.current_limit = float(converter.states.high[0])
        ratio = self.model.inductance / self.model.capacitance
        self.search = Search(
            self.model,
            self.period * _step_lengths(direct),
            _switch_weight(converter, direct),
            (direct.cost == "energy") * direct.inductor_weight * ratio,
        )
        self.horizon = int(_step_lengths(direct).sum())
        self.loop_rate = 1 / max(2 * self.horizon, 32)

        self.inputs, self.parameters = converter.inputs, _parameters(converter)
        self._columns = [_COLUMNS.index(name) for name in self.parameters.names]
        v_out, v_in = converter.reference, converter.nominal("v_in")
        current = steady_current(self.model, v_out, v_in, 0.0)
        self._nominal = np.array([current, v_out, v_out, v_in, 0, 0.5])
        # At rest, and with no preference from the last position, the decision hangs in the balance.
        self.equilibrium = self._scaled(self._nominal), np.zeros(1)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _as_inputs(branch_and_bound(self.search, self.rows(points), 0.0))

    def hard_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        visited = self.visited(self.closes, count, rng)
        return np.vstack([self.borderline(count, rng), visited])

    def points_to_check(self, points: np.ndarray) -> np.ndarray:
        """Close calls come in closed loop."""
        return self.visited(self.closes, 8 * len(points), np.random.default_rng(0))

    def second_opinion(self, points: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
        return "plain enumeration", *_as_inputs(try_all(self.search, self.rows(points)))

    def closes(self, points: np.ndarray) -> np.ndarray:
        """The teacher as a `Policy`."""
        return self(points)[0][:, 0] > 0

    def costs(self, points: np.ndarray) -> np.ndarray:
        """For each point, the least cost with the switch off, and with it on."""
        return branch_and_bound(self.search, self.rows(points), np.inf)

    def rows(self, points: np.ndarray) -> np.ndarray:
        """Scaled parameters as the search takes them. What is not tracked is nominal."""
        rows = np.tile(self._nominal, (len(points), 1))
        rows[:, self._columns] = self.parameters.physical(points)
        rows[:, 0] = rows[:, 0].clip(0)
        return rows

    def visited(self, policy: Policy, count: int, rng: np.random.Generator) -> np.ndarray:
        """Scaled states from runs of the guarded policy on the model, at random operating points.

        Each run starts within about the energy of a full inductor from its reference.
        """
        rows = self.rows(rng.uniform(-1, 1, (_RUNS, len(self.parameters))))
        reference = rows[:, 2]
        reach = self.model.inductance / self.model.capacitance * self.current_limit**2 / reference
        rows[:, 1] = reference + np.minimum(reach, reference / 5) * rng.uniform(-1, 0.2, _RUNS)
        rows[:, 5] = rows[:, 5].round()
        states = self._scaled(self.run(policy, rows, _HORIZONS_PER_RUN * max(self.horizon, 32)))
        states = states[(np.abs(states) <= 1).all(axis=-1)]
        return states[rng.choice(len(states), count, replace=count > len(states))]

    def borderline(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Scaled states near the voltage at which the decision turns, at any current.

        A transient crosses there just once, so runs yield few of them, yet that sets its overshoot.
        """
        rows = self.rows(rng.uniform(-1, 1, (count, len(self.parameters))))
        reference, rows[:, 5] = rows[:, 2], rows[:, 5].round()
        rows[:, 1] = 0.75 * reference
        for halving in range(2, 12):
            rows[:, 1] += np.where(self.closes(self._scaled(rows)), 1, -1) * reference / 2**halving
        rows[:, 1] += _BORDER * reference * rng.normal(size=count)
        states = self._scaled(rows)
        return states[(np.abs(states) <= 1).all(axis=1)]

    def run(self, policy: Policy, starts: np.ndarray, steps: int) -> np.ndarray:
        """[step, run, column]: the model under the guarded policy, from each of the rows."""
        path = np.tile(starts, (steps, 1, 1))
        for now, following in pairwise(path):
            following[:, 5] = policy(self._scaled(now)) & (self._peak(now) <= self.current_limit)
            following[:, :2] = advance_each(
                self.model, now[:, [0, 1, 3, 4]], following[:, 5], self.period
            )
        return path

    def _peak(self, rows: np.ndarray) -> np.ndarray:
        """The most that the current may reach if the switch is closed for one more sample.

        Below the input voltage it rings on after the switch has opened.
        """
        (i, v, _, v_in, _, _), model = rows.T, self.model
        across = v_in - model.diode_drop - model.inductor_resistance * i - v
        rise = GUARD_STEPS * v_in * self.period / model.inductance
        return i + rise + across.clip(0) * np.sqrt(model.capacitance / model.inductance)

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        return self.parameters.scaled(rows[..., self._columns])


class Kind(linear.Kind):
    weights_in = None

    def pose(self, spec: Spec, tune: linear.Tuner) -> tuple[Converter, DirectTeacher]:
        return pose_direct(spec)


def pose_direct(spec: Spec) -> tuple[Converter, DirectTeacher]:
    """The converter, with its `direct` section completed, and the teacher."""
    direct = spec.direct or Direct()
    _refuse_what_does_not_apply(spec, direct)
    if "tolerance" not in spec.model_fields_set:
        spec = spec.replace(tolerance=_DEFAULT_REGRET)
    converter = build_converter(spec)
    if converter.inputs.ranges()["duty"] != [0, 1]:
        raise InputError("limits.duty", "with direct there is no duty to limit", "Leave it out.")
    direct = direct.replace(switch_weight=_switch_weight(converter, direct))
    converter = replace(converter, spec=converter.spec.replace(direct=direct))
    teacher = DirectTeacher(converter, direct)
    highest = max(converter.ranges.get("v_in", [converter.nominal("v_in")]))
    if 4 * highest * teacher.period / teacher.model.inductance > teacher.current_limit:
        problem = "in one sample the current rises by over a quarter of its limit"
        raise InputError("sample_rate", problem, "Raise it, or use a larger inductor.")
    return converter, teacher


def _switch_weight(converter: Converter, direct: Direct) -> float:
    """By default a change of the switch costs as much as coming one sample late.

    Ripple grows with the weight, so that is also held to a small share of the reference.
    """
    if direct.switch_weight is not None:
        return direct.switch_weight
    model, period = FourModes.of(converter), converter.timing.period
    lateness = converter.nominal("v_in") * period**2 / (model.inductance * model.capacitance)
    weight = min(lateness * _step_lengths(direct).cumsum().sum(), 0.005 * converter.reference)
    return float(f"{weight:.3g}")


def _step_lengths(direct: Direct) -> np.ndarray:
    """In samples."""
    return np.repeat([1.0, direct.coarse_factor], [direct.fine_steps, direct.coarse_steps])


def _as_inputs(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.where(costs[:, 1:] < costs[:, :1], 1.0, -1.0), np.ones(len(costs), bool)


def _parameters(converter: Converter) -> Signals:
    """The linear model's, but here `i_extra` is a real current at every operating point."""
    parameters = (converter.states + converter.tracked).listed()
    if "i_extra" in parameters:
        extra = [
            corner.get("reference", converter.reference)
            * (1 / corner["load"] - 1 / converter.nominal("load"))
            for corner in corners(converter.ranges)
        ]
        room = 0.2 * np.ptp(extra)  # the estimate also takes up the model's own errors
        parameters["i_extra"] = "A", min(extra) - room, max(extra) + room
    return Signals.of(parameters | {"last_duty": ("", 0, 1)})


def _refuse_what_does_not_apply(spec: Spec, direct: Direct) -> None:
    if spec.topology != "boost":
        raise InputError("direct", "it is for topology boost", "Leave it out, to use linear MPC.")
    if direct.fine_steps + direct.coarse_steps > MAX_DIRECT_STEPS:
        problem = f"with fine_steps there are over {MAX_DIRECT_STEPS} steps to enumerate"
        raise InputError("direct.coarse_steps", problem, "Use fewer, with a larger coarse_factor.")
    firmware = spec.firmware.with_defaults(estimator="kalman", integrator=False)
    shared = firmware.model_dump(
        include={"observer_speed", "soft_start", "lockout", "hiccup", "cpu_share"}
    )
    given = {
        "mpc": spec.mpc.replace(enforce={}) != Mpc(),
        "preview": spec.preview,
        "one_step": spec.one_step,
        "compensator": spec.compensator,
        "firmware": firmware != Firmware(estimator="kalman", integrator=False, **shared),
        "sensing.load_sensor": spec.sensing.load_sensor,
        "sensing.current_sensor": not spec.sensing.current_sensor,
        "network.max_regions": spec.network.max_regions,
        "network.units": spec.network.units,
        "network.coupling": spec.network.coupling == "none",
    }
    for field in filter(given.get, given):
        raise InputError(field, "it does not combine with direct", "Leave it out.")
