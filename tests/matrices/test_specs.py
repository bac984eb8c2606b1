"""A spec of matrices: the ways to give it, what is refused, and what is said of its rest."""

from pathlib import Path

import control
import numpy as np
import pytest
import yaml

from conf.errors import InputError
from conf.loading import load_spec
from conf.runs.stored_spec import spec_bytes
from firmware.posing import pose
from tests.specs import RAIL

EXAMPLES = Path(__file__).parents[2] / "examples"
MOTOR = yaml.safe_load((EXAMPLES / "pmsm_current.yaml").read_text()) | {
    "name": "motor",
    "scenarios": {},
}
CART = {
    "name": "cart",
    "topology": "state_space",
    "circuit": {"a": [[1, 1], [0, 1]], "b": [0, 1], "discrete": True},
    "sample_rate": 1,
    "limits": {"x": 10, "u": 1},
    "scenarios": {},
}


def posed(spec, changes=None):
    return pose(load_spec(spec, changes or {}))


@pytest.mark.parametrize(
    ("spec", "changes", "field", "words"),
    [
        (
            CART,
            {"circuit.b": [1, 0]},
            "circuit.b",
            "cannot be stabilised: no input reaches its mode at z = 1, in x2",
        ),
        (
            CART,
            {"constraints": [{"terms": {"x1": 1, "x2": 1}, "min": 25}]},
            "constraints.0",
            "no state or input within the limits meets it",
        ),
        (
            CART,
            {"constraints": [{"terms": {"x1": 1}, "min": 2}, {"terms": {"x1": 1}, "max": 1}]},
            "constraints.1",
            "and the constraints before it",
        ),
        (
            CART,
            {"constraints": [{"terms": {"x1": 1}, "min": 2}]},
            "constraints.0",
            "the reference cannot be held",
        ),
        (
            CART,
            {"constraints": [{"terms": {"x3": 1}, "max": 2}]},
            "constraints.0.terms",
            "no signal is named x3",
        ),
        (
            CART,
            {"constraints": [{"terms": {"x1": 0}, "max": 2}]},
            "constraints.0",
            "no state or input is in it",
        ),
        (CART, {"constraints": [{"norm": ["x1", "x2"]}]}, "constraints.0.max", "missing"),
        (
            CART,
            {"constraints": [{"terms": {"x1": 1}, "max": 1, "weight": 2}]},
            "constraints.0.weight",
            "only with soft",
        ),
        (CART, {"reference": {"x2": 1}}, "reference", "no constant input holds x2 at 1"),
        (CART, {"reference": {"x1": 11}}, "limits.x1", "is not inside"),
        (CART, {"reference": {"y": 1}}, "reference.y", "no such state or output"),
        (
            CART,
            {"circuit.offset": [1, 0]},
            "reference",
            "no constant input holds the states at the origin",
        ),
        (CART, {"circuit.c": [[1, 0, 0]]}, "circuit", "c has the wrong shape. Give 1 rows of 2"),
        (CART, {"circuit.e": [0, 1]}, "limits.w1", "missing"),
        (CART, {"circuit.outputs": ["y"]}, "circuit.c", "missing"),
        (CART, {"mpc.terminal_weight": [1, 2, 3]}, "mpc.terminal_weight", "the shape is wrong"),
        (CART, {"mpc.terminal": "none", "mpc.horizon": 1}, "mpc.horizon", "not stable"),
        (CART, {"mpc.input_weight": 0, "mpc.rate_weight": 0}, "mpc.input_weight", "no weight"),
        (
            CART,
            {"scenarios": {"s": {"initial": {"x1": 11}}}},
            "scenarios.s.initial.x1",
            "outside limits.x1",
        ),
        (
            CART,
            {"scenarios": {"s": {"disturbances": {"w": {"to": 1}}}}},
            "scenarios.s.disturbances.w",
            "no such signal",
        ),
        (
            MOTOR,
            {"constraints": [{"norm": ["u_d", "u_q"], "max": 60}]},
            "constraints.0",
            "the reference cannot be held",
        ),
        (
            MOTOR,
            {"tracking.reference": [0, 1]},
            "tracking.reference",
            "its form is not that of reference",
        ),
        (
            MOTOR,
            {"scenarios": {"s": {"reference": {"i_q": {"to": 200}}}}},
            "scenarios.s.references.i_q",
            "leaves the range",
        ),
        (MOTOR, {"firmware.integrator": True}, "firmware.integrator", "only a lone reference"),
        (RAIL, {"mpc.rate_weight": 1}, "mpc.rate_weight", "topology: state_space"),
        (RAIL, {"reference": None}, "reference", "missing"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(spec, changes, field, words):
    with pytest.raises(InputError) as refusal:
        posed(spec, changes)
    assert (refusal.value.field, words in str(refusal.value)) == (field, True), refusal.value


def test_a_motor_with_one_reference_is_told_what_is_free():
    (warning,) = posed(MOTOR, {"reference": 100, "tracking": None})[0].warnings()
    assert "do not fix the steady state: i_d, u_d, u_q are free" in warning
    assert posed(MOTOR)[0].warnings() == posed(CART)[0].warnings() == []


def test_a_tracked_range_that_cannot_all_be_held_is_named():
    (warning,) = posed(MOTOR, {"limits.emf": [0, 170]})[0].warnings()
    assert "cannot be held at reference_i_d" in warning


def test_the_stored_spec_poses_the_same_problem():
    soft = {"limits.y2": [0, 2], "mpc.enforce": {"y2": ["hard", "soft"]}}
    for spec, changes in (MOTOR, {"scenarios": None}), (EXAMPLES / "published/polytope.yaml", soft):
        converter, teacher = posed(spec, changes)
        again, same = posed(yaml.safe_load(spec_bytes(converter.spec)))
        assert spec_bytes(again.spec) == spec_bytes(converter.spec)
        np.testing.assert_array_equal(same.qp.bounds, teacher.qp.bounds)


def test_arrays_and_a_system_of_python_control_pose_the_same_problem():
    a, b, c = np.array([[1.0, 1], [0, 1]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
    given = {
        "limits": {"x": np.float64(10), "u": 1},
        "reference": 2,
        "mpc.state_weights": np.eye(2),
    }
    teachers = [
        posed(CART | {"circuit": {"a": a, "b": b, "c": c, "discrete": True}}, given)[1],
        posed({"circuit": control.ss(a, b, c, 0, dt=1)}, given)[1],
    ]
    np.testing.assert_array_equal(*(x.qp.free_output for x in teachers))
    lag = posed(
        {"circuit": control.tf(2, [1, 1]), "sample_rate": 10},
        given | {"mpc.state_weights": 1, "reference": 1},
    )[0]
    assert lag.dynamics.input == pytest.approx([0.5])


def test_a_discrete_system_keeps_its_own_rate():
    spec = {"circuit": control.ss(0.9, 0.1, 2, 0, 0.2), "limits": {"x": 1, "u": 1}}
    assert load_spec(spec, {"sample_rate": "5 Hz"}).sample_rate == 5
    with pytest.raises(InputError, match="the system's is 5 Hz"):
        load_spec(spec, {"sample_rate": "50 Hz"})


def test_a_state_may_still_be_named_like_a_reference():
    spec = load_spec(
        CART | {"limits": {"reference_angle": 1, "speed": 1, "u1": 1}},
        {"circuit.states": ["reference_angle", "speed"]},
    )
    assert not pose(spec)[0].spec.is_reference("reference_angle")
