"""A constraint on several inputs together holds for the integers, in every rendering."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from compress.design import Design
from conf.checks import failures
from evaluate.cost.fpga import cost_on_fpga
from evaluate.proofs.constraint_excess import check_constraints
from evaluate.proofs.joint_bound import after_joint_limit
from evaluate.proofs.static_law import check_ranges, errors_on_test_set
from export.bundle import render_files
from export.checks import check_files
from export.shipment import WholeShipment
from plant.matrices.joint_limit import JointLimit

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def motor(step_of):
    return step_of(EXAMPLES / "pmsm_current.yaml")


def on_the_polygon(volts):
    """1 on its boundary."""
    angles = np.radians(np.arange(15, 360, 30))
    return (volts @ [np.cos(angles), np.sin(angles)]).max(axis=-1) / (173.2 * np.cos(angles[0]))


@pytest.mark.parametrize("seed", range(12))
def test_any_codes_end_inside_any_polyhedron_and_those_inside_stay(seed):
    rng, count, top = (
        np.random.default_rng(seed),
        1 + seed % 4,
        [1000, 4096, 2**15, 65_535][seed % 3 + seed // 9],
    )
    slopes, inside = rng.normal(size=(7, count)), rng.integers(0.3 * top, 0.7 * top, count)
    room = rng.uniform(0.1, 0.4, 7) * top * np.abs(slopes).sum(axis=1)
    limit = JointLimit.of(
        np.column_stack([slopes, -slopes @ inside - room]), np.full(count, top), [inside]
    )
    codes = rng.integers(-0.1 * top, 1.1 * top, (20_000, count)).clip(0, top)
    room, inside = room - slopes @ (limit.centre - inside), np.array(limit.centre)
    before, after = (((x - inside) @ slopes.T / room).max(axis=1) for x in (codes, limit(codes)))
    assert after.max() <= 1 < before.max()
    assert (limit(codes)[before < 0.85] == codes[before < 0.85]).all()
    assert after[before > 1].min() > 0.75
    assert 0 <= limit(codes).min() <= limit(codes).max() <= top


def test_a_face_through_the_middle_of_the_box_costs_no_accuracy():
    top = np.full(2, 2**15)
    limit = JointLimit.of(np.array([[1, 1, -1.01 * 2**15]]), top, [top // 2])
    assert np.abs(limit(np.array([[16_540, 16_540]])) - 16_540).max() <= 2


def test_the_law_and_the_step_keep_the_voltage_circle_where_a_clip_would_not(motor):
    (_, step), rng = motor, np.random.default_rng(0)
    law, memory = step.law, step.initial_memory()
    codes = rng.integers(law.inputs.min - 99, law.inputs.max + 99, (20_000, len(law.inputs)))
    clipped = replace(law, outputs=replace(law.outputs, joint=None))
    reached, unlimited = (
        on_the_polygon(law.outputs.physical(x(codes))).max() for x in (law, clipped)
    )
    assert 0.999 < reached <= 1 < unlimited
    readings = rng.integers(0, 4096, (2_000, len(step.inputs)))
    volts = step.outputs.physical(np.array([step.step(memory, row)[0] for row in readings]))
    assert 0.99 < on_the_polygon(volts).max() <= 1


def test_every_rendering_has_it(motor, tool):
    (exact_mpc, step), _ = motor, (tool("cc"), tool("iverilog"))
    shipment = WholeShipment(exact_mpc.spec, step.law, step)
    files = render_files(shipment, exact_mpc)
    checks = check_files(shipment, exact_mpc, files) + cost_on_fpga(shipment, files)[1]
    assert [(x.name, x.detail) for x in checks if not x.passed] == []


def test_a_law_with_a_lax_limit_or_none_is_rejected(motor):
    exact_mpc, step = motor
    assert "keeps the constraint on the norm" in check_ranges(step.law, exact_mpc).detail
    for joint in None, replace(step.law.outputs.joint, margin=0):
        broken = replace(step.law, outputs=replace(step.law.outputs, joint=joint))
        assert check_ranges(broken, exact_mpc).passed is False


@pytest.mark.parametrize("error", [0.02, 1, 20, 150])
def test_the_bound_on_what_it_adds_to_an_error_holds_and_is_not_idle(motor, error):
    (exact_mpc, step), rng = motor, np.random.default_rng(1)
    port, exact = step.law.outputs, rng.normal(0, 300, (50_000, 2))
    exact /= np.maximum(on_the_polygon(exact), 1)[:, None]
    codes = port.codes(exact + error * rng.choice([-1, 1, 0.3], exact.shape))
    before, after = (np.abs(port.physical(x) - exact).max() for x in (codes, port.joint(codes)))
    assert after <= after_joint_limit(np.array(before), port, exact_mpc.converter) < 3 * after


def test_a_law_that_passes_a_constraint_on_the_states_is_rejected(exact_mpc_of):
    exact_mpc = exact_mpc_of(EXAMPLES / "published/polytope.yaml", form="min_max", scenarios={})
    law = Design.of(exact_mpc, None).law
    (channel,), codes = law.channels, errors_on_test_set(law, exact_mpc)[0]
    pieces = channel.pieces - np.outer(200 << channel.shifts, np.eye(5, dtype=int)[-1])
    broken = replace(law, channels=(replace(channel, pieces=pieces),))
    for provable in True, False:
        verdicts = [
            check_constraints(x, exact_mpc, codes, provable=provable) for x in (law, broken)
        ]
        assert [len(failures(x)) for x in verdicts] == [0, 1]
