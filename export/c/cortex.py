"""The controller on a Cortex-M: what its functions and its port's handler take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from compress.integer_law import IntegerLaw, Table
from compress.tables.grid import FRACTION_BITS, GridLaw
from compress.tables.table_law import TableLaw, Tree
from conf.settled import SettledSpec
from export.c import thumb
from export.c.header import c_context, c_header
from export.c.machine import GCC as GCC
from export.c.machine import IN, OUT, SPARE, Machine
from export.ports import handler_source
from export.ports.plan import as_converted
from export.rendering import render
from export.shipment import Shipment, WholeShipment
from export.tools import ToolError
from export.vectors import expected_steps, law_vectors
from plant.board.processors import code_wait_states, wait_states

_EMULATED_INSTRUCTIONS, _OPERATIONS_PER_LAW = 1_000_000, 10_000
_HANDLER = "DMA1_Channel1_IRQHandler"


@dataclass(frozen=True)
class CallCost:
    """What one call takes.

    If `bounded`, the figures are those of the longest path through the machine code, so no input
    exceeds them. Code with loops, other than a tree's search, has the largest figures seen in the
    emulator instead.
    """

    instructions: int
    cycles: int
    """An estimate."""
    bounded: bool
    instructions_seen: int
    cycles_seen: int = 0


@dataclass(frozen=True)
class CortexCost:
    """Bytes, for an image that holds `NAME_law`, `NAME_init`, `NAME_step` and the median filter."""

    cpu: str
    flash: int
    ram: int
    stack: int
    """The deepest seen in the emulator."""
    calls: dict[str, CallCost]


def measure_cortex(
    shipment: WholeShipment, header: str, cpu: str, law_codes: np.ndarray, step_codes: np.ndarray
) -> CortexCost:
    """Raises ToolError if the code needs a library, divides, or computes anything wrongly.

    `step_codes` are sequences [step, run, input].
    """
    law, step = shipment.law, shipment.step
    entries = render("cortex.c.j2", **c_context(shipment))
    machine = Machine({f"{shipment.name}.h": header, "entry.c": entries}, cpu)
    law_codes = law_codes[:: max(len(law_codes) // _affordable(shipment, step_codes), 1)]
    step_codes = step_codes[:, : _affordable(shipment, step_codes) // len(step_codes)]
    state, ram = machine.symbols["entry_state"]

    def results(name: str, codes: np.ndarray, *arguments: int) -> list[int]:
        machine.write(IN, codes)
        returned = machine.call(name, *arguments)
        return [*machine.read(OUT, len(law.outputs)), returned]

    got = [results("entry_law", row, IN, OUT) for row in law_codes]
    right = np.array_equal(got, np.column_stack([law(law_codes), law.clamps(law_codes)]))
    expectations = expected_steps(step, step_codes).swapaxes(0, 1)
    for sequence, expected in zip(step_codes.swapaxes(0, 1), expectations, strict=True):
        machine.call("entry_init")
        for row, wanted in zip(sequence, expected.tolist(), strict=True):
            results("entry_respond", row, state, IN, SPARE, OUT)
            right &= results("entry_step", row, state, IN, OUT) == wanted
    if "entry_median" in machine.symbols:
        for burst in np.random.default_rng(0).integers(0, 4096, (50, shipment.spec.sensing.median)):
            median = results("entry_median", burst.astype("<u2"), IN)[-1]
            right &= median == np.sort(burst)[len(burst) // 2]
    if not right:
        raise ToolError(f"on {cpu} the results differ from the reference")
    calls = {
        name.removeprefix("entry_"): _cost(machine, name, _turns(law))
        for name in machine.seen
        if name != "entry_init"
    }
    flash = len(machine.image) - machine.symbols["entry_respond"][1]
    return CortexCost(cpu, flash, ram, machine.stack(), calls)


def step_instructions(shipment: WholeShipment) -> int | None:
    """Those on the longest path of `NAME_step` on a Cortex-M4, if its code shows one."""
    entries = render("cortex.c.j2", **c_context(shipment))
    machine = Machine({f"{shipment.name}.h": c_header(shipment), "entry.c": entries}, "cortex-m4")
    entry = machine.symbols["entry_step"][0]
    bound = thumb.longest_path(machine.code, entry, turns=_turns(shipment.law))
    return bound[0] if bound else None


@dataclass(frozen=True)
class HandlerCalls:
    """`mean_cycles` are those of a sample in regulation."""

    to_write: CallCost
    whole: CallCost
    mean_cycles: int
    code_bytes: int


def measure_handler(
    shipment: WholeShipment, header: str, step_codes: np.ndarray
) -> tuple[CallCost, CallCost]:
    """The port's handler on its board, with the flash's wait states: to the write, and whole."""
    calls = run_handler(shipment, header, step_codes)
    return calls.to_write, calls.whole


def run_handler(
    shipment: WholeShipment, header: str, step_codes: np.ndarray, resting: np.ndarray | None = None
) -> HandlerCalls:
    """The mean is taken over one round of the slices, at the `resting` codes."""
    spec, inputs, target = shipment.spec, shipment.step.inputs, shipment.spec.target
    files = {f"{shipment.name}.h": header, "entry.c": handler_source(shipment)}
    machine = Machine(files, target.cpu or "", code_wait_states(target), wait_states(target))
    sensed = np.array([not spec.is_reference(name) for name in inputs.names])

    def run(sequence: np.ndarray) -> Iterator[int]:
        machine.call("entry_init")
        for row in sequence.clip(inputs.min, inputs.max):
            machine.write(machine.symbols["adc_buffer"][0], as_converted(spec, row[sensed]))
            for name, code in zip(np.array(inputs.names)[~sensed], row[~sensed], strict=True):
                machine.write(machine.symbols[f"{shipment.name}_{name}"][0], np.array([code]))
            machine.call(_HANDLER)
            yield machine.last_cycles

    for codes in step_codes[:, : _affordable(shipment, step_codes) // len(step_codes)].swapaxes(
        0, 1
    ):
        list(run(codes))
    calm = [] if resting is None else list(run(np.tile(resting, (1 + shipment.step.turns, 1))))[1:]
    turns = _turns(shipment.law)
    to_write, whole = (_cost(machine, _HANDLER, turns, to_barrier=x) for x in (True, False))
    return HandlerCalls(to_write, whole, ceil(np.mean(calm or whole.cycles)), machine.code_bytes)


def measure_laws(spec: SettledSpec, laws: Sequence[IntegerLaw], cpu: str) -> list[CallCost]:
    """Each static law's call, from one image. Raises ToolError if any computes wrongly."""
    names = [f"law{k}" for k in range(len(laws))]
    files = {
        f"{name}.h": render(
            "grid.h.j2", name=name, law=law, values=Table(law.values), bits=FRACTION_BITS
        )
        if isinstance(law, GridLaw)
        else c_header(Shipment(spec.replace(name=name), law))
        for name, law in zip(names, laws, strict=True)
    }
    machine = Machine(files | {"entry.c": render("laws.c.j2", names=names)}, cpu)
    for name, law in zip(names, laws, strict=True):
        codes = law_vectors(law, int(np.clip(_OPERATIONS_PER_LAW // law.operations, 8, 100)))
        for row, wanted in zip(codes, law(codes).tolist(), strict=True):
            machine.write(IN, row)
            machine.call(f"entry_{name}", IN, OUT)
            if machine.read(OUT, len(wanted)) != wanted:
                raise ToolError(f"on {cpu} the results differ from the reference")
    return [_cost(machine, f"entry_{x}", _turns(law)) for x, law in zip(names, laws, strict=True)]


def _affordable(shipment: WholeShipment, step_codes: np.ndarray) -> int:
    """Calls that the emulator has time for."""
    return max(_EMULATED_INSTRUCTIONS // (3 * shipment.law.operations + 300), 2 * len(step_codes))


def _turns(law: IntegerLaw) -> int:
    """How often the C's loops jump back, if all of them search a tree. Else 0."""
    if not isinstance(law, TableLaw):
        return 0
    searched = law.channels[:1] if law.shared_tree else law.channels
    looped = [channel.form for channel in searched if not channel.unrolled]
    turns = [form.depth - 1 for form in looped if isinstance(form, Tree)]
    return sum(turns) if len(turns) == len(looped) else 0


def _cost(machine: Machine, name: str, turns: int, *, to_barrier: bool = False) -> CallCost:
    entry, seen = (
        machine.symbols[name][0],
        machine.seen_to_barrier if to_barrier else machine.seen[name],
    )
    bound = thumb.longest_path(
        machine.code, entry, machine.prices, to_barrier=to_barrier, turns=turns
    )
    if bound and bound[0] < seen[0]:
        raise ToolError(f"{name} ran {seen[0]} instructions, more than its longest path")
    return CallCost(*(bound or seen), bound is not None, *seen)
