from dataclasses import replace

import numpy as np
import pytest

from compress.design import law_from_json
from compress.quantise import quantise
from compress.tables.merging import simplify
from conf.checks import failures
from conf.errors import SolverError
from evaluate.judging import examine_law
from evaluate.proofs.certificate import certify_error, certify_one_step
from export.c.host import HostBuild
from export.shipment import Shipment


def feasible_codes(exact_mpc, law, stride):
    axes = [np.arange(0, signal.max + 1, stride) for signal in law.inputs.signals]
    codes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    points = exact_mpc.teacher.parameters.scaled(law.inputs.physical(codes))
    inside = exact_mpc.law.domain.excess(points) <= 1e-12
    return codes[inside], points[inside]


def edited(law, table, index, change):
    stored = law.to_json()
    stored["channels"][0][table][index[0]][index[1]] += change
    return law_from_json(stored)


@pytest.mark.slow
def test_the_compiled_c_on_every_pair_of_adc_codes(default_run, default_mpc, default_design, tool):
    tool("cc")
    exact_mpc, law = default_mpc, default_design.law
    compiled = HostBuild(
        Shipment(exact_mpc.spec, law), (default_run / "export/buck_stm32.h").read_text()
    )
    worst, count = 0.0, 0
    for currents in np.arange(4096).reshape(-1, 64):
        codes = np.stack(np.meshgrid(currents, np.arange(4096)), axis=-1).reshape(-1, 2)
        out, status = compiled.law(codes)
        assert np.array_equal(out, law(codes))
        assert np.array_equal(status, law.clamps(codes))
        points = exact_mpc.teacher.parameters.scaled(law.inputs.physical(codes))
        inside = exact_mpc.law.domain.excess(points) <= 1e-12
        exact = exact_mpc.teacher.inputs.physical(exact_mpc.law(points[inside]))
        worst = max(worst, np.abs(law.outputs.physical(out[inside]) - exact).max(initial=0))
        count += len(codes)
    assert count == 2**24
    assert worst <= certify_error(law, exact_mpc).bound <= min(2 * worst, 0.001)


@pytest.mark.parametrize("form", ["tree", "min_max"])
@pytest.mark.parametrize("bits", [4, 7, 12])
def test_the_bounds_hold_and_are_tight_for_coarse_laws(exact_mpc, form, bits):
    law = quantise(simplify(exact_mpc.law), exact_mpc, bits=bits, form=form)
    codes, points = feasible_codes(exact_mpc, law, stride=7)
    duty, states = law.outputs.physical(law(codes)), exact_mpc.converter.states
    seen = np.abs(duty - exact_mpc.teacher.inputs.physical(exact_mpc.law(points))).max()
    error = certify_error(law, exact_mpc)
    assert max(seen, error.witness) <= error.bound <= 1.3 * max(seen, error.witness)
    following = exact_mpc.converter.model.step(states.physical(points), duty)
    beyond = np.array([states.low - following.min(axis=0), following.max(axis=0) - states.high])
    certified = certify_one_step(law, exact_mpc)
    assert (beyond <= certified).all()
    assert (certified <= 1.3 * beyond.clip(0) + 2e-3 * states.half_range).all()


@pytest.mark.parametrize("bits", [5, 16])
def test_with_too_many_cells_the_bound_is_coarser_and_still_holds(exact_mpc, bits, monkeypatch):
    law = quantise(simplify(exact_mpc.law), exact_mpc, bits=bits)
    sharp = certify_one_step(law, exact_mpc)
    monkeypatch.setattr("evaluate.proofs.certificate.MAX_JOINT_CELLS", 3)
    coarse = certify_one_step(law, exact_mpc)
    per_duty = np.abs(exact_mpc.converter.model.b[:, 0])
    assert (sharp <= coarse).all()
    assert (sharp < coarse).any()
    assert (coarse <= 1.1 * per_duty * certify_error(law, exact_mpc).bound).all()


def test_a_change_to_any_integer_that_matters_fails_the_certificate(exact_mpc, exact_design):
    law = exact_design.law
    assert not failures(examine_law(law, exact_mpc).checks)
    channel = law.channels[0]
    broken = [edited(law, "pieces", (k, 1), 200) for k in range(len(channel.pieces))]
    broken += [edited(law, "tests", (k, 2), 2 * 10**7) for k in range(len(channel.form.tests))]
    codes, _ = feasible_codes(exact_mpc, law, stride=5)
    caught = 0
    for each in broken:
        moved = np.abs(each(codes) - law(codes)).max() * law.outputs.scale[0]
        assert certify_error(each, exact_mpc).bound >= moved - 1e-4
        caught += moved > 0.002
    assert caught > len(broken) / 2


def test_each_check_rejects_its_own_kind_of_fault(exact_mpc, exact_design):
    law = exact_design.law

    def failed(broken):
        return {check.name for check in failures(examine_law(broken, exact_mpc).checks)}

    stored = law.to_json()
    for piece in stored["channels"][0]["pieces"]:
        piece[-1] += 10**6
    assert {"Worst error", "One step past a limit"} <= failed(law_from_json(stored))
    assert edited(law, "pieces", (0, 0), 2**21).largest_sum > 2**31
    (duty,) = law.outputs.signals
    wider = replace(law.outputs, signals=(replace(duty, max=duty.max + 1),))
    assert "Inputs within limits" in failed(replace(law, outputs=wider))


def test_nothing_is_proved_against_a_nan(exact_mpc, exact_design):
    gains = exact_mpc.law.gains.copy()
    gains[3, 0, -1] = np.nan
    with pytest.raises(SolverError, match="NaN"):
        certify_error(exact_design.law, replace(exact_mpc, law=replace(exact_mpc.law, gains=gains)))


def test_without_an_explicit_law_the_error_is_labelled_statistical(exact_mpc):
    law = quantise(simplify(exact_mpc.law), exact_mpc, bits=7)
    proved, evidence = certify_error(law, exact_mpc), examine_law(law, replace(exact_mpc, law=None))
    assert 0.9 * proved.bound < evidence.error.bound <= proved.bound
    assert (evidence.error.method, evidence.checks[0].basis) == ("statistical", "sampled")
    assert "99.9% confidence, under 0.03" in evidence.checks[0].detail
    assert not evidence.checks[0].passed


def test_outside_the_feasible_set_the_law_steers_back(default_mpc, default_design):
    law, model = default_design.law, default_mpc.converter.model
    codes = np.array(
        [[4095, v] for v in range(0, 4096, 15)] + [[i, 4095] for i in range(500, 4096, 15)]
    )
    state = law.inputs.physical(codes)
    following = model.step(state, law.outputs.physical(law(codes)))
    assert law.clamps(codes).all()
    assert (following[:, 0] < state[:, 0]).all()
