"""A `JointLimit` as nodes of a graph."""

import numpy as np

from export.onnx.graph import Graph
from plant.matrices.joint_limit import JointLimit
from plant.signals import Port


def limit_codes(graph: Graph, limit: JointLimit, codes: str) -> str:
    """Nothing that is divided is negative, so in integers dividing is shifting."""
    away = graph("Sub", codes, limit.centre)
    return graph("Div", graph("Add", _scaled(graph, limit, away), limit.offsets), limit.one)


def limit_values(graph: Graph, limit: JointLimit, port: Port, values: str) -> str:
    """The same without its rounding, in SI units."""
    centre = port.physical(np.array(limit.centre))
    away = graph("Div", graph("Sub", values, centre), port.scale)
    return graph("Add", graph("Mul", _scaled(graph, limit, away), port.scale / limit.one), centre)


def _scaled(graph: Graph, limit: JointLimit, away: str) -> str:
    farthest = graph("ReduceMax", graph("MatMul", away, np.transpose(limit.faces)), axes=[1])
    reach = graph("Add", graph("Div", graph("Max", farthest, 0), 2**limit.shift), limit.margin)
    starts, bits = np.transpose(limit.lines)
    share = graph("ReduceMax", graph("Sub", starts, graph("Div", reach, 2**bits)), axes=[1])
    return graph("Mul", away, graph("Min", graph("Max", share, 0), limit.one))
