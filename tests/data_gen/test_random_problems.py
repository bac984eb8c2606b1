"""Properties that must hold for any MPC problem, through every stage, on seeded random ones."""

import numpy as np
import pytest

from compress.design import Design
from conf.checks import failures
from data_gen.checks import check_exact_mpc
from evaluate.cost.fpga import cost_on_fpga
from evaluate.judging import examine_law
from export.bundle import render_files
from export.checks import check_files
from export.shipment import Shipment
from firmware.step import build_step

SHAPES = [(1, 1), (2, 1), (3, 1), (2, 2), (2, 1), (2, 1), (2, 1), (2, 1), (1, 2), (3, 1)]
OPTIONS = [
    {"mpc.terminal": "lqr_set"},
    {"mpc.slew": 0.7},
    {"mpc.blocks": [1, 2], "mpc.enforce": {"x": "soft"}},
    {"tracking.reference": [-0.05, 0.05], "firmware.estimator": "blend"},
    {"mpc.enforce": {"x1": ["none", "hard"]}, "form": "min_max"},
]


def random_plant(rng, states, inputs):
    a = rng.normal(size=(states, states))
    a *= rng.uniform(0.6, 1.05) / np.abs(np.linalg.eigvals(a)).max()
    scales = 10.0 ** rng.integers(-3, 4, states)  # milliamps beside kilovolts
    scales[-1] = 1
    return {
        "name": "random_plant",
        "topology": "state_space",
        "circuit": {
            "states": {f"x{k + 1}": "V" for k in range(states)},
            "inputs": {f"u{k + 1}": "" for k in range(inputs)},
            "a": (scales[:, None] * a / scales).tolist(),
            "b": (scales[:, None] * rng.normal(0, 0.4, (states, inputs))).tolist(),
            "discrete": True,
        },
        "sample_rate": 1e4,
        "reference": 0,
        "limits": {f"x{k + 1}": scale for k, scale in enumerate(scales.tolist())} | {"u": 1},
        "mpc": {"horizon": 3 if inputs == 1 else 2},
        "hardware": {"children": int(rng.integers(2, 6)), "pipeline": int(rng.integers(1, 5))},
        "bits": int(rng.integers(6, 20)),
        "tolerance": 2,
    }


@pytest.mark.parametrize("seed", range(10))
def test_explicit_equals_online_no_sample_beats_the_bound_and_every_rendering_agrees(
    seed, exact_mpc_of, tool
):
    tool("cc"), tool("iverilog")
    states, inputs = SHAPES[seed]
    options = OPTIONS[seed % len(OPTIONS)]
    exact_mpc = exact_mpc_of(random_plant(np.random.default_rng(seed), states, inputs), **options)
    law = Design.of(exact_mpc, None).law
    evidence, shipment = (
        examine_law(law, exact_mpc),
        Shipment(exact_mpc.spec, law, build_step(exact_mpc, law)),
    )
    files = render_files(shipment, exact_mpc)
    checks = [
        *check_exact_mpc(exact_mpc),
        *evidence.checks,
        *check_files(shipment, exact_mpc, files),
        *cost_on_fpga(shipment, files)[1],
    ]
    assert evidence.error.method == "exact"
    assert failures(checks) == []
