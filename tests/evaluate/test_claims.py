"""A claim is as narrow as its proof, and only a check that was made counts as passed."""

import json
import re
import shutil
from dataclasses import asdict
from pathlib import Path

import pytest

from compress.design import Design
from conf.checks import Check, failures
from evaluate.judging import examine_law
from evaluate.report.tabulation import verdict
from evaluate.stability.closed_loop import certify_loop, check_tightening
from export.current import is_current, provenance

BUCK = {
    "name": "rail",
    "topology": "synchronous_buck",
    "circuit": {"v_in": 12, "inductance": "10 uH", "capacitance": "22 uF", "load": 1.1},
    "switching_frequency": "400 kHz",
    "reference": 3.3,
    "limits": {"i_l": 5, "v_out": [0, 3.6]},
    "mpc": {"tighten": True},
    "deploy": "exact",
}
SOFT = BUCK | {
    "circuit": BUCK["circuit"]
    | {"capacitance": "100 uF", "load": 1.65, "inductor_resistance": 0.01, "capacitor_esr": 0.005},
    "limits": {"i_l": 5, "v_out": [0, 3.8]},
    "tracking": {"v_in": [9, 15]},
    "mpc": {"horizon": 2, "enforce": {"v_out": ["none", "soft"]}},
    "fraction_bits": 9,
    "tolerance": 0.01,
}


def proofs(exact_mpc):
    law = Design.of(exact_mpc, None).law
    static, (loop, certificate) = examine_law(law, exact_mpc), certify_loop(law, exact_mpc)
    checks = [*static.checks, loop, *check_tightening(certificate, exact_mpc)]
    return {check.name: check for check in checks}, static, certificate


def test_each_proof_on_the_model_states_its_scope(exact_mpc_of):
    checks, _, _ = proofs(exact_mpc_of(BUCK, **{"mpc.backoff": {"i_l": 0.05, "v_out": 0.05}}))
    scope = (
        "only for the static law on the nominal linear model at nominal load and input, with every "
        "state measured and no delay, and not for the step"
    )
    for name in (
        "One step past a limit",
        "Closed loop on the linear model",
        "Upper limits hold on the linear model",
    ):
        assert checks[name].passed
        assert checks[name].detail.endswith(scope)
    assert checks["Worst error"].detail.endswith("i_l in -5 A to 5 A, v_out in 0 V to 3.6 V")


def test_the_error_bound_says_that_it_stops_at_a_soft_limit(exact_mpc_of):
    checks, static, _ = proofs(exact_mpc_of(SOFT))
    detail = checks["Worst error"].detail
    assert "v_out in 0 V to 3.8 V" in detail
    assert "It stops there, though no hard limit bars v_out below or above that range" in detail
    error, v_out = re.search(r"reaches (\S+) \(sampled.*v_out = (\S+) V", detail).groups()
    assert static.error.bound < 0.02
    assert float(error) > 0.5  # how far depends on the derived weights
    assert float(v_out) > 3.8


def test_without_a_current_sensor_nothing_assumes_a_measured_current(exact_mpc_of):
    checks, static, certificate = proofs(exact_mpc_of(BUCK, **{"sensing.current_sensor": False}))
    moot = [check for check in checks.values() if not check.applies]
    assert len(moot) == 3
    assert all(c.passed is None and "no sensor reads i_l" in c.detail for c in moot)
    assert (static.one_step, certificate, failures(checks.values())) == (None, None, [])


def test_with_no_hard_limit_the_checks_of_limits_do_not_apply(exact_mpc_of):
    checks, _, _ = proofs(exact_mpc_of(BUCK, **{"mpc.enforce": {"i_l": "soft", "v_out": "none"}}))
    for name in "One step past a limit", "Upper limits hold on the linear model":
        assert (checks[name].passed, checks[name].verdict) == (None, "does not apply")


PASSED = {"name": "A", "passed": True, "basis": "computed", "detail": ""}
UNMADE = asdict(Check("B", None, "executed", ""))
MOOT = asdict(Check("C", True, "sampled", "", applies=False))


@pytest.mark.parametrize(
    ("checks", "sentence"),
    [
        ([PASSED] * 2, "All 2 checks passed."),
        ([PASSED, PASSED, MOOT], "All 2 checks that apply passed. Does not apply: C."),
        (
            [PASSED, UNMADE, MOOT],
            "Every check that was made passed. Not checked: B. Does not apply: C.",
        ),
    ],
)
def test_the_verdict_counts_only_what_passed(checks, sentence):
    assert verdict({"checks": checks}) == sentence


@pytest.mark.parametrize(("check", "current"), [(MOOT, True), (UNMADE, False), (PASSED, False)])
def test_an_export_is_repeated_for_a_missing_tool_or_unscoped_claims(check, current, tmp_path):
    shutil.copy(Path(__file__).parent.parent / "stored" / "format_1" / "config.yaml", tmp_path)
    summary = {"passed": True, "checks": [check]} | provenance({})
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert is_current(tmp_path, {}) is current
