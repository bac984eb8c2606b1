import numpy as np
import pytest

from compress.design import Design
from compress.networks.qp_layer import Weights
from compress.networks.relu import Relus
from conf.checks import failures
from conf.errors import InputError
from conf.loading import load_spec
from data_gen.checks import check_exact_mpc
from data_gen.geometry.polyhedron import homogeneous
from evaluate.proofs.static_law import worst_error
from evaluate.proofs.statistical import sample_error
from evaluate.simulation.controllers import baselines
from evaluate.simulation.loop import simulate
from evaluate.simulation.metrics import measure
from evaluate.simulation.scenarios import schedules
from firmware.posing import pose
from firmware.step import build_step
from plant.building import build_converter
from plant.kinds.sampled_data import SampledData
from plant.simulation.simulator import simulator

CRITICAL = (330e-6 / 47e-6) ** 0.5 / 2


def in_the_loop(exact_mpc, scenario):
    """The teacher itself inside the firmware, on the switching circuit."""
    placeholder = Weights(np.ones((1, 5)), np.eye(1), np.array([[0.1, 0]]))
    controller = baselines(exact_mpc, build_step(exact_mpc, Design.of(exact_mpc, placeholder).law))[
        "exact MPC"
    ]
    plan = schedules(exact_mpc)[scenario]
    trace = simulate(exact_mpc.converter, controller, plan)
    return trace, measure(trace, plan, exact_mpc.converter)


@pytest.mark.parametrize("load", [7.5, CRITICAL, 0.6], ids=["under", "critical", "over"])
def test_the_sampled_model_is_the_switching_circuit_at_any_damping(load):
    changes = {
        "circuit.load": load,
        "tracking": None,
        "limits.i_l": 60,
        "target": "generic",  # whose channels are sampled at one instant
        "circuit.switch_resistance": 0.1,
        "circuit.capacitor_esr": 0.05,
    }
    converter = build_converter(load_spec("buck_delfino", changes))
    plant = simulator(converter, np.array([3.0, 8.0]))
    plant.run(np.array([3111]), np.array([3111]), 30, load)
    np.testing.assert_allclose(
        SampledData(converter)(3111 / 5000) @ [3, 8, 0, 1], plant.signals, rtol=1e-8
    )


@pytest.mark.parametrize("method", ["exact", "polynomial"])
def test_as_published_it_is_fast_at_12_volts_and_unstable_at_20(exact_mpc_of, method):
    exact_mpc = exact_mpc_of(
        "buck_delfino", **{"one_step.method": method, "firmware.integrator": False}
    )
    assert not failures(check_exact_mpc(exact_mpc))
    assert in_the_loop(exact_mpc, "reference_step")[1].settling <= 10 / 20e3
    trace, metrics = in_the_loop(exact_mpc, "start_up")
    assert np.ptp(trace.inputs[-40:]) > 0.5
    assert metrics.peak_current < 5.3, "the guard gives it the limit that it lacks"


def test_improved_it_holds_20_volts_within_its_current_limit(exact_mpc_of):
    exact_mpc = exact_mpc_of("buck_delfino")
    assert not failures(check_exact_mpc(exact_mpc))
    trace, metrics = in_the_loop(exact_mpc, "start_up")
    assert np.ptp(trace.inputs[-40:]) < 0.02
    assert metrics.peak_current < 5.2
    assert metrics.offset < 0.005


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"one_step.method": "polynomial", "circuit.capacitance": "4.7 uF"},
            "period is 1.27, which is too large",
        ),
        ({"pwm.alignment": "center"}, "Set pwm.alignment=edge"),
        ({"tracking.v_in": [28, 32]}, "with a fixed input"),
    ],
)
def test_it_is_refused_where_it_does_not_hold(exact_mpc_of, overrides, message):
    with pytest.raises(InputError, match=message):
        exact_mpc_of("buck_delfino", **overrides)


LOSSY = {"circuit.switch_resistance": 0.2, "circuit.capacitor_esr": 0.05, "circuit.diode_drop": 0.5}


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("improved", {}),
        ("improved", LOSSY | {"limits.duty": [0.05, 0.9], "tracking.reference": [11, 13]}),
        ("improved", {"tracking": None}),
        ("exact", LOSSY),
        ("polynomial", {}),
    ],
)
def test_the_enclosure_holds_the_teacher_within_its_distance(method, changes):
    teacher = pose(
        load_spec("buck_delfino", changes | {"one_step.method": method, "scenarios": None})
    )[1]
    law, distance = teacher.enclosure
    shape = 1_500, len(teacher.parameters)
    points = np.random.default_rng(0).uniform(-1.2, 1.2, shape).clip(-1, 1)
    duties, nearest = teacher(points)[0][:, 0], np.full(len(points), np.inf)
    for region, (gain,) in zip(law.regions, law.gains, strict=True):
        gaps = np.abs(homogeneous(points) @ gain - duties) * teacher.inputs.half_range
        nearest = np.where(region.excess(points) < 1e-9, np.minimum(nearest, gaps), nearest)
    assert distance / 10 < nearest.max() <= distance < 0.002


def test_the_bound_of_a_poor_network_is_reached(exact_mpc_of):
    exact_mpc, rng = exact_mpc_of("buck_delfino"), np.random.default_rng(1)
    direct = np.linalg.lstsq(homogeneous(exact_mpc.train.points), exact_mpc.train.targets)[0].T
    network = Relus(rng.normal(size=(5, 5)), rng.normal(0, 0.1, (1, 5)), direct).as_weights()
    law = Design.of(exact_mpc, network).law
    error = worst_error(law, exact_mpc)
    assert error.method == "exact"
    assert error.bound - 0.005 < error.witness <= error.bound
    assert sample_error(law, exact_mpc).bound <= error.bound
