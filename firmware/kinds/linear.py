"""The step around a law that drives a modulator."""

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from firmware.fast.fallback import fall_back
from firmware.fast.integrator import Integrator
from firmware.ir.arithmetic import NEVER, Builder, Fixed, Format, affine, any_of
from firmware.ir.program import Program
from firmware.stages import Stage, stage_for
from firmware.status import FALLBACK


class Kind:
    def step(self, exact_mpc: ExactMpc, law: IntegerLaw, linear: np.ndarray | None) -> Program:
        converter, firmware, builder = exact_mpc.converter, exact_mpc.spec.firmware, Builder()
        stage, names = stage_for(builder, exact_mpc), converter.states.names
        shown = stage.setpoint.shown(stage.estimate())
        cells, last = _last_inputs(builder, stage, law, shown)
        known = stage.setpoint.parameters | last | dict(zip(names, shown, strict=True))
        parameters = {name: known[name] for name in exact_mpc.teacher.parameters.names}

        integrator, seen = None, parameters
        if firmware.integrator:
            local_law = exact_mpc.problem.lqr_law if linear is None else linear
            integrator = Integrator(builder, converter, exact_mpc.problem, local_law)
            seen = parameters | dict(zip(names, integrator.trimmed(shown), strict=True))
        builder.heading("The explicit law.")
        wanted, outside = builder.call(law, seen.values()), NEVER
        if linear is None and firmware.fallback:
            wanted, outside = fall_back(builder, exact_mpc, parameters, wanted)

        builder.heading("Add what the law does not know of.")
        offsets = [
            [*stage.setpoint.moved(len(names) + k, 1), *((-share, x) for share, x in parts)]
            for k, parts in enumerate(stage.disturbances)
        ]
        felt = [
            builder.let(f"{name}_command", affine([(1, u), *terms], 0, u.format))
            for name, u, terms in zip(converter.inputs.names, wanted, offsets, strict=True)
        ]
        felt, at_limit = stage.guarded(felt) if linear is None else (felt, NEVER)
        for cell, u, terms in zip(cells, felt, offsets, strict=True):
            builder.store(
                cell, affine([(1, u), *((-g, x) for g, x in terms)], 0, cell.format).value
            )
        if integrator:
            output = stage.readings.samples[converter.output]
            integrator.integrate(output, stage.setpoint.target, wanted, any_of([outside, at_limit]))

        pwm = stage.drive(felt)
        conditions = stage.conditions | {FALLBACK: outside}
        return stage.monitor.finish(law, pwm, conditions, early=stage.early, ready=stage.ready)


def _last_inputs(
    builder: Builder, stage: Stage, law: IntegerLaw, shown: list[Fixed]
) -> tuple[list[Fixed], dict[str, Fixed]]:
    """Cells for the law's previous outputs, and their values by the law's names for them."""
    cells, last = [], {}
    for k, signal in enumerate(law.outputs.signals):
        name, form, remark = f"last_{signal.name}", Format.of(signal), "the law's previous output"
        cells.append(builder.cell(name, form, signal.min, signal.max, 0, remark, lasting=True))
        first = affine(*stage.first_input(k, shown), form)
        last[name] = builder.let(name, first.unless(builder.running.value, cells[-1]))
    return cells, last
