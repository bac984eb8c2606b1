from dataclasses import replace

import numpy as np
import pytest

from compress.design import Design, tabulate
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.solvers.explicit import solve_explicit
from evaluate.stability.closed_loop import certify_loop, more_backoff
from evaluate.stability.reach import Loop


def destabilised(exact_mpc):
    """The right duty at the equilibrium, but the voltage feedback has the wrong sign."""
    rest, duty = exact_mpc.teacher.equilibrium
    gain = np.array([0.0, 3.0, duty[0] - 3 * rest[1]])
    return tabulate(
        type(exact_mpc.law).of(exact_mpc.law.domain, [(exact_mpc.law.domain, gain)]), exact_mpc
    )


def overdriving(exact_mpc):
    """The MPC of a 210 mA limit."""
    limits = tuple(
        replace(x, level=1.1) if (x.state, x.side) == (0, 1) else x
        for x in exact_mpc.problem.limits
    )
    qp = replace(exact_mpc.problem, limits=limits).qp
    return tabulate(
        solve_explicit(qp, exact_mpc.teacher.equilibrium[0], max_regions=500), exact_mpc
    )


def test_the_default_law_is_certified_from_the_whole_feasible_set(default_mpc, default_design):
    check, certificate = certify_loop(default_design.law, default_mpc)
    assert (check.passed, check.basis) == (True, "certified")
    assert certificate.start == "the whole feasible set"
    assert (certificate.start_faces[:, -1] <= 1e-9).all(), "start-up is 0 A, 0 V"
    assert (certificate.margin <= 0.0025 * np.array([0.2, 7])).all()
    assert 4.95 < certificate.band[0, 1] < 5 < certificate.band[1, 1] < 5.05


@pytest.mark.parametrize(("bits", "adc_bits"), [(16, 12), (7, 12), (16, 8)])
def test_no_trajectory_escapes_the_tube(exact_mpc_of, bits, adc_bits):
    exact_mpc = exact_mpc_of(
        **{
            "bits": bits,
            "sensing.adc_bits": adc_bits,
            "acceptance.margin": 0.1,
            "acceptance.band": 0.2,
        }
    )
    law, states = Design.of(exact_mpc, None).law, exact_mpc.converter.states
    _, certificate = certify_loop(law, exact_mpc)
    assert certificate.start == "the whole feasible set"
    x = states.physical(np.vstack([exact_mpc.train.points, exact_mpc.law.domain.vertices]))
    highest, settled = np.full(2, -np.inf), round(certificate.time / 1e-4)
    for step in range(1, settled + 300):
        x = exact_mpc.converter.model.step(x, law.outputs.physical(law(law.inputs.codes(x))))
        highest = np.maximum(highest, x.max(axis=0))
        assert (x >= states.low - certificate.lower_margin).all()
        if step >= settled:
            assert ((certificate.band[0] <= x) & (x <= certificate.band[1])).all()
    assert (highest <= states.high + certificate.margin).all()
    assert highest[0] - 0.2 > 0.3 * certificate.margin[0], "the margin should not be slack"


@pytest.mark.parametrize(
    ("broken", "finding"),
    [(destabilised, "ends up to"), (overdriving, "i_l passes its limit by 10")],
)
def test_a_broken_law_is_rejected(exact_mpc, broken, finding):
    law = broken(exact_mpc)
    check, certificate = certify_loop(law, exact_mpc)
    assert (check.passed, certificate) == (False, None)
    assert finding in check.detail
    # The proof alone, with no simulation before it, does not pass it either.
    loop = Loop(law, exact_mpc)
    tube = loop.tube(Polyhedron.box(-np.ones(2), -0.99 * np.ones(2)))
    assert tube is None or tube.reach[1, 0] > 1.09 or np.abs(tube.band - loop.rest).max() > 0.1


def test_backing_off_brings_the_margin_to_zero(exact_mpc, exact_design, exact_mpc_of):
    backoff = more_backoff(certify_loop(exact_design.law, exact_mpc)[1], exact_mpc)
    assert 0 < backoff["i_l"] < 1e-3
    tightened = exact_mpc_of(**{"mpc.backoff": backoff})
    certificate = certify_loop(Design.of(tightened, None).law, tightened)[1]
    assert not certificate.margin.any()
