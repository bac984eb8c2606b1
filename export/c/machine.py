"""A firmware image for a Cortex-M, cross-compiled and run in an emulator."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from export.c import thumb
from export.tools import STRICT_C, MissingToolError, Tool, ToolError

GCC, OBJDUMP, OBJCOPY, NM = (
    Tool((f"arm-none-eabi-{name}",), "gcc-arm-none-eabi")
    for name in ("gcc", "objdump", "objcopy", "nm")
)

_FLASH, _RAM, _RAM_SIZE, _REGISTERS = 0x0800_0000, 0x2000_0000, 0x1_0000, 0x4000_0000
IN, OUT, SPARE = _RAM + 0x1000, _RAM + 0x1100, _RAM + 0x1200
_STACK_TOP, _RETURN = _RAM + _RAM_SIZE, _FLASH - 0x400
_PAINT = 0xA5


class Machine:
    """The image of `files`, of which `entry.c` is compiled.

    Cycles include the `wait_states` of the code's memory, and those of the tables'.
    """

    def __init__(
        self, files: Mapping[str, str], cpu: str, wait_states: int = 0, table_wait_states: int = 0
    ) -> None:
        GCC.find()
        try:
            import unicorn
        except ImportError:
            raise MissingToolError("unicorn is missing (install the cortex extra)") from None
        self._build(files, cpu)
        self._waits, self._known_prices = (
            (wait_states, table_wait_states),
            thumb.prices(self.code, wait_states),
        )
        self._reads_ram, self._reads_table = set[int](), set[int]()
        self.last_cycles = 0
        """Those of the latest call."""
        self.seen: dict[str, tuple[int, int]] = {}
        """The most instructions and cycles of each function that was called."""
        self.seen_to_barrier = 0, 0
        self._spent, self._arm, self._error = [0, 0], unicorn.arm_const, unicorn.UcError
        self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        flash_size = 0x800 + len(self.image) // 0x400 * 0x400
        self._cpu.mem_map(_RETURN, flash_size, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self._cpu.mem_map(_RAM, _RAM_SIZE)
        self._cpu.mem_map(_REGISTERS, 0x3_0000)
        self._cpu.mem_write(_FLASH, self.image + bytes(-len(self.image) % 4))
        self._cpu.mem_write(_RAM + 0x1000, bytes([_PAINT]) * (_RAM_SIZE - 0x1000))
        block_cost = cache(self._block_cost)

        def entered(_cpu: object, address: int, size: int, _data: object) -> None:
            (count, cycles), to_barrier = block_cost(address, size)
            if to_barrier:
                (most, longest), (done, spent) = self.seen_to_barrier, self._spent
                self.seen_to_barrier = (
                    max(most, done + to_barrier[0]),
                    max(longest, spent + to_barrier[1]),
                )
            self._spent[0] += count
            self._spent[1] += cycles

        def reads(cpu: Any, _access: int, address: int, *_: object) -> None:
            at = cpu.reg_read(self._arm.UC_ARM_REG_PC)
            is_table = self._tables <= address < _RAM
            (self._reads_table if is_table else self._reads_ram).add(at)
            self._spent[1] += table_wait_states * is_table

        self._cpu.hook_add(unicorn.UC_HOOK_BLOCK, entered)
        if table_wait_states and self._has_tables:
            self._cpu.hook_add(unicorn.UC_HOOK_MEM_READ, reads)

    @property
    def prices(self) -> dict[int, int]:
        """Each instruction's cycles. A load counts as a table's until it is seen not to be one."""
        reads_ram = self._reads_ram - self._reads_table if self._has_tables else self.code
        return thumb.prices(self.code, *self._waits, reads_ram)

    @property
    def code_bytes(self) -> int:
        return self._tables - _FLASH

    @property
    def _has_tables(self) -> bool:
        return len(self.image) > self.code_bytes

    def write(self, address: int, values: np.ndarray) -> None:
        """As 32-bit words, unless they have 16 bits already."""
        self._cpu.mem_write(
            address, values.astype("<u2" if values.itemsize == 2 else "<i4").tobytes()
        )

    def read(self, address: int, words: int) -> list[int]:
        return np.frombuffer(self._cpu.mem_read(address, 4 * words or 4), "<i4")[:words].tolist()

    def call(self, name: str, *arguments: int) -> int:
        arm, cpu = self._arm, self._cpu
        for k, value in enumerate(arguments):
            cpu.reg_write(getattr(arm, f"UC_ARM_REG_R{k}"), value)
        cpu.reg_write(arm.UC_ARM_REG_SP, _STACK_TOP)
        cpu.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        self._spent[:] = 0, 0
        try:
            cpu.emu_start(self.symbols[name][0] | 1, _RETURN)
        except self._error as error:
            raise ToolError(f"the emulator stopped in {name}: {error}") from None
        (count, cycles), self.last_cycles = self.seen.get(name, (0, 0)), self._spent[1]
        self.seen[name] = max(count, self._spent[0]), max(cycles, self._spent[1])
        return cpu.reg_read(arm.UC_ARM_REG_R0)

    def stack(self) -> int:
        upper = self._cpu.mem_read(_RAM + 0x2000, _RAM_SIZE - 0x2000)
        return -(-len(upper.lstrip(bytes([_PAINT]))) // 4) * 4

    def _block_cost(
        self, address: int, size: int
    ) -> tuple[tuple[int, int], tuple[int, int] | None]:
        """Of the whole block, and up to a barrier in it."""
        inside = [at for at in range(address, address + size, 2) if at in self.code]
        sums = np.cumsum([0, *(self._known_prices[at] for at in inside)]).tolist()
        barriers = (k + 1 for k, at in enumerate(inside) if self.code[at].is_barrier)
        return (len(inside), sums[-1]), next(((k, sums[k]) for k in barriers), None)

    def _build(self, files: Mapping[str, str], cpu: str) -> None:
        """Linked with no library at all, so a call to one cannot go unnoticed."""
        with TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in files.items():
                (folder / file).write_text(text)
            flags = [*STRICT_C, "-O2", f"-mcpu={cpu}", "-mthumb", "-ffreestanding", "-nostdlib"]
            layout = f"-Wl,-e,entry_init,-Ttext={_FLASH:#x},-Tdata={_RAM:#x}"
            GCC.run([*flags, layout, "entry.c", "-o", "image"], folder)
            OBJCOPY.run(["-O", "binary", "-j", ".text", "-j", ".rodata", "image", "flash"], folder)
            self.image = (folder / "flash").read_bytes()
            OBJCOPY.run(["-O", "binary", "-j", ".text", "image", "code"], folder)
            self._tables = _FLASH + (folder / "code").stat().st_size
            self.code = thumb.parse(OBJDUMP.run(["-d", "image"], folder))
            rows = (line.split() for line in NM.run(["-S", "image"], folder).splitlines())
        self.symbols = {row[3]: (int(row[0], 16), int(row[1], 16)) for row in rows if len(row) == 4}
        if forbidden := {i.mnemonic for i in self.code.values() if i.is_forbidden}:
            raise ToolError(f"the code for {cpu} uses {', '.join(sorted(forbidden))}")
