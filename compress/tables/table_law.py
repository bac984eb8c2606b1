"""An integer law as affine pieces, with a search tree or a min/max form to choose among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from compress.fixed_point import unrounded
from compress.integer_law import IntegerLaw, Table, worst_sum
from plant.signals import Port

_MAX_UNROLLED = 40

_MAX_LISTED = 100, 100, 100, 100, 60, 20, 6
"""Pieces, by the number of inputs. Each further one multiplies the cells that must be listed."""


@dataclass(frozen=True, eq=False)
class Tree:
    """From node 0, go to children[node, tests[node] @ [x, 1] >= 0] until past the last node.

    A child `len(tests) + k` is piece k. A tree without nodes is piece 0.
    """

    tests: np.ndarray
    children: np.ndarray

    @property
    def depth(self) -> int:
        levels, nodes = 0, np.arange(min(len(self.tests), 1))
        while nodes.size:
            below = self.children[nodes].ravel()
            levels, nodes = levels + 1, below[below < len(self.tests)]
        return levels

    @property
    def pieces(self) -> int:
        return int(self.children.max(initial=0)) - len(self.tests) + 1

    @property
    def is_sound(self) -> bool:
        """Whether every node comes after its parent, and has no other."""
        nodes = self.children[self.children < len(self.tests)]
        onwards = self.children > np.arange(len(self.tests))[:, None]
        return bool(onwards.all()) and len(set(nodes)) == len(nodes)

    def same_as(self, other: object) -> bool:
        return (
            isinstance(other, Tree)
            and np.array_equal(self.tests, other.tests)
            and np.array_equal(self.children, other.children)
        )

    def select(self, x: np.ndarray) -> np.ndarray:
        """The piece for each row of [x, 1]."""
        at = np.zeros(len(x), dtype=np.int64)
        while len(x) == 1 and at[0] < len(self.tests):  # a simulation asks for one row at a time
            at[0] = self.children[at[0], int(self.tests[at[0]] @ x[0] >= 0)]
        while (rows := np.flatnonzero(at < len(self.tests))).size:
            above = np.einsum("ij,ij->i", self.tests[at[rows]], x[rows]) >= 0
            at[rows] = self.children[at[rows], above.astype(np.int64)]
        return at - len(self.tests)


@dataclass(frozen=True, eq=False)
class MinMax:
    """The largest, over the terms, of the smallest of each term's pieces."""

    terms: tuple[tuple[int, ...], ...]

    def combine(self, values: np.ndarray) -> np.ndarray:
        """The result for each row of the pieces' values."""
        return np.max([values[:, term].min(axis=1) for term in self.terms], axis=0)


@dataclass(frozen=True, eq=False)
class Channel:
    """One output. Piece k is max(pieces[k] @ [x, 1], 0) >> shifts[k], and `form` picks one."""

    pieces: np.ndarray
    shifts: np.ndarray
    form: Tree | MinMax

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The output, before its upper limit, for each row of [x, 1]."""
        if isinstance(self.form, MinMax):
            return self.form.combine(np.maximum(x @ self.pieces.T, 0) >> self.shifts)
        chosen = self.form.select(x)
        return np.maximum(np.einsum("ij,ij->i", self.pieces[chosen], x), 0) >> self.shifts[chosen]

    def piece_at(self, x: np.ndarray) -> int:
        """The piece that gives the output for one [x, 1]."""
        if isinstance(self.form, Tree):
            return int(self.form.select(x[None])[0])
        value = (self.unrounded_pieces @ x).__getitem__
        return max((min(term, key=value) for term in self.form.terms), key=value)

    @property
    def unrounded_pieces(self) -> np.ndarray:
        """Real affine functions that the pieces, where positive, follow to within half a code."""
        return unrounded(self.pieces, self.shifts)

    @property
    def unrolled(self) -> bool:
        """Whether the form is small enough to be written out as code, with no index tables."""
        if isinstance(self.form, Tree):
            return len(self.form.tests) <= _MAX_UNROLLED
        return sum(len(term) for term in self.form.terms) <= _MAX_UNROLLED

    @property
    def has_countless_cells(self) -> bool:
        """Whether it is a min/max form with too many pieces to list where each one rules."""
        if not isinstance(self.form, MinMax):
            return False
        count, inputs = len(self.pieces), self.pieces.shape[1] - 1
        return count > _MAX_LISTED[min(inputs, len(_MAX_LISTED) - 1)]

    def tables(self) -> dict[str, Table]:
        """Every constant that a processor stores."""
        tables = {
            "gain": Table.of_weights(self.pieces[:, :-1]),
            "offset": Table(self.pieces[:, -1]),
            "shift": Table(self.shifts, signed=False),
        }
        if isinstance(self.form, Tree) and len(self.form.tests):
            tables["normal"] = Table.of_weights(self.form.tests[:, :-1])
            tables["bias"] = Table(self.form.tests[:, -1])
        if isinstance(self.form, Tree) and not self.unrolled:
            tables["child"] = Table(self.form.children, signed=False)
        if isinstance(self.form, MinMax) and not self.unrolled:
            terms = self.form.terms
            tables["member"] = Table(np.concatenate(terms), signed=False)
            tables["term_end"] = Table(np.cumsum([len(term) for term in terms]), signed=False)
        return tables

    @property
    def table_bytes(self) -> int:
        return sum(table.bytes for table in self.tables().values())

    @property
    def operations(self) -> int:
        """Multiplications, comparisons and shifts on the longest path."""
        per_row = self.pieces.shape[1] + 1
        if isinstance(self.form, Tree):
            return (self.form.depth + 1) * per_row
        return len(self.pieces) * per_row + sum(len(term) for term in self.form.terms)


@dataclass(frozen=True, eq=False)
class TableLaw(IntegerLaw):
    """One channel for each output."""

    channels: tuple[Channel, ...]

    @property
    def shared_tree(self) -> Tree | None:
        """The tree that several outputs have in common. It is stored and searched only once."""
        first, *others = (channel.form for channel in self.channels)
        if isinstance(first, Tree) and len(first.tests) and others:
            return first if all(map(first.same_as, others)) else None
        return None

    @property
    def has_countless_cells(self) -> bool:
        return any(channel.has_countless_cells for channel in self.channels)

    def tables(self) -> list[dict[str, Table]]:
        """Each channel's. Those of a shared tree are the first one's."""
        first, *others = (channel.tables() for channel in self.channels)
        if self.shared_tree:
            others = [{key: own[key] for key in ("gain", "offset", "shift")} for own in others]
        return [first, *others]

    @property
    def table_bytes(self) -> int:
        return sum(table.bytes for tables in self.tables() for table in tables.values())

    @property
    def operations(self) -> int:
        first, *others = self.channels
        if self.shared_tree:
            return first.operations + len(others) * (len(self.inputs) + 2)
        return sum(channel.operations for channel in self.channels)

    @property
    def largest_sum(self) -> int:
        tests = [c.form.tests for c in self.channels if isinstance(c.form, Tree)]
        return worst_sum(np.vstack([c.pieces for c in self.channels] + tests), self.inputs.largest)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"channels": [_stored(channel) for channel in self.channels]}

    @classmethod
    def from_json(cls, inputs: Port, outputs: Port, stored: dict[str, Any]) -> "TableLaw":
        """Raises ValueError or KeyError unless `stored` is well formed."""
        channels = tuple(_channel(channel, len(inputs) + 1) for channel in stored["channels"])
        if len(channels) != len(outputs):
            raise ValueError("it needs one channel for each output")
        return cls(inputs, outputs, channels)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([channel(x) for channel in self.channels])


def _stored(channel: Channel) -> dict[str, Any]:
    parts = {"pieces": channel.pieces, "shifts": channel.shifts} | vars(channel.form)
    return {key: x.tolist() if isinstance(x, np.ndarray) else x for key, x in parts.items()}


def _channel(stored: dict[str, Any], width: int) -> Channel:
    def table(key: str, *shape: int) -> np.ndarray:
        return np.array(stored[key], dtype=np.int64).reshape(shape)

    pieces = table("pieces", -1, width)
    shifts = table("shifts", len(pieces))
    form: Tree | MinMax
    if "terms" in stored:
        form = MinMax(tuple(tuple(int(k) for k in term) for term in stored["terms"]))
        known = set(range(len(pieces)))
        sound = bool(form.terms) and all(term and known.issuperset(term) for term in form.terms)
    else:
        tests = table("tests", -1, width)
        form = Tree(tests, table("children", len(tests), 2))
        sound = form.is_sound and form.pieces <= len(pieces)
    if not sound or not len(pieces) or shifts.min() < 0 or shifts.max() > 30:
        raise ValueError("an index or a shift is out of range")
    return Channel(pieces, shifts, form)
