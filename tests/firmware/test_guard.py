"""The current guard by itself, on random currents and duties."""

import numpy as np
import pytest

from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.builder import Builder
from firmware.ir.expressions import Name, evaluate
from firmware.released import current_bounds, guard
from tests.specs import PHASES

UNTUNED = {"mpc.state_weights": 1, "mpc.input_weight": 100, "firmware.estimator": "kalman"}


@pytest.mark.parametrize("cut_off", [0, 1])
@pytest.mark.parametrize("coupling", [{"mutual_inductance": "-10u"}, {"filter_inductance": "10u"}])
def test_coupled_currents_all_keep_both_of_their_bounds(exact_mpc_of, coupling, cut_off):
    circuit = PHASES["circuit"] | coupling
    exact_mpc = exact_mpc_of(PHASES | {"circuit": circuit, "limits": {"i_l": [-3, 14]}}, **UNTUNED)
    steps, rest, rng = (
        exact_mpc.converter.model.b,
        exact_mpc.converter.model.input,
        np.random.default_rng(0),
    )
    currents = [Fixed(Name(f"i{k}", -3_000, 14_000), Format(0.001)) for k in range(2)]
    duties = [Fixed(Name(f"u{k}", 0, 2**15), Format(2**-15)) for k in range(2)]
    values = {
        x.value.name: rng.integers(x.value.low, x.value.high, 5_000) for x in currents + duties
    }

    def following(inputs):
        rows = zip(currents, steps, strict=False)
        return [([(1, x), *zip(row, inputs, strict=True)], -row @ rest) for x, row in rows]

    def physical(signals):
        return np.array(
            [x.format.offset + x.format.scale * evaluate(x.value, values) for x in signals]
        )

    builder, values["cut_off"] = Builder(), cut_off
    safe, _ = guard(builder, exact_mpc, duties, following, steps, Name("cut_off", 0, 1))
    for statement in builder._statements:
        values[statement.result.name] = evaluate(statement.value, values)
    before, after = (
        physical(currents) + steps[:2] @ (physical(u).T - rest).T for u in (duties, safe)
    )
    possible = (np.abs(physical(safe) - 0.5) <= 0.5).all(axis=0)
    for bound in current_bounds(exact_mpc):
        level = 0 if cut_off and bound.side > 0 else bound.level
        assert (bound.side * (before[bound.current] - level)).max() > 0.5
        assert (bound.side * (after[bound.current, possible] - level)).max() < 0.01
