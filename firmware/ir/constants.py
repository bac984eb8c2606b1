"""Numbers that remember what they stand for, so that the generated code can say so."""

from typing import Self


class Setting(float):
    """A threshold in SI units. The integer that is made of it takes its `name` and `remark`.

    Unless it is `exact`, a comparison may move it by half a percent, to save an instruction.
    """

    name: str
    remark: str
    exact: bool

    def __new__(cls, value: float, name: str = "", remark: str = "", exact: bool = False) -> Self:
        made = super().__new__(cls, value)
        made.name, made.remark, made.exact = name, remark, exact
        return made


class Constant(int):
    """An integer of a program. It stands for `value` in `unit`, unless it is a state or a count.

    To every evaluator it is a plain int. Only the writers of C and Verilog look at the rest.
    """

    name: str
    value: float | None
    unit: str
    remark: str

    def __new__(
        cls,
        integer: int,
        name: str = "",
        value: float | None = None,
        unit: str = "",
        remark: str = "",
    ) -> Self:
        made = super().__new__(cls, integer)
        made.name, made.value, made.unit, made.remark = name, value, unit, remark
        return made

    def called(self, name: str) -> "Constant":
        """With that name, unless it has one."""
        return self if self.name else Constant(self, name, self.value, self.unit, self.remark)


def ratio_unit(above: str, below: str) -> str:
    """Such as `A/V`."""
    return "" if above == below else f"{above or '1'}/{below}" if below else above
