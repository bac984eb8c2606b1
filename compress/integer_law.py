"""The integer law. Its evaluator defines the result; C and ONNX are renderings of it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from plant.signals import Encoding, Port

INT32_MAX = 2**31 - 1
_MAX_UNROLLED = 40


@dataclass(frozen=True, eq=False)
class Table:
    """Constants in the narrowest type that holds them. Some controllers have no 8-bit type."""

    values: np.ndarray
    signed: bool = True

    @property
    def bits(self) -> int:
        return 16 if np.abs(self.values).max(initial=0) < 2 ** (16 - self.signed) else 32

    @property
    def bytes(self) -> int:
        return self.values.size * self.bits // 8


def worst_sum(rows: np.ndarray, largest: np.ndarray) -> int:
    """A bound on every product and partial sum of rows @ [x, 1] with |x| <= largest, exactly."""
    magnitudes = np.abs(rows).astype(object) @ np.append(largest, 1).astype(object)
    return int(max(magnitudes, default=0))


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

    def select(self, x: np.ndarray) -> np.ndarray:
        """The piece for each row of [x, 1]."""
        at = np.zeros(len(x), dtype=np.int64)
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

    @property
    def unrounded_pieces(self) -> np.ndarray:
        """Real affine functions that the pieces, where positive, follow to within half a code."""
        pieces = self.pieces / 2.0 ** self.shifts[:, None]
        pieces[:, -1] -= (1 - 2.0**-self.shifts) / 2
        return pieces

    @property
    def unrolled(self) -> bool:
        """Whether the form is small enough to be written out as code, with no index tables."""
        if isinstance(self.form, Tree):
            return len(self.form.tests) <= _MAX_UNROLLED
        return sum(len(term) for term in self.form.terms) <= _MAX_UNROLLED

    def tables(self) -> dict[str, Table]:
        """Every constant that a processor stores."""
        tables = {
            "gain": Table(self.pieces[:, :-1]),
            "offset": Table(self.pieces[:, -1]),
            "shift": Table(self.shifts, signed=False),
        }
        if isinstance(self.form, Tree) and len(self.form.tests):
            tables["normal"] = Table(self.form.tests[:, :-1])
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
class IntegerLaw:
    """Input codes to output codes. Inputs are clamped to their range, and so are outputs."""

    inputs: Port
    outputs: Port
    channels: tuple[Channel, ...]

    def __call__(self, codes: np.ndarray) -> np.ndarray:
        """The output codes for each row of input codes."""
        x = np.ones((len(codes), len(self.inputs) + 1), dtype=np.int64)
        x[:, :-1] = np.clip(codes, self.inputs.min, self.inputs.max)
        return np.minimum(np.column_stack([c(x) for c in self.channels]), self.outputs.max)

    def clamps(self, codes: np.ndarray) -> np.ndarray:
        """Whether each row has an input out of range: the status that the C returns."""
        return np.asarray(((codes < self.inputs.min) | (codes > self.inputs.max)).any(axis=1))

    @property
    def table_bytes(self) -> int:
        return sum(channel.table_bytes for channel in self.channels)

    @property
    def largest_sum(self) -> int:
        """No intermediate result exceeds this in magnitude, for any input at all."""
        tests = [c.form.tests for c in self.channels if isinstance(c.form, Tree)]
        rows = np.vstack([channel.pieces for channel in self.channels] + tests)
        return worst_sum(rows, np.maximum(self.inputs.max, -self.inputs.min))

    def to_json(self) -> dict[str, Any]:
        channels = []
        for channel in self.channels:
            form = {key: _listed(value) for key, value in vars(channel.form).items()}
            channels.append(
                {"pieces": channel.pieces.tolist(), "shifts": channel.shifts.tolist()} | form
            )
        return {
            "inputs": [asdict(signal) for signal in self.inputs.signals],
            "outputs": [asdict(signal) for signal in self.outputs.signals],
            "channels": channels,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "IntegerLaw":
        """Raises ValueError or KeyError unless `stored` is a well-formed law."""
        inputs, outputs = (
            Port(tuple(Encoding(**signal) for signal in stored[side]))
            for side in ("inputs", "outputs")
        )
        channels = tuple(_channel(channel, len(inputs) + 1) for channel in stored["channels"])
        if len(channels) != len(outputs) or outputs.min.any():
            raise ValueError("it needs one channel for each output, with codes from 0")
        return cls(inputs, outputs, channels)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _channel(stored: dict[str, Any], width: int) -> Channel:
    def table(key: str, *shape: int) -> np.ndarray:
        return np.array(stored[key], dtype=np.int64).reshape(shape)

    pieces = table("pieces", -1, width)
    shifts = table("shifts", len(pieces))
    form: Tree | MinMax
    if "terms" in stored:
        form = MinMax(tuple(tuple(int(k) for k in term) for term in stored["terms"]))
        sound = bool(form.terms) and all(
            t and 0 <= min(t) <= max(t) < len(pieces) for t in form.terms
        )
    else:
        tests = table("tests", -1, width)
        form = Tree(tests, table("children", len(tests), 2))
        onwards = form.children > np.arange(len(tests))[:, None]
        sound = bool((onwards & (form.children < len(tests) + len(pieces))).all())
    if not sound or not len(pieces) or shifts.min() < 0 or shifts.max() > 30:
        raise ValueError("an index or a shift is out of range")
    return Channel(pieces, shifts, form)
