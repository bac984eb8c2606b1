"""Whether a controller fits its board's time, timer and ADC, and the port that is timed."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from conf.loading import load_spec
from evaluate.cost.handler import fitting_pace, handler_cost, time_check
from export.c.cortex import measure_handler
from export.c.header import c_header
from export.c.median import median_network
from export.ports import board_port
from export.ports.plan import plan_for
from export.shipment import Shipment
from export.vectors import step_vectors
from firmware.step import codes_at_rest, resting_codes
from plant.building import build_converter
from plant.converter import undeliverable
from plant.simulation.simulator import simulator
from tests.specs import RAIL

FAST = {"switching_frequency": "500 kHz"}


@pytest.fixture
def on_board(step_of):
    """A shipment, and codes for its step."""

    def make(target, **overrides):
        quick = {"firmware.soft_start": "1 ms", "monte_carlo.runs": 0}
        exact_mpc, step = step_of(RAIL, target=target, **quick, **overrides)
        codes = step_vectors(step, resting_codes(step, exact_mpc), 32, 25)
        return Shipment(exact_mpc.spec, step.law, step), codes

    return make


def timed(shipment, codes):
    return time_check(shipment.spec, handler_cost(shipment, c_header(shipment), codes))


@pytest.mark.parametrize("target", ["stm32l476", "stm32g474", "stm32g071", "stm32f334"])
def test_the_claimed_time_is_just_above_the_emulated_ports(on_board, target, tool):
    tool("arm-none-eabi-gcc")
    shipment, codes = on_board(target)
    to_write, whole = measure_handler(shipment, c_header(shipment), codes)
    assert whole.bounded
    assert whole.cycles_seen <= whole.cycles <= 1.25 * whole.cycles_seen
    assert to_write.cycles_seen <= to_write.cycles < 0.75 * whole.cycles


def test_with_no_compiler_the_time_is_a_count_above_the_compiled_one(on_board, tool, monkeypatch):
    tool("arm-none-eabi-gcc")
    shipment, codes = on_board("stm32g474")
    resting = codes_at_rest(build_converter(shipment.spec), shipment.step.inputs)
    compiled = handler_cost(shipment, c_header(shipment), codes, resting)
    monkeypatch.setenv("PATH", "")
    counted = handler_cost(shipment, c_header(shipment), codes)
    assert (compiled.compiled, counted.compiled) == (True, False)
    assert compiled.cycles <= counted.cycles
    assert compiled.cycles_to_write <= counted.cycles_to_write
    assert compiled.mean_cycles <= counted.mean_cycles < counted.cycles
    assert "a conservative count" in time_check(shipment.spec, counted).detail


def test_a_sample_rate_that_the_board_cannot_keep_fails_and_names_one(on_board):
    check = timed(*on_board("tms320f28027", sample_rate="500 kHz", **FAST))
    assert (check.passed, check.basis) == (False, "estimated")
    remedy = check.detail.split(". Set ")[1].split(",")[0].split()
    assert timed(*on_board("tms320f28027", **FAST, **dict(x.split("=") for x in remedy))).passed


def test_a_smaller_share_of_the_processor_lowers_the_rate(on_board):
    greedy, codes = on_board("dspic33ck")
    cost = handler_cost(greedy, c_header(greedy), codes)
    frugal = greedy.spec.replace(firmware=greedy.spec.firmware.replace(cpu_share=0.3))
    rate = fitting_pace(frugal, cost.time(frugal.target.clock))[0]
    assert 0.25 < cost.cpu_share * rate / frugal.sample_rate <= 0.3 < cost.cpu_share
    check = time_check(frugal, cost)
    assert check.passed is False
    assert "(30% allowed)" in check.detail


@pytest.mark.slow
def test_tables_wait_for_the_flash_though_the_code_is_in_ccm_ram(step_of, tool):
    tool("arm-none-eabi-gcc")
    exact_mpc, step = step_of("buck_stm32_tracking", target="stm32g474")
    shipment = Shipment(exact_mpc.spec, step.law, step)
    codes = step_vectors(step, resting_codes(step, exact_mpc), 4, 20)

    def cycles(**board):
        spec = shipment.spec.replace(target=shipment.spec.target.replace(**board))
        changed = replace(shipment, spec=spec)
        return measure_handler(changed, c_header(changed), codes)[1].cycles

    assert cycles(wait_states=0) < cycles() < cycles(ccm_ram=0)


def test_a_second_channel_is_read_one_conversion_later_unless_it_has_its_own_adc():
    def reading(**board):
        changes = {"target": "stm32g474"} | {f"target.{key}": x for key, x in board.items()}
        converter = build_converter(load_spec(RAIL, changes))
        plant = simulator(converter, np.array([0.0, 3.3]))
        plant.run(np.zeros(1, int), np.zeros(1, int), 12, 1.65)
        return plant.signals

    same = {"adc_conversion": "100 ns", "clock": "10 GHz"}
    (current, together), (unchanged, later) = reading(**same), reading(**same, adcs=1)
    assert unchanged == pytest.approx(current)
    slope = (current - together / 1.65) / 100e-6
    assert later - together == pytest.approx(100e-9 * slope, rel=0.02)


def test_no_processor_answers_at_once(on_board):
    check = timed(*on_board("stm32g474", **{"pwm.delay": 0}))
    assert check.passed is False
    assert "of the 0 s allowed" in check.detail


@pytest.mark.parametrize(
    ("overrides", "remedy"),
    [
        (FAST | {"pwm.counts": 30_000}, "not 30,000. Set pwm.counts=160"),
        ({"sample_rate": "25 kHz", "pwm.delay": "30.5 us"}, "Set pwm.delay=30us"),
        ({"sensing.median": 9}, "2 bursts of 9 need 18. Set sensing.median=7"),
    ],
)
def test_what_a_timer_or_an_adc_cannot_deliver_names_the_nearest(overrides, remedy):
    spec = load_spec(RAIL, {"target": "stm32l476"} | overrides)
    (found,) = undeliverable(build_converter(spec))
    assert found.endswith(remedy)
    key, value = remedy.split("Set ")[1].split("=")
    spec = load_spec(RAIL, {"target": "stm32l476"} | overrides | {key: value})
    assert undeliverable(build_converter(spec)) == []


@pytest.mark.parametrize(
    ("target", "register"),
    [("stm32g474", "HRTIM1_TIMA->"), ("stm32l476", "TIM1->CCR1"), ("tms320f28027", "EPwm1Regs")],
)
def test_the_port_drives_the_timer_that_the_run_assumed(on_board, target, register):
    port = board_port(on_board(target)[0], complementary=True)
    assert register in port.source
    assert port.plan.frequency == pytest.approx(400e3, rel=0.005)


def test_a_compare_value_keeps_its_share_of_the_period(on_board):
    plan = plan_for(on_board("stm32g474", **{"pwm.counts": 3001})[0], complementary=True)
    compares, full = np.arange(3002), plan.timer.ticks
    ticks = eval(plan.scaled("x", full).replace("(uint32_t)", "").replace("u", ""), {"x": compares})
    assert (ticks[0], ticks[-1]) == (0, full)
    np.testing.assert_allclose(ticks, compares * full / 3001, atol=0.6)


@pytest.mark.parametrize("count", [3, 5, 7, 9, 15])
def test_the_median_network_is_right_for_every_burst(count):
    """A network of comparisons that is right on zeros and ones is right on anything."""
    bursts = np.array(list(product((0, 1), repeat=count))).T
    v = bursts.copy()
    for low, high, keeps_low, keeps_high in median_network(count):
        least, most = np.minimum(v[low], v[high]), np.maximum(v[low], v[high])
        v[low], v[high] = least if keeps_low else -1, most if keeps_high else 2
    np.testing.assert_array_equal(v[count // 2], np.median(bursts, axis=0))


def test_an_early_duty_acts_until_the_handler_has_had_time_to_stop_it():
    converter = build_converter(load_spec("buck_stm32", {"pwm.delay": "2 us"}))
    timing, full, none = converter.timing, np.array([4000]), np.array([0])
    assert timing.writes_early
    assert 10e-6 < timing.judging < 0.5 * timing.period

    def highest(stopping):
        plant = simulator(converter, np.array([0.05, 5.0]))
        return plant.run(none, full, 15, 100, stopping)[:, 2, 0].max()

    assert highest(stopping=True) == pytest.approx(0.049 + timing.judging * 10 / 10e-3, rel=0.03)
    assert highest(stopping=False) == pytest.approx(0.049 + 98e-6 * 10 / 10e-3, rel=0.03)
