"""Each port on a model of its chip's registers, with the switching simulator behind the gates."""

from itertools import count

import numpy as np
import pytest

from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from export.c.header import c_header
from export.ports import board_port
from export.shipment import Shipment
from export.tools import ToolError
from firmware.status import OFF, TRIPPED
from plant.scenarios.schedules import Schedule
from tests.export.chips.c2000 import C2000
from tests.export.chips.stm32 import Stm32
from tests.specs import RAIL

pytestmark = pytest.mark.slow

STM32 = ["stm32g474", "stm32f334", "stm32l476", "stm32g071"]
BOARDS = [*STM32, "tms320f28027", "tms320f28379d"]
ONE_OF_EACH = ["stm32g474", "stm32l476", "tms320f28379d"]
STALLED = 512
SETTINGS = {
    "firmware.soft_start": "1 ms",
    "monte_carlo.runs": 0,
    "pwm.dead_time": "62.5 ns",  # whole ticks of each TIM1
    "circuit.body_diode_drop": 0,  # as the plain simulation has it in the dead time
    "sensing.noise": 0,
}


@pytest.fixture
def chip_of(step_of, tool, tmp_path):
    """A chip with the port, and the design. `broken` is a part of the port, and its stand-in."""
    tool("cc"), tool("arm-none-eabi-gcc")
    numbers = count()

    def make(target, source=RAIL, broken=None, port=(), **overrides):
        exact_mpc, step = step_of(source, target=target, **SETTINGS | overrides)
        channels = dict(zip(step.inputs.names, (7, 6, 8, 9, 1), strict=False))
        spec = exact_mpc.spec.replace(
            port=exact_mpc.spec.port.replace(**{"channels": channels} | dict(port))
        )
        shipment = Shipment(spec, step.law, step)
        made = board_port(shipment, complementary=True)
        text = made.source
        if broken:
            assert broken[0] in text
            text = text.replace(*broken)
        files = {"rail.h": c_header(shipment), "rail_port.c": text, "rail_port.h": made.header}
        pins = {channel: name for name, channel in channels.items()}
        if target in STM32:
            return Stm32(spec, files, pins), exact_mpc, step
        return C2000(spec, files, pins, tmp_path / str(next(numbers))), exact_mpc, step

    return make


def first_unit(chip):
    return chip.spec.port.unit or next(iter(chip.bridges))


@pytest.fixture
def running(chip_of):
    """A chip some way into its soft start."""

    def make(*arguments, start="NAME_start", **options):
        chip, exact_mpc, _ = chip_of(*arguments, **options)
        chip.connect(exact_mpc.converter, np.full(1000, 3.3), first_unit(chip))
        chip.call(start)
        chip.run_samples(12)
        return chip

    return make


def both_ways(chip, exact_mpc, step):
    """A start-up, a load step, a short and its release: through the port, and without it."""
    rate = exact_mpc.spec.sample_rate
    lengths = np.rint(np.array([2.5e-3, 1e-3, 0.5e-3, 2.5e-3]) * rate).astype(int)
    loads = np.repeat([16.5, 1.65, 0.02, 1.65], lengths)
    steady = np.ones(len(loads))
    plan = Schedule(3.3 * steady, 12 * steady, loads, 0, 0.0, True, False)
    plain = simulate(exact_mpc.converter, shipped(exact_mpc, step)[1], plan).mean
    chip.connect(exact_mpc.converter, loads, first_unit(chip))
    chip.call("NAME_start")
    chip.run_samples(len(loads) + 4)
    ends = np.cumsum(lengths) * exact_mpc.converter.timing.cycles
    return (np.split(x[: ends[-1]], ends[:-1]) for x in (chip.stage.mean, plain))


def require_same_response(chip, exact_mpc, step, within=0.01):
    """A coarse timer dithers by a count, so means are compared, and a peak may differ by that."""
    ported, plain = both_ways(chip, exact_mpc, step)
    window = np.full(8 * exact_mpc.converter.timing.cycles, 1.0)
    for ours, theirs in zip(ported[:2], plain[:2], strict=True):
        difference = np.convolve(ours[:, 1] - theirs[:, 1], window / len(window))
        assert np.abs(difference).max() < within * 3.3
    peak = pytest.approx(plain[2][:, 0].max(), rel=within + 1 / (0.275 * chip.spec.pwm.counts))
    assert ported[2][:, 0].max() == peak
    assert ported[3][-50:, 1].mean() == pytest.approx(plain[3][-50:, 1].mean(), rel=within)
    assert (chip.status, chip.call("NAME_port_power_good")) == (0, 1)


@pytest.mark.parametrize("target", BOARDS)
def test_it_starts_holds_a_load_step_and_survives_a_short(chip_of, target):
    """An F2802x's dead time is up to a clock longer than the run's, and it samples slowly."""
    require_same_response(*chip_of(target), within=0.06 if target == "tms320f28027" else 0.01)


SLOWLY = {"switching_frequency": "405 kHz", "sample_rate": "81 kHz"}


def test_a_slowed_trigger_keeps_in_step_with_the_pulses(chip_of):
    chip, *design = chip_of("stm32g474", **SLOWLY)
    require_same_response(chip, *design)
    assert chip.registers["HRTIM1_TIME.TIMxCR"] & 7 > chip.registers["MASTER.MCR"] & 7


def swept(chip, step, compares):
    """The largest error of any bridge's duty, and the most pulses that a period had."""
    spec, phases = chip.spec, len(step.outputs)
    chip.call("NAME_start")
    chip.mask_handler()
    bridges = [x for x in chip.bridges.values() if x.complementary]
    for bridge in bridges:
        bridge.enable(True)
    chip.write_compares([0] * phases)
    chip.run_samples(2)
    cycles, worst, most = round(spec.switching_frequency / spec.sample_rate), 0.0, 0
    for compare in compares:
        chip.write_compares([compare] * phases)
        chip.run((cycles + 2) / spec.switching_frequency)
        now = chip.events.now
        for bridge in bridges:
            duty, rises = bridge.pulses(now - 0.9999 / spec.switching_frequency, now)
            worst, most = max(worst, abs(duty - compare / spec.pwm.counts)), max(most, rises)
    return worst, most, len(bridges)


FOUR_PHASES = RAIL | {"topology": "multiphase_buck", "circuit": RAIL["circuit"] | {"phases": 4}}
FOUR_SWITCH = RAIL | {"topology": "four_switch_buck_boost", "limits": {"i_l": 6}}
SWEEPS = {
    **{target: (target, RAIL, {}, 1) for target in BOARDS},
    **{f"{x}, edge": (x, RAIL, {"pwm.alignment": "edge"}, 1) for x in ONE_OF_EACH},
    **{f"{x}, four switches": (x, FOUR_SWITCH, {}, 2) for x in ONE_OF_EACH},
    "four phases": ("stm32g474", FOUR_PHASES, {}, 4),
}


def require_every_pulse(chip, step, bridges=1, stride=53):
    """No edge can be placed in an HRTIM's first three clocks, or within three of an ePWM's ends."""
    counts, board = chip.spec.pwm.counts, chip.spec.target
    compares = sorted({*range(0, counts, stride), *range(40), *range(counts - 40, counts + 1)})
    seconds = {"hrtim": 100 / board.timer_clock, "epwm": 6.1 / min(board.clock, 100e6)}
    narrowest = seconds.get(board.timer, 0.1 / board.clock) * chip.spec.switching_frequency
    assert swept(chip, step, compares) == (pytest.approx(0, abs=narrowest), 1, bridges)


@pytest.mark.parametrize("case", SWEEPS)
def test_no_compare_value_loses_or_doubles_a_pulse(chip_of, case):
    target, source, overrides, bridges = SWEEPS[case]
    chip, _, step = chip_of(target, source, **overrides)
    require_every_pulse(chip, step, bridges, stride=1)


@pytest.mark.parametrize("target", BOARDS)
def test_a_breakpoint_turns_the_gates_off(running, target):
    chip = running(target)
    assert not chip.is_off
    chip.halt()
    assert chip.is_off


@pytest.mark.parametrize("target", ONE_OF_EACH)
def test_the_watch_turns_the_gates_off_once_the_handler_stops_running(running, target):
    chip = running(target)
    for _ in range(3):
        assert (chip.call("NAME_watch"), chip.is_off) == (1, False)
        chip.run_samples(2)
    chip.mask_handler()
    chip.call("NAME_watch")
    chip.run_samples(2)
    assert (chip.call("NAME_watch"), chip.is_off, chip.status) == (0, True, STALLED | OFF)
    chip.call("NAME_start")
    chip.run_samples(6)
    assert (chip.call("NAME_watch"), chip.is_off) == (1, False)


def lose_a_sample(chip):
    if isinstance(chip, Stm32):
        chip.overruns_next = True
    else:
        chip.hold_off(2)
    chip.run_samples(3)


@pytest.mark.parametrize("target", BOARDS)
def test_a_lost_sample_stops_the_stage_until_the_next_start(running, target):
    lose_a_sample(chip := running(target))
    assert chip.is_off
    chip.call("NAME_stop")
    assert (chip.is_off, chip.status) == (True, STALLED | OFF)
    assert target not in STM32 or chip.call("entry_told") == OFF
    chip.call("NAME_start")
    chip.run_samples(6)
    assert (chip.is_off, chip.status & OFF) == (False, 0)


@pytest.mark.parametrize(
    ("target", "port"),
    [
        ("stm32g474", {"unit": "C", "fault_input": 2, "fault_active": "low"}),
        ("stm32f334", {"unit": "B", "fault_input": 5}),
        ("stm32l476", {"fault_input": 2, "fault_active": "low"}),
        ("stm32g071", {}),
        ("tms320f28027", {"unit": 3, "fault_input": 2, "fault_active": "low"}),
    ],
    ids=str,
)
def test_the_chosen_unit_switches_and_only_the_chosen_fault_trips_it(running, target, port):
    chip, number = running(target, port=port), port.get("fault_input", 1)
    active = int(port.get("fault_active") != "low")
    assert [unit for unit, x in chip.bridges.items() if x.enabled] == [first_unit(chip)]
    chip.trip(number, 1 - active)
    chip.trip(1 + (number == 1), active)
    assert not chip.is_off
    chip.trip(number, active)
    chip.run_samples(8)
    assert (chip.is_off, chip.status & TRIPPED, chip.call("NAME_port_power_good")) == (
        True,
        TRIPPED,
        0,
    )


@pytest.mark.parametrize("target", ONE_OF_EACH)
def test_an_application_turns_the_stage_on_and_off(running, target):
    chip = running(target, start="NAME_start_disabled")
    assert (chip.is_off, chip.stage.mean.max()) == (True, 0)
    for on in 1, 0:
        chip.call("entry_enable", on)
        chip.run_samples(5)
        assert (chip.is_off, bool(chip.status & OFF)) == (not on, not on)


@pytest.mark.parametrize("target", ["tms320f28027", "tms320f28379d"])
def test_fine_edges_never_shorten_the_dead_time(running, target):
    (chip := running(target)).run_samples(40)
    assert min(chip.modules[1].dead_times) > 62e-9
    assert (len(chip.modules[1].dead_times) == 1) == (target == "tms320f28379d")


def _regulates(chip, exact_mpc, step):
    require_same_response(chip, exact_mpc, step, within=0.06)


def _pulses(chip, _, step):
    require_every_pulse(chip, step, stride=3)


def _stops_after(event):
    def require(chip, exact_mpc, _):
        chip.connect(exact_mpc.converter, np.full(100, 3.3), first_unit(chip))
        chip.call("NAME_start")
        chip.run_samples(12)
        event(chip)
        assert chip.is_off

    return require


def _keeps_its_dead_time(chip, exact_mpc, step):
    _regulates(chip, exact_mpc, step)
    assert len(chip.modules[1].dead_times) == 1


_HALTS, _OVERRUNS = _stops_after(lambda chip: chip.halt()), _stops_after(lose_a_sample)
OLD_FAULTS = {
    "no freeze of the HRTIM": ("stm32g474", " | DBGMCU_APB2FZ_DBG_HRTIM1_STOP", "", _HALTS),
    "no freeze of TIM1": ("stm32l476", " | DBGMCU_APB2FZ_DBG_TIM1_STOP", "", _HALTS),
    "no clock for the freeze": ("stm32g071", " | RCC_APBENR1_DBGEN", "", _HALTS),
    "an overrun unseen": ("stm32l476", "= ADC_IER_OVRIE", "= 0", _OVERRUNS),
    "a set that a reset cancels": ("stm32g474", "CLOCK_TICKS 32", "CLOCK_TICKS 0", _pulses),
    "unequal prescalers": ("stm32g474", "TIME->TIMxCR = 0u", "TIME->TIMxCR = 1u", _regulates),
    "no trip on a halt": ("tms320f28027", "OSHT6 = 1", "OSHT6 = 0", _HALTS),
    "an overflow unseen": (
        "tms320f28379d",
        "if (AdcaRegs.ADCINTOVF.bit",
        "if (0 && AdcaRegs.ADCINTOVF.bit",
        _OVERRUNS,
    ),
    "gates before the load": (
        "tms320f28379d",
        " && !EPwm1Regs.CMPCTL.bit.SHDWAFULL",
        "",
        _regulates,
    ),
    "edges at the ends": ("tms320f28027", "NARROWEST 768UL", "NARROWEST 1UL", _pulses),
    "CMPAHR of 0": ("tms320f28379d", "edge + 1u", "edge + 0u", _pulses),
    "fine edges on A alone": (
        "tms320f28379d",
        "EDGMODEB = HR_BEP",
        "EDGMODEB = 0",
        _keeps_its_dead_time,
    ),
    "no INT1CONT": ("tms320f28379d", "INT1CONT = 1", "INT1CONT = 0", _regulates),
    "the first conversion": ("tms320f28027", "ADCRESULT1)", "ADCRESULT0)", _regulates),
}


@pytest.mark.parametrize("fault", OLD_FAULTS)
def test_the_models_catch_a_fault_that_is_put_back(chip_of, fault):
    target, *broken, require = OLD_FAULTS[fault]
    made = chip_of(target, broken=broken)
    with pytest.raises(AssertionError):
        require(*made)


def test_a_channel_that_was_not_given_does_not_compile(chip_of):
    with pytest.raises(ToolError, match=r"Define RAIL_CHANNEL_V_OUT, or give port\.channels"):
        chip_of("stm32l476", port={"channels": {"i_l": 7}})
