from dataclasses import replace

import numpy as np
import pytest

from compress.design import Design
from compress.integer_law import INT32_MAX
from export.vectors import step_vectors
from firmware.ir.arithmetic import Fixed, Format, affine
from firmware.ir.builder import Builder
from firmware.ir.expressions import Name, Sum, evaluate, magnitude
from firmware.ir.reciprocal import reciprocal
from firmware.ir.statements import Let
from firmware.status import OFF, OVERVOLTAGE, SENSOR_FAULT, UNREGULATED
from firmware.step import FALLBACK, SATURATED, build_step, resting_codes


@pytest.fixture(scope="module")
def step(exact_mpc, exact_design):
    return build_step(exact_mpc, exact_design.law)


def test_affine_is_accurate_and_cannot_overflow():
    rng = np.random.default_rng(0)
    for _ in range(300):
        count, reach = rng.integers(1, 7), 2 ** int(rng.integers(4, 17))
        terms = [
            Fixed(Name(f"x{k}", -reach, reach), Format(10 ** rng.uniform(-4, -3), rng.normal()))
            for k in range(count)
        ]
        gains = rng.normal(size=count) * 10.0 ** rng.integers(-3, 2)
        offset, into = rng.normal(), Format(1e-3, 0.5)
        result = affine(zip(gains, terms, strict=True), offset, into).value
        codes = {f"x{k}": rng.integers(-reach, reach, 50, endpoint=True) for k in range(count)}
        exact = offset + sum(
            g * (t.format.offset + t.format.scale * x)
            for g, t, x in zip(gains, terms, codes.values(), strict=True)
        )
        actual = evaluate(result, codes)
        assert magnitude(result) <= INT32_MAX
        assert result.low <= np.min(actual) <= np.max(actual) <= result.high
        assert np.abs((exact - 0.5) / 1e-3 - actual).max() <= 0.51 + 4e-4 * (
            result.high - result.low
        )


@pytest.mark.parametrize(("low", "high"), [(7000, 9000), (1500, 12000)])
def test_the_reciprocal_is_within_a_fifth_of_a_percent(low, high):
    builder, values = Builder(), {"x": np.arange(low, high + 1)}
    result = reciprocal(builder, "r", Fixed(Name("x", low, high), Format(2.0**-13)))
    for statement in builder._statements:
        values[statement.result.name] = evaluate(statement.value, values)
    products = evaluate(result.value, values) * result.format.scale * values["x"] * 2.0**-13
    np.testing.assert_allclose(products, 1, atol=2e-3)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"tracking.v_in": [12, 18], "mpc.terminal": "lqr_cost", "mpc.horizon": 2}],
    ids=str,
)
def test_no_value_ever_leaves_its_proved_range(exact_mpc_of, overrides):
    exact_mpc = exact_mpc_of(**overrides)
    step = build_step(exact_mpc, Design.of(exact_mpc, None).law)
    assert step.largest_sum <= INT32_MAX
    results = [statement.result for statement in step.statements if isinstance(statement, Let)]
    watched, memory = replace(step, pwm=tuple(results)), step.initial_memory()
    for codes in step_vectors(step, resting_codes(step, exact_mpc), 60, 150):
        values, _ = watched.step(memory, codes)
        assert (values >= [name.low for name in results]).all()
        assert (values <= [name.high for name in results]).all()


def test_the_range_proof_rejects_an_unclamped_integrator(step):
    cell = step.memory[0]
    leaky = replace(cell, update=Sum(((1, cell.name),), 1))
    assert replace(step, memory=(leaky, *step.memory[1:])).largest_sum > INT32_MAX


def test_at_the_equilibrium_the_step_gives_the_steady_duty(step, exact_mpc):
    memory, rest = step.initial_memory(), resting_codes(step, exact_mpc)
    for _ in range(15):
        pwm, status = step.step(memory, rest)
    assert status == 0
    assert pwm[0] == pytest.approx(4000 * 0.34438, abs=12)


@pytest.mark.parametrize(
    ("codes", "status"),
    [
        ([4095, 1000], SATURATED | SENSOR_FAULT | UNREGULATED | OFF),
        ([1700, 2600], FALLBACK | OVERVOLTAGE),
        ([2**31 - 1, -(2**31)], SATURATED | SENSOR_FAULT | UNREGULATED | OFF),
    ],
)
def test_outside_the_feasible_set_the_step_backs_off_and_says_so(step, codes, status):
    """The duty answers at once, and the status follows, though every other sample is doubted."""
    memory = step.initial_memory()
    for _ in range(4 * step.turns):
        pwm, reported = step.step(memory, np.array(codes))
        assert pwm[0] == 0
    assert reported == status


@pytest.mark.parametrize("bits", [16, 24, 29])
def test_a_term_that_fills_its_word_keeps_the_precision_of_its_weight(bits):
    wide = Fixed(Name("x", -(2**bits), 2**bits), Format(2.0**-bits))
    found = affine([(0.602, wide)], 0, Format(2.0**-13), lean=True)
    assert evaluate(found.value, {"x": 2**bits // 2}) == pytest.approx(0.301 * 2**13, rel=0.004)
