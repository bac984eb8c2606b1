"""A step's constants as macros, each with the value in SI units that it stands for."""

from dataclasses import dataclass, field
from itertools import chain, count

from conf.quantities import format_quantity
from firmware.ir.constants import Constant
from firmware.status import BITS

_PUBLIC = {
    *BITS,
    *("H_INCLUDED", "LAW_INPUTS", "LAW_OUTPUTS", "STEP_INPUTS", "STEP_OUTPUTS", "PWM_COUNTS"),
    *("BURST", "TRIPPED", "SATURATE_SIGNED", "SATURATE_UNSIGNED", "FAST", "WIRED_FOR_ADC2"),
}


@dataclass(frozen=True)
class Macro:
    name: str
    integer: int
    meaning: str


@dataclass
class Macros:
    """`groups` has those that each task is the first to use, by the task's name."""

    prefix: str
    groups: dict[str, list[Macro]] = field(default_factory=dict)
    _integers: dict[str, int] = field(default_factory=dict)

    def text(self, number: int, task: str) -> str:
        """A macro, with a minus sign if the value is negative. Or else the plain number."""
        if not isinstance(number, Constant) or not number.name:
            return str(int(number))
        if number.value is None:  # a state, or bits of the status
            names = [f"{self.prefix}_{name.upper()}" for name in number.name.split("|")]
            return names[0] if len(names) == 1 else f"({' | '.join(names)})"
        sign = -1 if number < 0 and number.value < 0 else 1
        integer, value = sign * int(number), sign * number.value
        is_shift = integer.bit_count() == 1 and "_per_" in number.name
        is_plain = abs(integer) <= 1 or (not number.unit and (is_shift or value == integer))
        if is_plain and not number.remark:
            return str(int(number))
        choices = chain(
            [number.name, f"{number.name}_in_{task}"], (f"{number.name}_{k}" for k in count(2))
        )
        free = (x for x in map(str.upper, choices) if x not in _PUBLIC)
        name = next(x for x in free if self._integers.get(x, integer) == integer)
        if name not in self._integers:
            self._integers[name] = integer
            meaning = ": ".join(filter(None, (_quantity(value, number.unit), number.remark)))
            macro = Macro(f"{self.prefix}_{name}", integer, meaning)
            self.groups.setdefault(task, []).append(macro)
        return f"{'-' * (sign < 0)}{self.prefix}_{name}"


def _quantity(value: float, unit: str) -> str:
    if unit.startswith("1/"):
        return f"{value:.4g} per {unit[2:]}"
    return format_quantity(value, unit, 4) if unit else f"{value:.4g}"
