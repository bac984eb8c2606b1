"""Any program means the same in the reference evaluator, in C and in Verilog."""

import subprocess
import sys
from functools import partial
from typing import get_args

import numpy as np
import pytest

from compress.integer_law import INT32_MAX
from compress.tables.table_law import Channel, MinMax, TableLaw
from conf.loading import load_spec
from export.c.header import c_header
from export.c.host import HostBuild
from export.shipment import Shipment
from export.tools import STRICT_C
from export.vectors import expected_steps, law_vectors, step_vectors
from export.verilog import toolchain
from export.verilog.sources import bench_files, verilog
from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.builder import Builder
from firmware.ir.expressions import Name, Operator, Sum, all_of, any_of, apply, clamp, not_, plus
from firmware.ir.task_builder import TaskBuilder
from plant.building import build_converter
from plant.signals import Encoding, Port
from tests.specs import RAIL

TOP = 255
WHOLE = Format(1)
INPUTS = Port(tuple(Encoding(f"x{k}", "V", 1.0, 0.0, 0, TOP) for k in range(2)))
OUTPUTS = Port(tuple(Encoding(f"u{k}", "", 1.0, 0.0, 0, TOP) for k in range(2)))
LAW = TableLaw(
    INPUTS,
    OUTPUTS,
    tuple(
        Channel(np.array([row]), np.array([2]), MinMax(((0,),)))
        for row in ([3, 1, 0], [-2, 1, 600])
    ),
)


class RandomProgram:
    """Every operator, on inputs, cells and earlier results, with up to two restarts."""

    def __init__(self, seed):
        self.rng, self.builder = np.random.default_rng(seed), Builder()
        self.cells = [
            self.builder.cell(f"cell{k}", WHOLE, -TOP, TOP, self.number(), "any", lasting=k < 2)
            for k in range(5)
        ]
        self.good = self.builder.counter("power_good", 1, "a flag")
        codes = (Name(f"in[{k}]", -INT32_MAX - 1, INT32_MAX) for k in range(len(INPUTS)))
        self.codes = [self.builder.name("code", plus(clamp(x, 0, TOP), -TOP // 2)) for x in codes]
        self.values = [*self.codes, *(cell.value for cell in self.cells)]

    def number(self):
        return int(self.rng.integers(-60, 61))

    def some(self, items, count):
        return [items[k] for k in self.rng.choice(len(items), count, replace=False)]

    def keep(self, value):
        self.values.append(self.builder.name(f"v{len(self.values)}", value))

    def comparison(self):
        return apply("less", *self.some(self.values, 2))

    def condition(self):
        first, second = self.comparison(), self.comparison()
        forms = [first, not_(first), all_of(first, second), any_of([first, self.good.value])]
        return self.some(forms, 1)[0]

    def expression(self, depth=2):
        """It stays within 12 bits and a sign, so that no product overflows."""
        if not depth:
            return self.some(self.values, 1)[0]
        a, b = self.expression(depth - 1), self.expression(int(self.rng.integers(depth)))
        (operator,) = self.some(["sum", *get_args(Operator)], 1)
        if operator == "sum":
            weights = self.some([-7, -2, -1, 1, 3, 21], 3)
            terms = zip(weights, (a, b, self.condition()), strict=True)
            value = Sum(tuple(terms), self.number())
        elif operator == "times":
            value = apply("shift", apply("times", a, b), 6)
        elif operator == "shift":
            value = apply("shift", a, int(self.rng.integers(1, 4)))
        elif operator == "less":
            value = Sum(((1, a), (self.number() or 1, self.condition())))
        else:
            value = apply(operator, *[self.condition()] * (operator == "choose"), a, b)
        return clamp(value, -(2**12), 2**12)

    def compare_values(self):
        sums = (Sum(((1, self.expression(1)), (1, code)), TOP // 2) for code in self.codes)
        return [clamp(total, 0, TOP) for total in sums]

    def build(self):
        builder = self.builder
        for _ in range(4):
            self.keep(self.expression())
        for result in builder.call(LAW, [Fixed(self.expression(1), WHOLE) for _ in INPUTS.signals]):
            self.keep(plus(result.value, -TOP // 2))
        early, ready = self.compare_values(), self.condition()
        for cell in self.some(self.cells, len(self.cells)):
            self.keep(self.expression())
            builder.store(cell, self.expression(int(self.rng.integers(2))))
        builder.store(self.good, self.condition())
        for _ in range(self.rng.integers(3)):
            builder.restart(all_of(self.condition(), self.comparison()))
        # The status shows each cell's sign and all their last bits, so no wrong one stays hidden.
        total = Sum(tuple((1, cell.value) for cell in self.cells))
        parity = Sum(((1, total), (-2, apply("shift", total, 1))))
        bits = [*(cell.below(0) for cell in self.cells), clamp(parity, 0, 1)]
        status = Sum(tuple((2**k, bit) for k, bit in enumerate(bits)))
        ends = self.compare_values(), status, [self.good.value]
        return builder.finish(LAW, INPUTS, OUTPUTS, *ends, early=early, ready=ready)


class RandomTasks(RandomProgram):
    """Nested branches, switches and tasks. The C keeps them, and the reference is one line."""

    def __init__(self, seed):
        self.rng, self.builder = np.random.default_rng(seed), TaskBuilder(OUTPUTS)
        self.cells = [
            self.builder.cell(f"cell{k}", WHOLE, (-TOP, TOP), "any", self.number())
            for k in range(5)
        ]
        self.good = self.builder.counter("power_good", 1, "a flag")
        self.turn = self.builder.counter("turn", 2, "the slice that runs next")
        self.tasks = 0

    def block(self, depth):
        builder, outer = self.builder, list(self.values)
        self.keep(self.expression())
        builder.store(self.some(self.cells, 1)[0], self.expression(1))
        if depth:
            with builder.when(self.condition()):
                self.block(depth - 1)
            with builder.otherwise():
                self.task(depth - 1)
        builder.store(self.some([*self.cells, *builder.pwm], 1)[0], self.expression(1))
        self.values = outer

    def task(self, depth):
        outer, self.tasks = self.values, self.tasks + 1
        self.values = [*self.codes, *(cell.value for cell in self.cells)]
        with self.builder.task(f"task{self.tasks}", "Anything."):
            self.block(depth)
        self.values = outer

    def build(self):
        builder = self.builder
        with builder.task("respond", "Before the write."):
            codes = (Name(f"in[{k}]", -INT32_MAX - 1, INT32_MAX) for k in range(len(INPUTS)))
            self.codes = [builder.name("code", plus(clamp(x, 0, TOP), -TOP // 2)) for x in codes]
            self.values = [*self.codes, *(cell.value for cell in self.cells)]
            for result in builder.call(LAW, [Fixed(self.expression(1), WHOLE) for _ in range(2)]):
                self.keep(plus(result.value, -TOP // 2))
            for pwm, value in zip(builder.pwm, self.compare_values(), strict=True):
                builder.store(pwm, value)
            builder.store(builder.ready, self.condition())
            self.codes = [builder.carry("code", Fixed(x, WHOLE), "read").value for x in self.codes]
        with builder.task("update", "After it."):
            self.values = [*self.codes, *(cell.value for cell in self.cells)]
            self.block(2)
            builder.switch(self.turn, [(k, partial(self.slice, k)) for k in range(3)])
            builder.store(self.good, self.condition())
        bits = (cell.below(0) for cell in self.cells)
        status = Sum(tuple((2**k, bit) for k, bit in enumerate(bits)))
        return builder.finish(LAW, INPUTS, status, [self.good])

    def slice(self, k):
        self.builder.store(self.turn, (k + 1) % 3)
        self.task(1)


PROGRAMS = [(kind, seed) for kind in (RandomProgram, RandomTasks) for seed in range(12)]


@pytest.fixture(scope="module")
def spec():
    return build_converter(load_spec(RAIL)).spec


@pytest.fixture(scope="module", params=PROGRAMS, ids=lambda x: f"{x[0].__name__}-{x[1]}")
def case(request, spec):
    """A shipment, and sequences [step, run, input] with codes in and out of range."""
    kind, seed = request.param
    step = kind(seed).build()
    assert step.largest_sum <= INT32_MAX
    return Shipment(spec, LAW, step), step_vectors(step, INPUTS.max // 2, 16, 24)


def test_both_forms_of_the_reference_agree(case):
    shipment, codes = case
    together = expected_steps(shipment.step, codes)
    np.testing.assert_array_equal(expected_steps(shipment.step, codes[:, -3:]), together[:, -3:])
    assert len(np.unique(together.reshape(-1, together.shape[-1]), axis=0)) > 10


def test_the_c_equals_the_reference(case, tool):
    tool("cc")
    shipment, codes = case
    build = HostBuild(shipment, c_header(shipment))
    found = np.stack([build.steps(run) for run in codes.swapaxes(0, 1)], axis=1)
    np.testing.assert_array_equal(found, expected_steps(shipment.step, codes))


def test_clang_has_no_warning_either(spec, tmp_path):
    for seed in range(12):
        header = c_header(Shipment(spec, LAW, RandomTasks(seed).build()))
        (tmp_path / f"{seed}.h").write_text(
            header.replace("rail", f"r{seed}").replace("RAIL", f"R{seed}")
        )
    (tmp_path / "all.c").write_text("".join(f'#include "{seed}.h"\n' for seed in range(12)))
    line = [sys.executable, "-m", "ziglang", "cc", *STRICT_C, "-c", "all.c"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_verilog_equals_the_reference(case, tool):
    tool("iverilog")
    shipment, codes = case
    files = bench_files(shipment, law_vectors(LAW, 8), codes[:, -3:])
    toolchain.simulate(shipment.name, files | {f"{shipment.name}.v": verilog(shipment).encode()})


def test_a_restart_sees_its_cell_as_it_was_before_the_step(spec, tool):
    tool("cc")
    builder = Builder()
    count = builder.counter("count", 9, "steps since the restart", lasting=False)
    good = builder.counter("power_good", 1, "a flag")
    code = Fixed(Name("in[0]", -INT32_MAX - 1, INT32_MAX), WHOLE).clamped(0, TOP)
    pwm = [x.value for x in builder.call(LAW, [code, count])]
    builder.store(count, plus(count.value, 1))
    builder.store(good, count.above(0))
    builder.restart(count.above(2))
    status = builder.name("seen", plus(count.value, 0))
    shipment = Shipment(spec, LAW, builder.finish(LAW, INPUTS, OUTPUTS, pwm, status, [good.value]))
    header = c_header(shipment)
    statuses = HostBuild(shipment, header).steps(np.zeros((9, len(INPUTS))))[:, -1]
    assert statuses.tolist() == [0, 1, 2, 3, 0, 1, 2, 3, 0]
