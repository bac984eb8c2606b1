"""The controller on a Cortex-M: cross-compiled, measured, and run in an emulator."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from export.c import thumb
from export.c.header import c_context
from export.rendering import render
from export.shipment import WholeShipment
from export.tools import STRICT_C, MissingToolError, Tool, ToolError
from export.vectors import expected_steps

GCC, OBJDUMP, OBJCOPY, NM = (
    Tool((f"arm-none-eabi-{name}",), "gcc-arm-none-eabi")
    for name in ("gcc", "objdump", "objcopy", "nm")
)

_FLASH, _RAM, _RAM_SIZE = 0x0800_0000, 0x2000_0000, 0x1_0000
_IN, _OUT, _STACK_TOP, _RETURN = _RAM + 0x1000, _RAM + 0x1100, _RAM + _RAM_SIZE, _FLASH - 0x400
_PAINT = 0xA5
_EMULATED_INSTRUCTIONS = 1_000_000


@dataclass(frozen=True)
class CallCost:
    """What one call takes.

    If `bounded`, the figures are those of the longest path through the machine code, so no input
    exceeds them. Code with loops has the largest figures seen in the emulator instead.
    """

    instructions: int
    cycles: int
    """An estimate."""
    bounded: bool
    instructions_seen: int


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
    machine = _Machine(shipment, header, cpu)
    affordable = max(_EMULATED_INSTRUCTIONS // (3 * law.operations + 300), 2 * len(step_codes))
    law_codes = law_codes[:: max(len(law_codes) // affordable, 1)]
    step_codes = step_codes[:, : affordable // len(step_codes)]

    outputs, state = len(law.outputs), machine.symbols["entry_state"][0]
    got = [machine.call("entry_law", (_IN, _OUT), row, outputs) for row in law_codes]
    right = np.array_equal(got, np.column_stack([law(law_codes), law.clamps(law_codes)]))
    expectations = expected_steps(step, step_codes).swapaxes(0, 1)
    for sequence, expected in zip(step_codes.swapaxes(0, 1), expectations, strict=True):
        machine.call("entry_init", (), sequence[0], 0)
        got = [machine.call("entry_step", (state, _IN, _OUT), row, outputs) for row in sequence]
        right &= np.array_equal(got, expected)
    if "entry_median" in machine.symbols:
        for burst in np.random.default_rng(0).integers(0, 4096, (50, shipment.spec.sensing.median)):
            (median,) = machine.call("entry_median", (_IN,), burst.astype("<u2"), 0)
            right &= median == np.median(burst)
    if not right:
        raise ToolError(f"on {cpu} the results differ from the reference")
    calls = {
        name.removeprefix("entry_"): machine.cost(name)
        for name in machine.seen
        if name != "entry_init"
    }
    ram = machine.symbols["entry_state"][1]
    return CortexCost(cpu, len(machine.image), ram, machine.stack(), calls)


class _Machine:
    def __init__(self, shipment: WholeShipment, header: str, cpu: str) -> None:
        GCC.find()
        try:
            import unicorn
        except ImportError:
            raise MissingToolError("unicorn is missing (install the cortex extra)") from None
        self._build(shipment, header, cpu)
        self.seen: dict[str, tuple[int, int]] = {}
        self._spent, self._arm, self._error = [0, 0], unicorn.arm_const, unicorn.UcError
        self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        flash_size = 0x800 + len(self.image) // 0x400 * 0x400
        self._cpu.mem_map(_RETURN, flash_size, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self._cpu.mem_map(_RAM, _RAM_SIZE)
        self._cpu.mem_write(_FLASH, self.image)
        self._cpu.mem_write(_RAM, bytes([_PAINT]) * _RAM_SIZE)
        block_cost = cache(self._block_cost)

        def entered(_cpu: object, address: int, size: int, _data: object) -> None:
            count, cycles = block_cost(address, size)
            self._spent[0] += count
            self._spent[1] += cycles

        self._cpu.hook_add(unicorn.UC_HOOK_BLOCK, entered)

    def call(
        self, name: str, arguments: tuple[int, ...], given: np.ndarray, outputs: int
    ) -> list[int]:
        """What the function leaves in its output array, then what it returns."""
        arm, cpu = self._arm, self._cpu
        cpu.mem_write(_IN, given.astype(given.dtype if given.itemsize == 2 else "<i4").tobytes())
        registers = arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2
        for register, value in zip(registers, arguments, strict=False):
            cpu.reg_write(register, value)
        cpu.reg_write(arm.UC_ARM_REG_SP, _STACK_TOP)
        cpu.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        self._spent[:] = 0, 0
        try:
            cpu.emu_start(self.symbols[name][0] | 1, _RETURN)
        except self._error as error:
            raise ToolError(f"the emulator stopped in {name}: {error}") from None
        count, cycles = self.seen.get(name, (0, 0))
        self.seen[name] = max(count, self._spent[0]), max(cycles, self._spent[1])
        written = np.frombuffer(cpu.mem_read(_OUT, 64), "<i4")[:outputs]
        return [*written.tolist(), cpu.reg_read(arm.UC_ARM_REG_R0)]

    def cost(self, name: str) -> CallCost:
        bound, seen = thumb.longest_path(self._code, self.symbols[name][0]), self.seen[name]
        if bound and bound[0] < seen[0]:
            raise ToolError(f"{name} ran {seen[0]} instructions, more than its longest path")
        return CallCost(*(bound or seen), bound is not None, seen[0])

    def stack(self) -> int:
        upper = self._cpu.mem_read(_RAM + 0x2000, _RAM_SIZE - 0x2000)
        return -(-len(upper.lstrip(bytes([_PAINT]))) // 4) * 4

    def _block_cost(self, address: int, size: int) -> tuple[int, int]:
        inside = [self._code[at] for at in range(address, address + size, 2) if at in self._code]
        return len(inside), sum(instruction.cycles for instruction in inside)

    def _build(self, shipment: WholeShipment, header: str, cpu: str) -> None:
        """Linked with no library at all, so a call to one cannot go unnoticed."""
        with TemporaryDirectory() as name:
            folder = Path(name)
            (folder / f"{shipment.name}.h").write_text(header)
            (folder / "entry.c").write_text(render("cortex.c.j2", **c_context(shipment)))
            flags = [*STRICT_C, "-O2", f"-mcpu={cpu}", "-mthumb", "-ffreestanding", "-nostdlib"]
            layout = f"-Wl,-e,entry_step,-Ttext={_FLASH:#x},-Tbss={_RAM:#x}"
            GCC.run([*flags, layout, "entry.c", "-o", "image"], folder)
            OBJCOPY.run(["-O", "binary", "-j", ".text", "-j", ".rodata", "image", "flash"], folder)
            self.image = (folder / "flash").read_bytes()
            self._code = thumb.parse(OBJDUMP.run(["-d", "image"], folder))
            rows = (line.split() for line in NM.run(["-S", "image"], folder).splitlines())
        self.symbols = {row[3]: (int(row[0], 16), int(row[1], 16)) for row in rows if len(row) == 4}
        if forbidden := {i.mnemonic for i in self._code.values() if i.is_forbidden}:
            raise ToolError(f"the code for {cpu} uses {', '.join(sorted(forbidden))}")
