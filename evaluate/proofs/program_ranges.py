"""Interval arithmetic on a step's straight line, for many sets of inputs at once."""

from collections.abc import Iterator, Mapping

import numpy as np

from firmware.ir.expressions import Expression, Name, Operation, Sum
from firmware.ir.program import Program
from firmware.ir.statements import Let

Range = tuple[np.ndarray, np.ndarray]
"""The least and the greatest integer. Arrays broadcast against each other."""

Given = Mapping[str, tuple["int | np.ndarray", "int | np.ndarray"]]


class Ranges:
    """What any expression can be, while each name that is `given` is within its range.

    Any other input, memory cell or output of the law may be anything that its declaration allows.
    """

    def __init__(self, program: Program, given: Given) -> None:
        lets = (each for each in program.statements if isinstance(each, Let))
        self._definitions = {each.result.name: each.value for each in lets}
        self._known = {name: _range(*ends) for name, ends in given.items()}

    def of(self, x: Expression) -> Range:
        if isinstance(x, Name):
            if x.name not in self._known:
                value = self._definitions.get(x.name)
                self._known[x.name] = self.of(value) if value else _range(x.low, x.high)
            return self._known[x.name]
        if isinstance(x, Sum):
            low, high = _range(x.constant, x.constant)
            for weight, term in x.terms:
                least, most = self.of(term)[:: 1 if weight > 0 else -1]
                low, high = low + int(weight) * least, high + int(weight) * most
            return low, high
        return self._operation(x)

    def allow(self, conditions: Given) -> bool:
        """Whether each of those names can be in its range."""
        found = ((self.of(self._definitions[name]), ends) for name, ends in conditions.items())
        return all(np.any((low <= ends[1]) & (ends[0] <= high)) for (low, high), ends in found)

    def ways(self, x: Expression, until: Expression) -> Iterator[tuple[Expression, Given]]:
        """Each value that a tree of choices can take, with the conditions that lead to it."""
        value = self._definitions.get(x.name, x) if isinstance(x, Name) and x != until else x
        parts = (
            value.operands if isinstance(value, Operation) and value.operator == "choose" else ()
        )
        if not (parts and isinstance(condition := parts[0], Name)):
            yield x, {}
            return
        low, high = self.of(condition)
        for taken in range(int(low.min()), int(high.max()) + 1):
            for leaf, more in self.ways(parts[1 if taken else 2], until):
                yield leaf, {condition.name: (taken, taken), **more}

    def _operation(self, x: Operation) -> Range:
        if x.operator == "choose":
            low, high = self.of(x.operands[0])
            may, may_not = (low != 0) | (high != 0), (low <= 0) & (high >= 0)
            yes, no = (self.of(each) for each in x.operands[1:])
            ends = zip(yes, no, (np.minimum, np.maximum), strict=True)
            low, high = (np.where(may & may_not, f(a, b), np.where(may, a, b)) for a, b, f in ends)
            return low, high
        (a, b), (c, d) = map(self.of, x.operands)
        if x.operator == "less":
            return (b < c).astype(np.int64), (a < d).astype(np.int64)
        if x.operator in ("min", "max"):
            pick = np.minimum if x.operator == "min" else np.maximum
            return pick(a, c), pick(b, d)
        operate = np.multiply if x.operator == "times" else np.right_shift
        corners = np.broadcast_arrays(*(operate(p, q) for p in (a, b) for q in (c, d)))
        return np.min(corners, axis=0), np.max(corners, axis=0)


def _range(low: "int | np.ndarray", high: "int | np.ndarray") -> Range:
    return np.asarray(low, np.int64), np.asarray(high, np.int64)
