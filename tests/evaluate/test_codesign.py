import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from compress.design import Design
from conf.sections import PowerModel
from evaluate.cost.pareto import pareto_front
from evaluate.cost.power import dynamic_power, efficiency, stage_losses
from evaluate.deployment import deploy
from evaluate.proofs.certificate import certify_error
from evaluate.simulation.loop_cost import relative_cost
from export.verilog.toolchain import Resources


@pytest.fixture(scope="module")
def spartan(exact_mpc_of):
    return exact_mpc_of("buck_spartan6", **{"samples.test": 1000})


def test_the_continuous_cost_is_discretised_exactly(spartan):
    generator, period = spartan.converter.dynamics.generator, spartan.converter.timing.period
    mean = quad_vec(lambda t: expm(generator * t * period).T @ expm(generator * t * period), 0, 1)[
        0
    ]
    np.testing.assert_allclose(spartan.problem.weights, mean, rtol=1e-8)
    assert abs(mean[0, 2]) > 1, "the state-input cross term"


@pytest.mark.parametrize(
    ("bits", "most", "least"), [(3, 1.6, 1.1), (5, 1.02, 1.005), (8, 1.002, 1)]
)
def test_short_words_cost_no_more_than_published(spartan, bits, most, least):
    exact_mpc, design = deploy(spartan.with_spec(spartan.spec.replace(fraction_bits=bits)), None)
    assert design.law.outputs.scale[0] == 2.0**-bits
    assert (design.law.inputs.scale == 2.0**-bits).all()
    assert least < relative_cost(design.law, exact_mpc)[0] <= most


@pytest.mark.slow
def test_tuning_beats_rounding_and_auto_finds_the_fewest_bits(exact_mpc):
    def bound(bits, how):
        return certify_error(
            how(exact_mpc.with_spec(exact_mpc.spec.replace(bits=bits))).law, exact_mpc
        ).bound

    def tuned(each):
        return deploy(each, None)[1]

    gains = [bound(n, tuned) / bound(n, lambda each: Design.of(each, None)) for n in (3, 5, 8, 10)]
    assert max(gains) <= 1
    assert np.mean(gains) < 0.85
    chosen, design = deploy(
        exact_mpc.with_spec(exact_mpc.spec.replace(bits="auto", tolerance=0.004)), None
    )
    assert certify_error(design.law, exact_mpc).bound <= 0.004 < bound(chosen.spec.bits - 1, tuned)
    assert np.abs(design.law.channels[0].pieces[:, :-1]).max() < 2 ** (chosen.spec.bits - 1) * 2


@pytest.mark.parametrize(
    ("switches", "fpga", "published"), [(188, 23.483, 86.56), (188, 24, 86.54), (200, 183, 80.57)]
)
def test_the_published_losses_give_the_published_efficiencies(switches, fpga, published):
    losses = {
        "inductor": 62e-3,
        "switches": switches * 1e-3,
        "adc": 37e-3,
        "controller": fpga * 1e-3,
    }
    assert 100 * efficiency(2, losses) == pytest.approx(published, abs=0.011)


def test_the_presets_losses_are_the_published_ones_but_for_ripple(spartan):
    assert stage_losses(spartan.converter) == pytest.approx(
        {"inductor": 0.0667, "switches": 0.188, "adc": 0.037}, abs=2e-4
    )


def test_power_follows_the_users_coefficients():
    model = PowerModel(
        lut="1 pJ",
        flip_flop=0,
        dsp=0,
        clock_per_flip_flop=0,
        clock_tree="2 pJ",
        glitch_time="10 ns",
    )
    power = dynamic_power(Resources(100, 50, 0, 0, 5e-9), 0.4, model, clock=10e6, sample_rate=1e6)
    assert power == pytest.approx(0.4 * 100e-12 * 1.5 * 1e6 + 2e-12 * 10e6)


def test_the_pareto_front():
    points = np.array([[1, 5], [2, 2], [2, 3], [5, 1], [2, 2], [6, 6]])
    assert np.flatnonzero(pareto_front(points)).tolist() == [0, 1, 3]
