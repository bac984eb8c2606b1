"""`NAME.onnx` and `NAME_float.onnx`."""

import json
from dataclasses import asdict

import numpy as np

from compress.integer_law import Channel, MinMax, Tree
from export.onnx_graph import Graph
from export.physical import physical_pieces, physical_tests
from export.shipment import Shipment


def integer_model(shipment: Shipment) -> bytes:
    """Codes to codes, in int32 throughout: runtimes have got 8-bit and 64-bit kernels wrong."""
    law, graph = shipment.law, Graph(np.int32)
    x = graph("Min", graph("Max", "inputs", law.inputs.min), law.inputs.max)
    columns = [_integer_channel(graph, channel, x) for channel in law.channels]
    graph("Min", graph("Concat", *columns, axis=1), law.outputs.max)
    return _finish(graph, shipment, "int32 codes; physical value = offset + scale * code")


def float_model(shipment: Shipment) -> bytes:
    """SI units to SI units in float32, with no index that depends on the data."""
    law, graph = shipment.law, Graph(np.float32)
    low, high = np.sort(law.inputs.physical(np.array([law.inputs.min, law.inputs.max])), axis=0)
    x = graph("Min", graph("Max", "inputs", low), high)

    def affine(rows: np.ndarray) -> str:
        return graph("Gemm", x, rows[:, :-1], rows[:, -1], transB=1)

    columns = []
    for output, channel in enumerate(law.channels):
        values = affine(physical_pieces(law, output))
        if isinstance(channel.form, MinMax):
            values = _max_of_minima(graph, channel.form, values)
        elif len(channel.form.tests):
            sides = graph("Less", affine(physical_tests(law, channel.form)), 0)
            values = _fold_tree(graph, channel.form, values, sides)
        columns.append(values)
    low, high = law.outputs.physical(np.array([law.outputs.min, law.outputs.max]))
    graph("Min", graph("Max", graph("Concat", *columns, axis=1), low), high)
    return _finish(graph, shipment, "float32 in SI units")


def _integer_channel(graph: Graph, channel: Channel, x: str) -> str:
    pieces, form = channel.pieces, channel.form
    divisors = 2**channel.shifts  # the sums are not negative, so dividing is shifting
    if isinstance(form, MinMax):
        sums = graph("Add", graph("MatMul", x, pieces[:, :-1].T), pieces[:, -1])
        return _max_of_minima(graph, form, graph("Div", graph("Max", sums, 0), divisors))

    # Every row takes the same number of steps: a piece is a node that leads to itself.
    nodes = len(form.tests)
    rows = np.vstack([form.tests, pieces])
    children = np.vstack([form.children, np.arange(nodes, len(rows))[:, None].repeat(2, axis=1)])
    weights, offsets = graph.constant(rows[:, :-1]), graph.constant(rows[:, -1])
    below, above, columns = *(graph.constant(side) for side in children.T), graph.indices([1])

    def sum_at(at: str) -> str:
        products = graph("Mul", graph("Gather", weights, at), x)
        return graph(
            "Add", graph("ReduceSum", products, columns, keepdims=0), graph("Gather", offsets, at)
        )

    at = graph("Mul", graph("Gather", x, graph.indices(0), axis=1), 0)
    for _ in range(form.depth):
        negative = graph("Less", sum_at(at), 0)
        at = graph("Where", negative, graph("Gather", below, at), graph("Gather", above, at))
    divisor = graph("Gather", np.concatenate([np.ones(nodes), divisors]), at)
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
        values = graph("Where", taken, *(graph("Gather", choices, pick, axis=1) for pick in picks))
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
