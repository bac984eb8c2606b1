"""The peak current's proof, against an adversary that drives the step's other inputs."""

from dataclasses import replace

import numpy as np
import pytest

from evaluate.proofs.peak_current import certify_peak_current
from evaluate.proofs.program_ranges import Ranges
from firmware.fast import peak_cap
from firmware.ir.expressions import evaluate
from firmware.ir.statements import CallLaw
from firmware.status import OFF
from firmware.step import build_step
from plant.simulation.simulator import GATES_OFF, simulator
from tests.budgets import README_PEAK
from tests.specs import PHASES, RAIL

SPECS = {
    "synchronous": RAIL,
    "diode": RAIL | {"topology": "buck"},
    "inverting": RAIL
    | {"topology": "inverting_buck_boost", "reference": -3.3, "limits": {"i_l": 5}},
    "measured": RAIL | {"tracking": {"v_in": [9, 15]}, "firmware": {"lockout": "8 V"}},
    "phases": PHASES,
}


def attacked(converter, step, rng):
    """The largest current in a dead short, with a law and a memory that are anything at all.

    Only the ceilings, which the proof rests on, are left as the step made them.
    """
    circuit, phases = converter.circuit.varied({"inductance": 0.8}), len(converter.inputs)
    v_in = converter.ranges.get("v_in", [1.1 * circuit.v_in])[-1]
    plant, memory = simulator(converter, np.zeros(phases + 1), circuit), step.initial_memory()
    acting, peak = np.full(phases, GATES_OFF), 0.0
    for k in range(600):
        for cell in step.memory:
            if "ceiling" not in (name := cell.name.name) and rng.random() < 0.7:
                memory[name] = int(rng.choice([cell.name.low, cell.name.high, cell.initial]))
        memory |= {"s->mode": int(rng.choice([0, 0, 0, 0, 1, 2])), "s->doubt": -8}
        codes = rng.integers(0, 4096, len(step.inputs))
        codes[:phases] = step.inputs.codes(np.resize(plant.signals, len(codes)))[:phases]
        pwm, status = step.step(memory, codes, lambda _: step.law.outputs.max[None])
        after = np.full(phases, GATES_OFF) if status & OFF else pwm
        record = plant.run(acting, after, v_in, 1e-4)
        acting, peak = after, max(peak, record[:, 2, :phases].max())
        if k % 12 == 11:  # so that it climbs from many starting points
            plant.stored[:phases] *= rng.random()
    return peak


@pytest.mark.parametrize("stage", SPECS)
def test_no_memory_or_law_takes_a_short_past_the_bound(step_of, stage):
    exact_mpc, step = step_of(SPECS[stage])
    check, peak = certify_peak_current(step, exact_mpc.converter)
    assert (check.passed, check.basis) == (True, "certified")
    assert 0.6 < attacked(exact_mpc.converter, step, np.random.default_rng(0)) / peak.bound <= 1


def test_the_readmes_buck_meets_its_budget(step_of):
    exact_mpc, step = step_of(RAIL)
    assert certify_peak_current(step, exact_mpc.converter)[1].bound <= README_PEAK * 4


def test_a_lax_cap_does_not_get_the_sound_one_s_bound(step_of, monkeypatch):
    exact_mpc, step = step_of(RAIL)
    sound = certify_peak_current(step, exact_mpc.converter)[1].bound
    monkeypatch.setattr(peak_cap, "_SPARE", 1.4)
    lax = build_step(exact_mpc, step.law)
    reached = attacked(exact_mpc.converter, lax, np.random.default_rng(0))
    assert sound < reached <= certify_peak_current(lax, exact_mpc.converter)[1].bound


def test_a_step_with_no_cap_or_one_that_acts_in_a_stop_gets_no_bound(step_of, monkeypatch):
    exact_mpc, step = step_of(RAIL)
    unheeded = replace(step, status=step.ready)
    monkeypatch.setattr(peak_cap.PeakCap, "is_possible", lambda _: False)
    for broken in unheeded, build_step(exact_mpc, step.law):
        check, peak = certify_peak_current(broken, exact_mpc.converter)
        assert (check.passed, peak) == (None, None)


def test_the_bound_follows_the_board(step_of):
    exact_mpc, step = step_of(RAIL)
    converter, study = exact_mpc.converter, exact_mpc.spec.monte_carlo

    def bound(tolerances=(), **circuit):
        spec = converter.spec.replace(
            monte_carlo=study.replace(tolerances=study.tolerances | dict(tolerances))
        )
        board = replace(converter, spec=spec, plant=converter.circuit.replace(**circuit))
        return certify_peak_current(step, board)[1].bound

    for worse in bound(saturation=12), bound({"i_l_gain": 0.05}), bound({"inductance": 0.4}):
        assert worse > 1.03 * bound()


def test_the_ranges_hold_what_the_program_computes(step_of):
    step, rng = step_of(SPECS["diode"])[1], np.random.default_rng(0)
    names = [cell.name for cell in step.memory]
    ends = {x.name: np.sort(rng.integers(x.low, x.high + 1, (2, 500)), axis=0) for x in names}
    ends |= {f"in[{k}]": np.sort(rng.integers(0, 4096, (2, 500)), axis=0) for k in range(2)}
    ends = {name: (low, np.minimum(high, low + 20)) for name, (low, high) in ends.items()}
    values = {name: rng.integers(low, high + 1) for name, (low, high) in ends.items()}
    ranges = Ranges(step, ends)
    for statement in step.statements:
        if isinstance(statement, CallLaw):
            values |= {x.name: rng.integers(x.low, x.high + 1, 500) for x in statement.results}
        else:
            value = values[statement.result.name] = evaluate(statement.value, values)
            low, high = ranges.of(statement.result)
            assert np.all((low <= value) & (value <= high)), statement.result.name
