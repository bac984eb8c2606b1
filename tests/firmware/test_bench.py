"""The functions for the bench, called on the generated C while it runs the switching circuit."""

import numpy as np
import pytest

from evaluate.loop.margins import corner_at
from firmware import status
from plant.circuit.loads import Load
from plant.envelope import Envelope
from plant.models.small_signal import operating_points
from tests.firmware.bench import Bench
from tests.specs import RAIL

DIODE = RAIL | {"topology": "buck"}
SUPPLY = {
    "name": "supply",
    "topology": "synchronous_buck",
    "circuit": {"v_in": 24, "inductance": "47 uH", "capacitance": "220 uF", "load": 8},
    "switching_frequency": "200 kHz",
    "reference": 20,
    "limits": {"i_l": 4},
    "tracking": {"reference": [5, 20]},
}
LOADS = {"resistor": 0.6, "battery": Load("battery", 0.03, 2.6), "short": 0.004}


@pytest.fixture
def bench(step_of, tool):
    tool("cc")
    return lambda source=RAIL, charge=0.0, **overrides: Bench(*step_of(source, **overrides), charge)


@pytest.mark.parametrize("spec", [RAIL, DIODE], ids=["synchronous", "diode"])
@pytest.mark.parametrize("load", LOADS)
def test_a_lowered_limit_is_held_and_is_no_fault(bench, spec, load):
    board = bench(spec, charge=2.6 * (load == "battery"))
    board.load = LOADS[load]
    for milliamps in 400, 1200, 2400, 3900:
        board.set_current_limit(milliamps)
        board.run(1.5e-3)
        held = board.run(0.5e-3)
        assert held.i_l.mean() == pytest.approx(milliamps / 1000, abs=0.03 * 4)
        assert not held.status.any()
        assert board.readings()["limited"] == 1


def test_a_limit_out_of_range_is_clamped(bench):
    board = bench()
    board.load = 0.3
    for milliamps, amperes in (2**31 - 1, 4), (-(2**31), 0):
        board.set_current_limit(milliamps)
        assert board.run(2e-3).i_l[-100:].mean() == pytest.approx(amperes, abs=0.12)


@pytest.mark.parametrize("spec", [RAIL, DIODE], ids=["synchronous", "diode"])
def test_the_loops_hand_over_both_ways_without_a_bump(bench, spec):
    board = bench(spec)
    board.load = 3.3
    board.set_current_limit(1500)
    board.run(2e-3)
    first = len(board.log)
    for board.load, volts in (1.1, 1.65), (3.3, 3.3):
        assert board.run(2e-3).v_out[-1] == pytest.approx(volts, rel=0.02)
    both = board.since(first)
    assert both.v_out.max() < 1.03 * 3.3
    assert both.i_l.max() < 1.5 + 0.03 * 4
    assert not (both.status & ~status.UNREGULATED).any()


def test_off_stops_the_stage_and_on_starts_it_softly(bench):
    board = bench(**{"firmware.soft_start": "1 ms"})
    board.run(2e-3)
    board.enable(0)
    assert (board.run(2e-3).status & status.OFF).all()
    assert board.readings()["fault"] == 0
    board.enable(7)
    again = board.run(2e-3)
    assert again.v_out[200] == pytest.approx(1.65, abs=0.2)
    assert (again.v_out.max(), again.status[-1]) == (pytest.approx(3.3, rel=0.01), 0)


@pytest.mark.parametrize("soft_start", [0, "1 ms"])
def test_open_loop_ramps_to_its_duty_and_closes_again_without_a_bump(bench, soft_start):
    board = bench(**{"firmware.soft_start": soft_start})
    board.set_open_loop(1100)
    opened = board.run(10e-3)
    assert set(opened.compare[-500:]) == {1100}
    assert opened.v_out.max() == pytest.approx(12 * 1100 / 4096, rel=0.02)
    for counts in 40, -40, 0:
        board.inject(counts)
        assert set(board.run(1e-4 if counts else 2e-3).compare) == {1100 + counts}
    board.set_open_loop(-1)
    closed = board.run(2e-3)
    assert 0.99 * opened.v_out[-1] < closed.v_out.min() < closed.v_out.max() < 1.01 * 3.3
    assert closed.status[-1] == 0


def test_the_protections_stay_on_in_open_loop(bench):
    board = bench()
    board.set_open_loop(2**31 - 1)
    rising = board.run(15e-3)
    assert (rising.status & status.OVERVOLTAGE).any()
    assert rising.v_out.max() < 1.4 * 3.3
    board.set_open_loop(1100)
    board.run(15e-3)
    board.load = 0.004
    assert board.run(2e-3).i_l[-400:].max() < 1.05 * 4


def loop_gain(duties, injected, cycles):
    probe = np.hanning(len(duties)) * np.exp(-2j * np.pi * cycles * np.arange(len(duties)))
    return probe @ injected / (probe @ (duties - duties.mean())) - 1


@pytest.mark.parametrize("board_name", ["generic", "stm32g474"])
def test_a_loop_gain_measured_by_injection_is_the_reports(step_of, bench, board_name):
    exact_mpc, step = step_of(RAIL, target=board_name)
    nominal = corner_at(step, exact_mpc, operating_points(Envelope.of(exact_mpc.converter))[0])
    (board := bench(target=board_name)).run(2e-3)
    period = exact_mpc.converter.timing.period
    for cycles in np.array([0.5, 1, 2]) * nominal.margins.crossover * period:
        injected = np.rint(
            0.01 * exact_mpc.spec.pwm.counts * np.sin(2 * np.pi * cycles * np.arange(3000))
        )
        first = len(board.log)
        for counts in injected:
            board.inject(int(counts))
            board.run(period)
        measured = loop_gain(board.since(first).compare, injected, cycles)
        ratio = measured / (1 / nominal.loop.sensitivity(np.array([cycles]))[0] - 1)
        assert abs(20 * np.log10(abs(ratio))) < 1
        assert abs(np.angle(ratio, deg=True)) < 5


def test_a_calibration_corrects_the_output_the_limit_and_the_telemetry(bench):
    board = bench()
    board.gains[:], board.offsets[:] = (1.0, 1.05), (40, -30)
    assert board.run(2e-3).v_out[-1] < 0.975 * 3.3
    board.calibrate(0, -40, 16384)
    board.calibrate(1, 30, round(16384 / 1.05))
    board.calibrate(99, 500, 0)
    assert board.run(2e-3).v_out[-100:].mean() == pytest.approx(3.3, rel=0.002)
    read = board.readings()
    assert (read["v_out_mv"], read["i_l_ma"]) == pytest.approx((3300, 2000), abs=25)
    board.set_current_limit(1000)
    assert board.run(2e-3).i_l[-100:].mean() == pytest.approx(1, abs=0.03)


def test_the_telemetry_keeps_the_first_fault_and_its_readings(bench):
    board = bench()
    board.run(2e-3)
    healthy = board.readings()
    assert (healthy["v_in_mv"], healthy["power_good"]) == (pytest.approx(12_000, rel=0.02), 1)
    board.gains[1] = 0
    board.run(1e-3)
    board.gains[1] = 1
    board.run(20e-3)
    read = board.readings()
    faults = [x.split()[0].rstrip(",") for x in board.header.splitlines() if "  RAIL_FAULT_" in x]
    assert faults[read["fault"]].startswith("RAIL_FAULT_OUTPUT_")
    assert (read["fault_v_out_mv"], read["fault_i_l_ma"] > 1000) == (pytest.approx(0, abs=10), True)
    assert read["status"] & status.OFF
    board.enable(0), board.run(1e-5), board.enable(1), board.run(3e-3)
    assert (board.readings()["fault"], board.readings()["status"]) == (0, 0)


def test_the_protections_follow_a_reference_that_is_set_low(bench):
    board = bench(SUPPLY)
    board.run(8e-3)
    board.reference = 5
    falling = board.run(8e-3)
    assert not (falling.status & status.OVERVOLTAGE).any()
    assert (falling.status[-1], board.readings()["power_good"]) == (0, 1)
    board.load = Load("battery", 0.2, 8.0)  # which holds the output far under the highest reference
    pushed = board.run(2e-3)
    assert pushed.v_out[-1] > 7
    assert pushed.status[-1] & (status.OVERVOLTAGE | status.OFF)
    assert board.readings()["power_good"] == 0


def test_a_supply_that_is_set_low_stops_for_a_lost_output_sensor(bench):
    board = bench(SUPPLY)
    board.reference, board.load = 5, 1e4
    board.run(8e-3)
    board.gains[1] = 0
    lost = board.run(20e-3)
    assert lost.v_out.max() < 1.3 * 5
    assert lost.status[-1]
