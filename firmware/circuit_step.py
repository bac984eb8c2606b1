"""The step of a modulated circuit: a fast path, and a supervisor in slices."""

from compress.integer_law import IntegerLaw
from firmware.bench.commands import Bench
from firmware.fast.readings import step_inputs
from firmware.fast_path import FastPath
from firmware.ir.program import Program
from firmware.ir.task_builder import TaskBuilder
from firmware.law_use import LawUse
from firmware.slow.monitor import Monitor
from firmware.slow.supervisor import Supervisor
from firmware.supervision import Supervision
from plant.envelope import Envelope


def circuit_step(envelope: Envelope, law: IntegerLaw, use: LawUse) -> Program:
    builder = TaskBuilder(envelope.converter.pwm)
    fast, supervisor = FastPath(builder, envelope, law, use), Supervisor(builder, envelope)
    with builder.task("respond", "All that must precede the compare write."):
        saturated = fast.respond(supervisor)
    monitor = Monitor(builder, envelope.converter, use.loop_rate, saturated)
    inputs = step_inputs(envelope.converter, use.parameters)
    bench = Bench(builder, fast, inputs)
    slow = Supervision(builder, fast, supervisor, monitor, use, bench)
    telemetry = bench.telemetry(supervisor)
    with builder.task("update", "All that can follow it."):
        supervisor.update(slow.observe, slow.judge, slow.slices, slow.start, slow.learn)
        purpose = "Predict, and leave the next sample as little as can be."
        with builder.when(supervisor.is_running), builder.task("prepare", purpose):
            fast.prepare(slow.watch)
        with builder.otherwise():
            fast.guard.rest(fast.readings)
            telemetry.note()
    bench.write(supervisor, monitor, slow.output, telemetry)
    return builder.finish(law, inputs, monitor.status.value, [monitor.power_good])
