"""What a benchmark hands to the page."""

from dataclasses import dataclass


class DisagreementError(Exception):
    """A peer's result differs from ours, so their costs cannot be compared."""


@dataclass(frozen=True)
class Comparison:
    """A row of the main table. Lower is better, so the ratio is the peer's figure over ours.

    A peer that was `cut_off` would have needed more than its figure.
    """

    work: str
    peer: str
    ours: float
    theirs: float
    unit: str = "s"
    cut_off: bool = False

    def cells(self) -> list[str]:
        ratio, over = self.theirs / self.ours, "over " * self.cut_off
        lost = bool(ratio < 1 and not self.cut_off)
        return [
            self.work,
            self.peer,
            figure(self.ours, self.unit),
            over + figure(self.theirs, self.unit),
            over + times(ratio) + ": **the peer wins**" * lost,
        ]


@dataclass(frozen=True)
class Growth:
    """A row of the main table: a cost of ours at one size, and at about ten times that size."""

    work: str
    small: float
    large: float
    size_ratio: float
    unit: str

    def cells(self) -> list[str]:
        growth = self.large / self.small * 10 / self.size_ratio
        return [
            self.work,
            "ourselves, smaller",
            figure(self.large, self.unit),
            figure(self.small, self.unit),
            f"grows {times(growth)}",
        ]


@dataclass(frozen=True)
class Findings:
    """A section of the page. Each of `details` is a row of its table, by column heading."""

    title: str
    method: str
    rows: list[Comparison] | list[Growth]
    details: list[dict[str, str]]


def figure(value: float, unit: str = "") -> str:
    """Three digits with a prefix on the unit, or two digits and an exponent if there is none."""
    if not unit:
        return f"{value:.1e}".replace("e-0", "e-") if value else "0"
    if unit == "instructions":
        return f"{value:,.0f}"
    prefixes = {"M": 1e6, "k": 1e3} if unit == "B" else {}
    prefixes |= {"": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9}
    prefix = next((prefix for prefix, size in prefixes.items() if value >= size), "n")
    return f"{_three_digits(value / prefixes[prefix])} {prefix}{unit}"


def times(ratio: float) -> str:
    return f"{_three_digits(ratio)}x"


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"
