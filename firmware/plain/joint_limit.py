"""A `JointLimit` on the compare values, as statements of the step."""

from collections.abc import Sequence
from dataclasses import replace

from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.expressions import Expression, Sum, apply, clamp, constant
from firmware.ir.task_builder import TaskBuilder
from plant.matrices.joint_limit import JointLimit


def jointly_limited(builder: TaskBuilder, limit: JointLimit, codes: Sequence[Fixed]) -> list[Fixed]:
    """The `codes` must be within their ranges."""

    def let(name: str, value: Expression) -> Expression:
        return builder.let(name, Fixed(value, Format(1))).value

    builder.heading("Pull the inputs straight back inside the constraints that couple them.")
    pairs = zip(codes, limit.centre, strict=True)
    away = [let("away", Sum(((1, x.value),), -centre)) for x, centre in pairs]
    reach: Expression = constant(0)
    for face in limit.faces:
        along = Sum(tuple((weight, x) for weight, x in zip(face, away, strict=True) if weight))
        reach = let("reach", apply("max", reach, along))
    reach = let("reach", Sum(((1, apply("shift", reach, limit.shift)),), limit.margin))
    share: Expression = constant(0)
    for start, bits in limit.lines:
        tangent = Sum(((-1, apply("shift", reach, bits) if bits else reach),), start)
        share = let("share", apply("max", share, tangent))
    share = let("share", clamp(share, 0, limit.one))
    return [
        replace(x, value=apply("shift", Sum(((1, apply("times", d, share)),), offset), limit.bits))
        for x, d, offset in zip(codes, away, limit.offsets, strict=True)
    ]
