"""What an integer law really computes, recovered from its integers alone.

The result is a piecewise-affine law whose regions follow the quantised boundaries, so misplaced
boundaries need no separate account. Nothing is dropped unless it is proved empty, and the integer
output is everywhere within `rounding` of the result. Proofs start here, and trust none of the
training, merging or quantising that made the integers.
"""

from collections.abc import Iterator

import numpy as np

from compress.integer_law import IntegerLaw
from compress.table_law import Channel, MinMax, TableLaw, Tree
from conf.errors import SolverError
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.pwa import PwaLaw
from data_gen.teacher import Teacher

_TIE = 1e-4
"""In codes: pieces of a min/max form that are this close count as equal."""

_MAX_CELLS = 200_000

_Cell = tuple[Polyhedron, np.ndarray]


def rounding(law: IntegerLaw, teacher: Teacher) -> np.ndarray:
    """For each output, scaled: half a code for the shift, and a little for ties and for doubles."""
    return (0.5 + 2 * _TIE) * law.outputs.scale / teacher.inputs.half_range


def input_box(law: IntegerLaw, teacher: Teacher) -> Polyhedron:
    """The scaled parameters that the law does not clamp."""
    ends = law.inputs.physical(np.array([law.inputs.min, law.inputs.max]))
    return Polyhedron.box(*np.sort(teacher.parameters.scaled(ends), axis=0))


def unrounded_law(law: TableLaw, teacher: Teacher, output: int, within: Polyhedron) -> PwaLaw:
    """One output on `within`, in scaled coordinates, with saturation as regions of their own."""
    to_codes = np.linalg.inv(law.inputs.to_scaled(teacher.parameters))
    channel, one = law.channels[output], np.eye(len(to_codes))[-1]
    top, to_scaled = law.outputs.max[output] * one, law.outputs.to_scaled(teacher.inputs)[output]
    parts = []
    for cell, value in _cells(channel, to_codes, within):
        between = cell.cut(np.array([-value, value - top]))
        below, above = cell.cut(value), cell.cut(top - value)
        for part, code in (below, 0 * one), (above, top), (between, value):
            if not _proved_empty(part):
                parts.append((part.reduced(), to_scaled[output] * code + to_scaled[-1] * one))
    return PwaLaw.of(within, parts)


def _cells(channel: Channel, to_codes: np.ndarray, within: Polyhedron) -> Iterator[_Cell]:
    values = channel.unrounded_pieces @ to_codes
    if isinstance(channel.form, Tree):
        return _tree_cells(channel.form, values, to_codes, within)
    return _min_max_cells(channel.form, values, within)


def _tree_cells(
    tree: Tree, values: np.ndarray, to_codes: np.ndarray, within: Polyhedron
) -> Iterator[_Cell]:
    # A test is an integer, so cutting at -1/2 puts every code well inside its own cell.
    tests = tree.tests.astype(float)
    tests[:, -1] += 0.5
    tests = tests @ to_codes
    pending = [(within, 0)]
    while pending:
        cell, at = pending.pop()
        if at >= len(tests):
            yield cell, values[at - len(tests)]
        elif not _proved_empty(cell):
            below, above = tree.children[at]
            pending += [(cell.cut(-tests[at]), above), (cell.cut(tests[at]), below)]


def _min_max_cells(form: MinMax, values: np.ndarray, within: Polyhedron) -> Iterator[_Cell]:
    pending = [within]
    for _ in range(_MAX_CELLS):
        if not pending:
            return
        part = pending.pop()
        if _proved_empty(part):
            continue
        here = values @ homogeneous(part.ball[0])
        lowest = [min(term, key=lambda piece: here[piece]) for term in form.terms]
        best = int(np.argmax(here[lowest]))
        winner = lowest[best]
        # The winner rules while it is lowest in its term, and above a piece of every other term.
        rivals = sorted({low for low, t in zip(lowest, form.terms, strict=True) if winner not in t})
        gaps = np.vstack(
            [values[winner] - values[list(form.terms[best])], values[rivals] - values[winner]]
        )
        gaps[:, -1] -= _TIE
        rules = Polyhedron.where_nonpositive(gaps).reduced(within=part)
        yield part & rules, values[winner]
        pending += [rest.reduced() for rest in part.minus(rules)]
    raise SolverError(f"The min/max form has over {_MAX_CELLS:,} cells. Use form=tree.")


def _proved_empty(polyhedron: Polyhedron) -> bool:
    """The radius is a proved upper bound, and a point alone would be a ball of radius zero."""
    return polyhedron.ball[1] < 0
