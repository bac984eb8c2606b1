"""The file that is being read, and what the user says about it."""

from dataclasses import dataclass, field
from pathlib import Path

from conf.errors import InputError, suggest
from conf.schema import quantity
from evaluate.captures.units import unit_named

LEAST_ROWS = 8
_FIRST_ROWS = ("earliest", "latest")


@dataclass(frozen=True)
class Clarifications:
    """What settles an ambiguous file. Intervals and the size of the time unit are in seconds."""

    sample_interval: float | None = None
    time_unit: float | None = None
    record: int | None = None
    first_row: str | None = None

    @classmethod
    def parse(
        cls,
        sample_interval: float | str | None,
        time_unit: str | None,
        record: int | str | None,
        first_row: str | None,
    ) -> "Clarifications":
        interval = size = None
        if sample_interval is not None:
            interval = quantity(sample_interval, "s", "sample_interval")
            if interval <= 0:
                raise InputError("sample_interval", "it is not positive", "Write it like 50us.")
        if time_unit is not None:
            unit = unit_named(time_unit)
            if unit.symbol != "s":
                raise InputError("time_unit", f"got {time_unit!r}", "Write s, ms, us or ns.")
            if interval:
                problem = "given together with sample_interval"
                raise InputError("time_unit", problem, "Keep one of the two.")
            size = unit.size
        if record is not None and not (str(record).isdecimal() and int(record) > 0):
            raise InputError("record", f"got {record!r}", "Write record=1 for the first.")
        if first_row is not None and first_row not in _FIRST_ROWS:
            raise InputError("first_row", f"got {first_row!r}", suggest(first_row, _FIRST_ROWS))
        return cls(interval, size, None if record is None else int(record), first_row)


@dataclass(frozen=True)
class Source:
    """`option` is what named the file. `notes` gathers every choice made in reading it."""

    path: Path
    option: str
    told: Clarifications
    notes: list[str] = field(default_factory=list)

    @property
    def in_spec(self) -> bool:
        """A scenario's table is by definition time and a value, however slow or uneven."""
        return self.option.endswith(".file")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def refusal(self, problem: str, repair: str, setting: str = "") -> InputError:
        """`repair` changes the file. A `setting` is offered too, unless a spec named the file."""
        if setting and not self.in_spec:
            repair = f"Add {setting}, or {repair[0].lower()}{repair[1:]}"
        return InputError(self.option, problem, repair)
