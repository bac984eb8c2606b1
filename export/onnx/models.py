"""`NAME.onnx` and `NAME_float.onnx`."""

import json
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.networks.solver_law import UNIT_MAX, SolverLaw
from compress.tables.table_law import Channel, MinMax, TableLaw, Tree
from export.onnx.graph import Graph
from export.onnx.joint_limit import limit_codes, limit_values
from export.physical import physical_layer, physical_network, physical_pieces, physical_tests
from export.shipment import Shipment


def integer_model(shipment: Shipment) -> bytes:
    """Codes to codes, in int32 throughout: runtimes have got 8-bit and 64-bit kernels wrong."""
    law, graph = shipment.law, Graph(np.int32)
    x = graph("Min", graph("Max", "inputs", law.inputs.min), law.inputs.max)
    if isinstance(law, TableLaw):
        columns = [_integer_channel(graph, channel, x) for channel in law.channels]
    elif isinstance(law, ReluLaw):
        units = _shifted_rows(graph, x, law.units, law.unit_shifts)
        columns = [_shifted_rows(graph, graph("Concat", units, x, axis=1), law.readout, law.shifts)]
    elif isinstance(law, DeepLaw):
        for rows, shifts in zip(law.layers[:-1], law.shifts, strict=False):
            x = graph("Min", _shifted_rows(graph, x, rows, shifts), UNIT_MAX)
        columns = [_shifted_rows(graph, x, law.layers[-1], law.shifts[-1])]
    elif isinstance(law, SolverLaw):
        columns = _sweeps(graph, law, x, lambda sums, k: graph("Div", sums, 2 ** law.shifts[k]))
    outputs = graph("Min", graph("Concat", *columns, axis=1), law.outputs.max)
    if law.outputs.joint:
        limit_codes(graph, law.outputs.joint, outputs)
    return _finish(graph, shipment, "int32 codes; physical value = offset + scale * code")


def float_model(shipment: Shipment) -> bytes:
    """SI units to SI units in float32 throughout, with no index that depends on the data."""
    law, graph = shipment.law, Graph(np.float32)
    low, high = np.sort(law.inputs.physical(np.array([law.inputs.min, law.inputs.max])), axis=0)
    x = graph("Min", graph("Max", "inputs", low), high)

    if isinstance(law, TableLaw):
        columns = [_float_channel(graph, law, k, x) for k in range(len(law.outputs))]
        u = graph("Concat", *columns, axis=1)
    elif isinstance(law, ReluLaw):
        layer = physical_layer(law)
        units = graph("Relu", _affine(graph, x, layer.hinges))
        rows = np.hstack([layer.gains, layer.direct])
        u = _affine(graph, graph("Concat", units, x, axis=1), rows)
    elif isinstance(law, DeepLaw):
        *hidden, last = physical_network(law).layers
        for rows in hidden:
            x = graph("Min", graph("Relu", _affine(graph, x, rows)), UNIT_MAX)
        u = _affine(graph, x, last)
    elif isinstance(law, SolverLaw):
        codes = graph("Div", graph("Sub", x, law.inputs.offset), law.inputs.scale)

        def shifted(sums: str, row: int) -> str:
            return graph("Sub", graph("Div", sums, 2 ** law.shifts[row]), 0.5)

        outputs = graph("Concat", *_sweeps(graph, law, codes, shifted), axis=1)
        u = graph("Add", graph("Mul", outputs, law.outputs.scale), law.outputs.offset)
    low, high = law.outputs.physical(np.array([law.outputs.min, law.outputs.max]))
    u = graph("Min", graph("Max", u, low), high)
    if law.outputs.joint:
        limit_values(graph, law.outputs.joint, law.outputs, u)
    return _finish(graph, shipment, "float32 in SI units")


def _affine(graph: Graph, x: str, rows: np.ndarray) -> str:
    return graph("Gemm", x, rows[:, :-1], rows[:, -1], transB=1)


def _shifted_rows(graph: Graph, x: str, rows: np.ndarray, shifts: np.ndarray) -> str:
    """The sums are made no less than 0, so dividing is shifting."""
    sums = graph("Add", graph("MatMul", x, rows[:, :-1].T), rows[:, -1])
    return graph("Div", graph("Max", sums, 0), 2**shifts)


def _float_channel(graph: Graph, law: TableLaw, output: int, x: str) -> str:
    form, values = law.channels[output].form, _affine(graph, x, physical_pieces(law, output))
    if isinstance(form, MinMax):
        return _max_of_minima(graph, form, values)
    if not len(form.tests):
        return values
    # 1 for a test that is negative, and else 0. Some importers know no boolean tensor.
    negative = graph("Relu", graph("Sign", _affine(graph, x, -physical_tests(law, form))))
    return _fold_tree(graph, form, values, negative)


def _sweeps(
    graph: Graph, law: SolverLaw, codes: str, shifted: Callable[[str, int], str]
) -> list[str]:
    """The solver unrolled. `shifted` scales down a sum that is not negative by a row's shift."""
    size = len(law.start)
    known = [graph("Add", graph("MatMul", codes, row[size:-1, None]), row[-1]) for row in law.rows]
    weights = [graph.constant(row[:size, None]) for row in law.rows]
    zero, top = graph.constant(0), graph.constant(UNIT_MAX)
    z = [graph("Add", graph("Mul", known[0], zero), value) for value in law.start]

    def row(k: int) -> str:
        sums = graph("Add", graph("MatMul", graph("Concat", *z, axis=1), weights[k]), known[k])
        return shifted(graph("Max", sums, zero), k)

    for unit in list(range(size)) * law.sweeps:
        z[unit] = graph("Min", row(unit), top)
    return [row(k) for k in range(size, len(law.rows))]


def _integer_channel(graph: Graph, channel: Channel, x: str) -> str:
    pieces, form = channel.pieces, channel.form
    if isinstance(form, MinMax):
        return _max_of_minima(graph, form, _shifted_rows(graph, x, pieces, channel.shifts))

    # Every row takes the same number of steps: a piece is a node that leads to itself.
    nodes = len(form.tests)
    rows = np.vstack([form.tests, pieces])
    children = np.vstack([form.children, np.arange(nodes, len(rows))[:, None].repeat(2, axis=1)])
    weights, offsets = graph.constant(rows[:, :-1]), graph.constant(rows[:, -1])
    below, above, columns = *(graph.constant(side) for side in children.T), graph.indices([1])

    def sum_at(at: str) -> str:
        products = graph("Mul", graph("Gather", weights, at), x)
        total = graph("ReduceSum", products, columns, keepdims=0)
        return graph("Add", total, graph("Gather", offsets, at))

    at = graph("Mul", graph("Gather", x, graph.indices(0), axis=1), 0)
    for _ in range(form.depth):
        negative = graph("Less", sum_at(at), 0)
        at = graph("Where", negative, graph("Gather", below, at), graph("Gather", above, at))
    divisor = graph("Gather", np.concatenate([np.ones(nodes), 2**channel.shifts]), at)
    return graph("Unsqueeze", graph("Div", graph("Max", sum_at(at), 0), divisor), columns)


def _max_of_minima(graph: Graph, form: MinMax, values: str) -> str:
    longest = max(len(term) for term in form.terms)
    members = graph.indices([np.resize(term, longest) for term in form.terms])
    minima = graph("ReduceMin", graph("Gather", values, members, axis=1), axes=[2], keepdims=0)
    return graph("ReduceMax", minima, axes=[1])


def _fold_tree(graph: Graph, tree: Tree, pieces: str, negative: str) -> str:
    """Choose between each node's two children, one level at a time from the leaves up."""
    nodes = len(tree.tests)
    levels = [np.array([0])]
    while (deeper := tree.children[levels[-1]][tree.children[levels[-1]] < nodes]).size:
        levels.append(deeper)
    values, folded = pieces, np.zeros(0, dtype=int)
    for level in reversed(levels):
        choices = graph("Concat", values, pieces, axis=1) if folded.size else pieces
        column = {int(node): k for k, node in enumerate(folded)}
        picks = [
            graph.indices([column.get(child, len(folded) + child - nodes) for child in side])
            for side in tree.children[level].T
        ]
        taken = graph("Gather", negative, graph.indices(level), axis=1)
        below, above = (graph("Gather", choices, pick, axis=1) for pick in picks)
        values = graph(
            "Add", graph("Mul", below, taken), graph("Mul", above, graph("Sub", 1, taken))
        )
        folded = level
    return values


def _finish(graph: Graph, shipment: Shipment, encoding: str) -> bytes:
    law = shipment.law
    about = [shipment.warning, shipment.spec.description, f"Inputs and outputs: {encoding}."]
    notes = {"about": "\n".join(filter(None, about))} | {
        side: json.dumps([asdict(signal) for signal in port.signals])
        for side, port in (("inputs", law.inputs), ("outputs", law.outputs))
    }
    return graph.model(shipment.name, len(law.inputs), len(law.outputs), notes)
