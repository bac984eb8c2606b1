"""The proof of the whole step, against its integers on an independent averaged circuit."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm

from evaluate.stability import lyapunov, step_stability
from evaluate.stability.averaged_family import Family, Resting
from evaluate.stability.enclosure import Arithmetic, NoProofError, enclose_step, whole
from evaluate.stability.excursions import Excursions, Guess
from evaluate.stability.step_stability import certify_step
from firmware.status import OFF
from firmware.step import build_step
from plant.models.averaging import averaged, linearise
from plant.simulation.simulator import sampling_bias
from tests.specs import BOOST, RAIL


@pytest.fixture(scope="module", params=["buck_stm32", "rail"])
def proved(request, step_of, default_mpc, default_design):
    if request.param == "rail":
        exact_mpc, step = step_of(RAIL)
    else:
        exact_mpc, step = default_mpc, build_step(default_mpc, default_design.law)
    maps, find = [], step_stability.common_shape
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(step_stability, "common_shape", lambda a: maps.append(a) or find(a))
        return exact_mpc, step, *certify_step(step, exact_mpc), maps[-1]


def buck_rates(circuit, duty):
    """Of [i, v_c, 1], from the circuit's own equations."""
    load, esr, drop = circuit.load, circuit.capacitor_esr, getattr(circuit, "diode_drop", 0)
    v_out = np.array([esr, 1, 0]) * load / (load + esr)
    ohms = circuit.inductor_resistance + circuit.switch_resistance * duty
    across = [-ohms, 0, duty * circuit.v_in - (1 - duty) * drop] - v_out
    charging = [1, 0, 0] - v_out / load
    return np.array([across / circuit.inductance, charging / circuit.capacitance, [0, 0, 0]]), v_out


def test_the_integers_end_in_the_band_after_any_kick(proved):
    exact_mpc, step, check, certificate, _ = proved
    converter, rng = exact_mpc.converter, np.random.default_rng(0)
    assert check.passed
    assert certificate.band[1] - certificate.band[0] < 0.005 * converter.reference
    lag, bias = converter.timing.lag(converter.dynamics.input), sampling_bias(converter)
    widest = 0
    for _ in range(8):
        load = 1 / rng.uniform(*(1 / ohms for ohms in certificate.loads))
        factors = {part: rng.choice([0.8, 1.2]) for part in ("inductance", "capacitance")}
        circuit = converter.circuit.replace(load=load).varied(factors)
        rest, memory = linearise(circuit, converter.reference), step.initial_memory()
        state, duty, errors = np.append(rest.state, 1), rest.input[0], []
        for k in range(500):
            if k == 250:
                state[:2] += rng.choice([-1, 1], 2) * list(certificate.kick.values())
            before, v_out = buck_rates(circuit, duty)
            codes = step.inputs.codes(np.array([state[0], v_out @ state]) + bias)
            (compare,), status = step.step(memory, codes)
            assert not status & OFF
            errors.append(v_out @ state - converter.reference)
            after = buck_rates(circuit, duty := compare / converter.timing.counts)[0]
            state = expm(after * (converter.timing.period - lag)) @ expm(before * lag) @ state
        assert (
            certificate.band[0] <= min(errors[-100:]) <= max(errors[-100:]) <= certificate.band[1]
        )
        widest = max(widest, np.abs(errors[-100:]).max())
    assert widest > certificate.band[1] / 10


def test_the_solver_s_matrix_holds_in_rational_arithmetic(proved):
    maps = proved[-1]
    shape = lyapunov.common_shape(maps)
    exact = np.vectorize(Fraction, otypes=[object])
    kept, q = Fraction(lyapunov.contraction(maps, shape)) ** 2, exact(shape) @ exact(shape).T
    for a in exact(maps[::7]):
        rest = kept * q - a @ q @ a.T
        while len(rest):  # positive definite, by its pivots
            assert rest[0, 0] > 0
            rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
    with pytest.raises(NoProofError, match="does not fall"):
        lyapunov.contraction(maps, np.eye(len(shape)))


def test_it_is_refused_where_a_corner_is_unstable(step_of):
    exact_mpc, step = step_of(RAIL)
    study = exact_mpc.spec.monte_carlo.replace(tolerances={"inductance": 0.6, "capacitance": 0.2})
    check, certificate = certify_step(
        step, exact_mpc.with_spec(exact_mpc.spec.replace(monte_carlo=study))
    )
    assert (check.passed, certificate) == (None, None)
    assert "unstable at a corner" in check.detail


def test_it_is_refused_for_a_law_with_three_times_the_gain(step_of):
    exact_mpc, step = step_of(RAIL)
    (channel,) = step.law.channels
    rest = np.append(step.law.inputs.codes(exact_mpc.converter.dynamics.state), 1)
    pieces = 3 * channel.pieces
    pieces[:, -1] -= 2 * channel.pieces @ rest
    law = replace(step.law, channels=(replace(channel, pieces=pieces),))
    assert certify_step(replace(step, law=law), exact_mpc)[1] is None


@pytest.mark.parametrize("spread", [2, 40, 2000])
def test_the_enclosure_holds_the_step_whichever_branches_it_takes(step_of, spread):
    exact_mpc, step = step_of(BOOST)
    rng, memory = np.random.default_rng(spread), step.initial_memory()
    codes = step.inputs.codes(exact_mpc.converter.dynamics.state)
    for _ in range(3):
        step.step(memory, codes)
    maths = Arithmetic(2, lambda rows: spread * np.abs(rows).sum(axis=1))
    given = [whole(maths.affine(code, row)) for code, row in zip(codes, np.eye(2), strict=True)]
    stepped = enclose_step(step, maths, {k: maths.constant(x) for k, x in memory.items()}, given)
    for offset in rng.integers(-spread, spread + 1, (200, 2)):
        following = dict(memory)
        pwm, _ = step.step(following, codes + offset)
        pairs = zip(
            [*pwm, *following.values()], [*stepped.pwm, *stepped.memory.values()], strict=True
        )
        for value, x in pairs:
            assert x.low <= value <= x.high
            assert (
                abs(value - x.centre - x.slopes[:2] @ offset) <= np.abs(x.slopes[2:]).sum() + 1e-6
            )


def test_the_remainder_covers_the_circuits_between_the_corners(step_of):
    """A boost that is sampled slowly, so that both the curvature and the product matter."""
    circuit, rng, legs = step_of(BOOST)[0].converter.circuit, np.random.default_rng(1), (8e-6, 2e-5)
    family = Family(circuit, (0.4, 0.3), (30, 20), legs)
    ends = []
    for ohms in family.loads:
        model = linearise(there := circuit.replace(load=ohms), 24)
        ends.append([*np.linalg.solve(averaged(there, model.input).c, model.state), *model.input])
    rest = Resting(np.mean(ends, axis=0), np.diff(ends, axis=0)[0] / 2)
    reach, used = np.array([0.3, 0.5, 0.03, 0.03]), 0
    for _ in range(60):
        shares, deviation = rng.uniform(0, 1, 3), reach * rng.choice([-1, 1], 4)
        factors = {
            part: 1 / ((1 - x) / (1 + most) + x / (1 - most))
            for part, x, most in zip(
                ("inductance", "capacitance"), shares, (0.4, 0.3), strict=False
            )
        }
        real = circuit.varied(factors).replace(load=family.load(2 * shares[2] - 1))
        *stored, duty = rest.middle + (2 * shares[2] - 1) * rest.swing
        state = np.append(stored + deviation[:2], [circuit.v_in, 1])
        for time, push in zip(legs, deviation[2:], strict=True):
            mode = averaged(real, [duty + push])
            state = expm(time * np.pad(np.hstack([mode.a, mode.b]), ((0, 2), (0, 0)))) @ state
        weights = np.einsum("i,j,k->ijk", *np.column_stack([1 - shares, shares])).ravel()
        miss = state[:2] - stored - np.tensordot(weights, family.motions(rest), 1) @ deviation
        used = max(used, (np.abs(miss) / family.remainder(rest, reach)).max())
    assert 0.15 < used <= 1


def test_excursions_hold_the_worst_errors_and_a_small_guess_is_caught():
    def loop(gain):
        return np.array([[0.9, 0.2], [-0.5 * gain, 0.6]])

    a = np.array([loop(0.8), loop(1.25)])[:, None, None].repeat(2, axis=1).repeat(2, axis=2)
    e, shape = np.broadcast_to([[0.0], [1.0]], (2, 2, 2, 2, 1)), lyapunov.common_shape(a[:, 0, 0])
    for size, holds in (1, False), (8, True):
        guess = Guess(lambda rows, size=size: size * np.abs(rows).sum(axis=1))
        reached = Excursions.of(a, e, np.zeros((2, 0)), shape, guess)
        assert guess.holds(reached) is holds
    worst = max(
        sum(abs(np.linalg.matrix_power(loop(gain), k)[0, 1]) for k in range(200))
        for gain in np.linspace(0.8, 1.25, 19)
    )
    assert worst <= reached.extent(np.eye(2))[0] < 1.3 * worst
