"""How the hardware evaluates a law: a table of rows, and a few dot products at each step.

A tree is regrouped into a multiway one, whose nodes hold several of its tests. A min/max form takes
several members of a term at a time. Either way the integers, and so the results, are the C's.
"""

from dataclasses import dataclass, field

import numpy as np

from compress.integer_law import IntegerLaw
from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.networks.solver_law import UNIT_MAX, SolverLaw
from compress.tables.table_law import Channel, MinMax, TableLaw, Tree


def signed_bits(low: int, high: int) -> int:
    """The width of a two's-complement number that holds the range."""
    return max(int(high), -int(low) - 1, 0).bit_length() + 1


@dataclass(frozen=True, eq=False)
class Engine:
    """`rows[address, lane]` multiplies [operands, 1], and a value is shifted by `shifts`."""

    kind: str
    name: str
    operands: dict[str, int]
    """Each one's name and largest magnitude."""
    rows: np.ndarray
    shifts: np.ndarray
    steps: int
    routes: list[str] = field(default_factory=list)
    """For a tree: each node's choice of the next address, as an expression."""
    term_ends: list[int] = field(default_factory=list)

    @property
    def address_bits(self) -> int:
        return max((len(self.rows) - 1).bit_length(), 1)

    @property
    def lanes(self) -> list[dict]:
        """The widths of each dot product's weights, products and sum."""
        largest = np.array([*self.operands.values(), 1])
        lanes: list[dict] = []
        for rows, shifts in zip(self.rows.swapaxes(0, 1), self.shifts.T, strict=True):
            products = np.abs(rows) * largest
            lanes.append(
                {
                    "weights": [signed_bits(column.min(), column.max()) for column in rows.T],
                    "products": [signed_bits(0, column.max()) for column in products.T],
                    "sum": signed_bits(0, products.sum(axis=1).max()),
                    "shift": signed_bits(0, shifts.max()),
                    "shifted": self.kind == "min_max" or not lanes,
                }
            )
        return lanes


def engines(law: IntegerLaw, children: int) -> list[Engine]:
    """One engine for each output, with up to `children - 1` lanes; or one for a whole network."""
    inputs = {
        f"x_{name}": int(x) for name, x in zip(law.inputs.names, law.inputs.largest, strict=True)
    }
    if isinstance(law, SolverLaw):
        size = len(law.start)
        operands = {f"unit{k}": UNIT_MAX for k in range(size)} | inputs
        steps = size * law.sweeps + len(law.outputs)
        return [Engine("solver", "layer", operands, law.rows[:, None], law.shifts[:, None], steps)]
    if isinstance(law, ReluLaw):
        rows, shifts = law.units[:, None], law.unit_shifts[:, None]
        return [Engine("relu", "layer", inputs, rows, shifts, len(rows) + 2)]
    if isinstance(law, DeepLaw):
        return [_dense(law, inputs)]
    channels = law.channels if isinstance(law, TableLaw) else ()
    return [
        _multiway(name, inputs, channel, channel.form, children - 1)
        if isinstance(channel.form, Tree)
        else _min_max(name, inputs, channel, channel.form, children - 1)
        for name, channel in zip(law.outputs.names, channels, strict=True)
    ]


def _dense(law: DeepLaw, inputs: dict[str, int]) -> Engine:
    """A row for each unit. The first layer's take the inputs, and the others the layer before."""
    widest, first, *others = max(map(len, law.layers[:-1])), *law.layers
    rows = [np.pad(first, ((0, 0), (widest, 0)))]
    for layer in others:
        idle = np.zeros((len(layer), widest + len(inputs) + 1 - layer.shape[1]), np.int64)
        rows.append(np.hstack([layer[:, :-1], idle, layer[:, -1:]]))
    operands = {f"unit{k}": UNIT_MAX for k in range(widest)} | inputs
    table, shifts = np.vstack(rows)[:, None], np.concatenate(law.shifts)[:, None]
    return Engine("deep", "layer", operands, table, shifts, len(table))


def _multiway(
    name: str, inputs: dict[str, int], channel: Channel, tree: Tree, lanes: int
) -> Engine:
    count = len(tree.tests)
    height = np.zeros(count + len(channel.pieces), int)
    for node in reversed(range(count)):
        height[node] = 1 + height[tree.children[node]].max()
    groups, levels = [[0]] if count else [], [1] if count else []
    for group, level in zip(groups, levels, strict=True):  # both grow as they are read
        edge = [int(child) for child in tree.children[group[0]] if child < count]
        while edge and len(group) < lanes:  # the tallest subtree gains most from a free lane
            group.append(tallest := max(edge, key=lambda node: height[node]))
            edge.remove(tallest)
            edge += [int(child) for child in tree.children[tallest] if child < count]
        groups += [[node] for node in edge]
        levels += [level + 1] * len(edge)

    widest = max(map(len, groups), default=1)
    rows = np.zeros((len(groups) + len(channel.pieces), widest, len(inputs) + 1), np.int64)
    shifts, bits = np.zeros(rows.shape[:2], np.int64), max((len(rows) - 1).bit_length(), 1)
    rows[len(groups) :, 0], shifts[len(groups) :, 0] = channel.pieces, channel.shifts
    for address, group in enumerate(groups):
        rows[address, : len(group)] = tree.tests[group]
    addresses = {group[0]: address for address, group in enumerate(groups)}

    def route(node: int, group: list[int]) -> str:
        if node not in group:
            return f"{bits}'d{addresses.get(node, len(groups) + node - count)}"
        below, above = (route(int(child), group) for child in tree.children[node])
        choice = f"{name}_sum{group.index(node)} < 0 ? {below} : {above}"
        return choice if node == group[0] else f"({choice})"

    routes = [route(group[0], group) for group in groups]
    return Engine("tree", name, inputs, rows, shifts, max(levels, default=0) + 1, routes=routes)


def _min_max(
    name: str, inputs: dict[str, int], channel: Channel, form: MinMax, lanes: int
) -> Engine:
    lanes = min(lanes, max(map(len, form.terms)))
    batches = [np.resize(term, (-(-len(term) // lanes), lanes)) for term in form.terms]
    members, ends = np.vstack(batches), np.cumsum([len(batch) for batch in batches]) - 1
    rows, shifts = channel.pieces[members], channel.shifts[members]
    return Engine("min_max", name, inputs, rows, shifts, len(members), term_ends=ends.tolist())
