"""Arithmetic on values, with their units checked: `22k/(510k+22k)`, `5mΩ*62`, `8 x 3.55 V`."""

import re
from decimal import Decimal, DecimalException
from math import pi
from typing import NamedTuple

from conf.notation.values import DIGITS, example, read_value, unit_of, wrong_unit

_Powers = tuple[int, int, int]
"""Of the volt, the ampere and the second."""

_NONE = 0, 0, 0
_POWERS: dict[str | None, _Powers] = {
    "": _NONE,
    "V": (1, 0, 0),
    "A": (0, 1, 0),
    "s": (0, 0, 1),
    "Hz": (0, 0, -1),
    "ohm": (1, -1, 0),
    "H": (1, -1, 1),
    "F": (-1, 1, 1),
    "W": (1, 1, 0),
    "J": (1, 1, 1),
    "V/A": (1, -1, 0),
    "V/V": _NONE,
}

_LETTERS = r"(?:(?![xX])[^\W\d_])"
_TOKEN = re.compile(
    rf" ?(\|\||//|[-+*/()xX×·]|pi|π|[Rr]\d+|{DIGITS}(?: ?%| ?{_LETTERS}+(?:\d+ ?{_LETTERS}*)?"
    r"(?:/[VA]\b)?)?)"
)
_TIMES, _BESIDE = ("*", "x", "X", "×", "·"), ("||", "//")
_MOST_TOKENS = 60


class _Term(NamedTuple):
    """`powers` is None if a prefix stands for its unit, as in `22k`. A `bare` term names none."""

    value: Decimal
    powers: _Powers | None
    bare: bool


def tokens_of(text: str) -> list[str]:
    """The values and operators of a `tidied` text. Nothing, unless it is arithmetic."""
    tokens = _TOKEN.findall(text)
    whole = "".join(tokens).replace(" ", "") == text.replace(" ", "")
    signed_value = len(tokens) == 2 and tokens[0] in "+-"
    joined = any(not re.search(r"\d", token) for token in tokens) and not signed_value
    return tokens if whole and joined and 1 < len(tokens) <= _MOST_TOKENS else []


def evaluate(tokens: list[str], unit: str, written: str) -> Decimal:
    reader = _Reader(tokens, unit, written)
    try:
        result = reader.whole()
    except DecimalException:
        wanted = f"a value in {unit}" if unit else "a plain number"
        raise ValueError(f"{written!r} divides by zero. Write {wanted}.") from None
    if not result.bare and result.powers not in (None, _POWERS.get(unit, ())):
        raise wrong_unit(unit, written)
    if unit in ("ohm", "H") and _counts_parts(tokens):
        raise ValueError(
            f"the parts in {written!r} may be in series or in parallel. Write their total, or join "
            "them with + for series or || for parallel."
        )
    return result.value


def _counts_parts(tokens: list[str]) -> bool:
    """Whether it is a number of equal parts, such as `2 x 10 uH`."""
    return len(tokens) == 3 and tokens[1] in _TIMES and any(x.isdecimal() for x in tokens[::2])


class _Reader:
    """By recursive descent. `||` binds more tightly than a sum, and less than a product."""

    def __init__(self, tokens: list[str], unit: str, written: str) -> None:
        self._left, self._unit, self._written = [*tokens, ""], unit, written
        self._has_kilo = any(re.search(r"\d ?[kK]", token) for token in tokens)

    def whole(self) -> _Term:
        return self._until("")

    def _until(self, end: str) -> _Term:
        total = self._beside()
        while sign := self._take("+", "-"):
            other = self._beside()
            total = self._joined(total, other, total.value + int(f"{sign}1") * other.value)
        if self._left[0] != end:
            raise self._unreadable()
        self._left.pop(0)
        return total

    def _beside(self) -> _Term:
        part = self._product()
        while self._take(*_BESIDE):
            other = self._product()
            total = part.value + other.value
            adds = (part.powers or other.powers or _POWERS.get(self._unit)) == _POWERS["F"]
            part = self._joined(part, other, total if adds else part.value * other.value / total)
        return part

    def _product(self) -> _Term:
        first = self._factor()
        while operator := self._take(*_TIMES, "/"):
            second, power, powers = self._factor(), -1 if operator == "/" else 1, None
            if first.powers and second.powers:
                v, a, s = (x + power * y for x, y in zip(first.powers, second.powers, strict=True))
                powers = v, a, s
            value = first.value / second.value if power < 0 else first.value * second.value
            first = _Term(value, powers, first.bare and second.bare)
        return first

    def _factor(self) -> _Term:
        if sign := self._take("+", "-"):
            term = self._factor()
            return term._replace(value=int(f"{sign}1") * term.value)
        if self._take("("):
            return self._until(")")
        if self._take("pi", "π"):
            return _Term(Decimal(pi), _NONE, bare=True)
        if not re.search(r"\d", token := self._left[0]):
            raise self._unreadable()
        self._left.pop(0)
        if self._has_kilo and token.endswith("M"):  # beside kilohms, it is not SPICE's milli
            token = f"{token[:-1]}meg"
        unit = unit_of(token)
        value = read_value(token, self._unit if unit is None else unit, self._written)
        return _Term(value, _POWERS.get(unit), bare=unit in (None, "", "V/V"))

    def _joined(self, first: _Term, second: _Term, value: Decimal) -> _Term:
        """In a sum, a term that names no unit has the other's."""
        named = {x.powers for x in (first, second) if x.powers and not x.bare}
        if len(named) > 1:
            raise ValueError(f"{self._written!r} adds values of different units. Write one unit.")
        powers = named.pop() if named else first.powers and second.powers
        return _Term(value, powers, first.bare and second.bare)

    def _take(self, *wanted: str) -> str:
        return self._left.pop(0) if self._left[0] in wanted else ""

    def _unreadable(self) -> ValueError:
        return ValueError(
            f"{self._written!r} is neither a number nor whole arithmetic. Check its brackets, or "
            f"write it like {example(self._unit)}."
        )
