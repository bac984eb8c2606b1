"""Reading a disassembly of Thumb code: its longest path, and what its instructions cost."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cache
from math import inf
from typing import NamedTuple

_LINE = re.compile(r"\s*([0-9a-f]+):\s+((?:[0-9a-f]{4} ?)+)\s+([a-z][\w.]*)\s*([^@;]*)")
_LINE_BYTES = 8
_CONDITION = "(eq|ne|cs|hs|cc|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)"


@dataclass(frozen=True)
class Instruction:
    address: int
    size: int
    mnemonic: str
    operands: str

    @property
    def is_forbidden(self) -> bool:
        """Floating point or division."""
        return self.mnemonic.startswith(("v", "sdiv", "udiv"))

    @property
    def is_barrier(self) -> bool:
        return self.mnemonic == "dsb"

    @property
    def code_accesses(self) -> int:
        """Reads of the code's own memory that no prefetch hides: a jump's, or a literal's."""
        return int("[pc" in self.operands or self.target is not None or self.returns)

    @property
    def words_loaded(self) -> int:
        """From neither the stack nor the code, so perhaps from a table."""
        if not self.mnemonic.startswith("ld") or re.search(r"\[(pc|sp)|^sp", self.operands):
            return 0
        many = self.mnemonic.startswith("ldm")
        return self.operands.count(",") if many else 1 + self.mnemonic.startswith("ldrd")

    @property
    def cycles(self) -> int:
        """An estimate, from memory with no wait states: every branch taken, no load overlapped."""
        if self.mnemonic.startswith(("push", "pop", "ldm", "stm")):
            return 2 + self.operands.count(",") + 2 * ("pc" in self.operands)
        if self.mnemonic.startswith(("ldrd", "strd")) or self.target is not None or self.returns:
            return 3
        return 2 if self.mnemonic.startswith(("ldr", "str", "mla", "mls")) else 1

    @property
    def target(self) -> int | None:
        """Where a branch or a call leads."""
        if re.fullmatch(rf"(b{_CONDITION}?|bl|cbn?z)", self.mnemonic):
            return int(self.operands.split("<")[0].split(",")[-1], 16)
        return None

    @property
    def returns(self) -> bool:
        if self.mnemonic.startswith(("pop", "ldm", "ldr")):
            return re.search(r"^pc, \[sp|[{ ]pc}", self.operands) is not None
        return self.mnemonic.startswith("bx") and self.operands == "lr"

    @property
    def falls_through(self) -> bool:
        conditional = re.fullmatch(rf"(b|bx|pop|ldr|ldmia){_CONDITION}", self.mnemonic)
        return bool(conditional) or not (self.returns or self.mnemonic == "b")


def parse(disassembly: str) -> dict[int, Instruction]:
    """The instructions in the output of `objdump -d`, by address."""
    found = (match.groups() for line in disassembly.splitlines() if (match := _LINE.match(line)))
    return {
        int(address, 16): Instruction(
            int(address, 16), 2 * len(code.split()), _plain(mnemonic, operands), operands.strip()
        )
        for address, code, mnemonic, operands in found
    }


def _plain(mnemonic: str, operands: str) -> str:
    """A Cortex-M0 has no far jump, so the compiler calls into the middle of the same function."""
    return "b" if mnemonic == "bl" and "+0x" in operands else mnemonic.split(".")[0]


def prices(
    code: dict[int, Instruction],
    wait_states: int,
    table_wait_states: int = 0,
    reads_ram: Container[int] = (),
) -> dict[int, int]:
    """Each instruction's cycles from a memory with a prefetch and no cache, by address.

    The next line of 64 bits is fetched while this one runs, so a line takes the longer of the two.
    A load is taken to read a table, unless its address is among those of `reads_ram`.
    """
    priced, line, spent = {}, None, 0
    for address, instruction in sorted(code.items()):
        stall, own = 0, instruction.cycles + wait_states * instruction.code_accesses
        own += table_wait_states * instruction.words_loaded * (address not in reads_ram)
        if (last := (address + instruction.size - 1) // _LINE_BYTES) != line:
            stall, line, spent = max(wait_states + 1 - spent, 0) * bool(spent), last, 0
        priced[address], spent = own + stall, spent + instruction.cycles
    return priced


def longest_path(
    code: dict[int, Instruction],
    entry: int,
    priced: Mapping[int, int] | None = None,
    *,
    to_barrier: bool = False,
    turns: int = 0,
) -> tuple[int, int] | None:
    """The most instructions, and the most estimated cycles, on any path from `entry` to its return.

    The caller vouches that all loops together jump back at most `turns` times. None if the code
    loops without that, or jumps through a register, as no bound follows from its shape then.
    """
    cycles, closing, seen, above = priced or prices(code, 0), set(), set(), set()
    joins = {instruction.target for instruction in code.values()}

    @cache
    def block(address: int) -> _Block:
        return _block(code, address, cycles, joins, to_barrier=to_barrier)

    def find_loops(address: int) -> None:
        """Every loop has an edge to a block that a depth-first search is still inside."""
        seen.add(address)
        above.add(address)
        for onwards in *block(address).calls, *block(address).successors:
            if onwards in above:
                closing.add((address, onwards))
            elif onwards not in seen:
                find_loops(onwards)
        above.remove(address)

    def bypasses(head: int, tail: int) -> bool:
        """Whether a loop has a second way in, so that its turns need not be its jumps back."""
        reached = [entry] * (entry != head)
        for here in map(block, reached):  # the list grows as it is read
            reached += {*here.calls, *here.successors}.difference([head], reached)
        return tail in reached

    @cache
    def longest(address: int, left: int, measure: int) -> float:
        here = block(address)
        called = sum(longest(callee, left, measure) for callee in here.calls)
        edges = ((x, left - ((address, x) in closing)) for x in here.successors)
        rests = [longest(x, rest, measure) if rest >= 0 else -inf for x, rest in edges]
        return here.cost[measure] + called + max(rests + [0] * here.may_end)

    try:
        find_loops(entry)
        if closing and (not turns or any(bypasses(head, tail) for tail, head in closing)):
            return None
        return int(longest(entry, turns, 0)), int(longest(entry, turns, 1))
    except (LookupError, OverflowError, RecursionError):
        return None


class _Block(NamedTuple):
    """Up to the next branch or join. The `cost` is its instructions and its cycles."""

    cost: tuple[int, int]
    calls: list[int]
    successors: list[int]
    may_end: bool = False


def _block(
    code: dict[int, Instruction],
    address: int,
    priced: Mapping[int, int],
    joins: set[int | None],
    *,
    to_barrier: bool,
) -> _Block:
    count = cycles = 0
    calls: list[int] = []
    while True:
        here = code[address]
        count, cycles, address = count + 1, cycles + priced[address], address + here.size
        targets = [] if here.target is None else [here.target]
        if to_barrier and here.is_barrier:
            return _Block((count, cycles), calls, [], may_end=True)
        jumps = here.mnemonic.startswith(("blx", "tb", "bx")) or here.operands.startswith("pc,")
        if jumps and not here.returns:
            raise LookupError("a computed jump")
        if here.mnemonic == "bl":
            calls += targets
        elif targets or here.returns:
            onwards = [address] * here.falls_through + targets
            return _Block((count, cycles), calls, onwards, here.returns)
        if address in joins:
            return _Block((count, cycles), calls, [address])
