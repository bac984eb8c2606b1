"""What an integer law really computes, recovered from its integers alone.

The result is a piecewise-affine law whose regions follow the quantised boundaries, so misplaced
boundaries need no separate account. Nothing is dropped unless it is proved empty, and the integer
output is everywhere within `rounding` of the result. Proofs start here, and trust none of the
training, merging or quantising that made the integers.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from compress.integer_law import IntegerLaw
from compress.tables.table_law import Channel, MinMax, TableLaw, Tree
from conf.errors import SolverError
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.pwa import PwaLaw
from data_gen.teacher import Teacher

_TIE = 1e-4
"""In codes: pieces of a min/max form that are this close count as equal."""

_MAX_CELLS = 200_000

_Cell = tuple[Polyhedron, np.ndarray]
_Ruled = tuple[Polyhedron, int]
"""A cell, and the piece that rules there."""


def rounding(law: IntegerLaw, teacher: Teacher) -> np.ndarray:
    """For each output, scaled: half a code for the shift, and a little for ties and for doubles."""
    return (0.5 + 2 * _TIE) * law.outputs.scale / teacher.inputs.half_range


def clips(law: IntegerLaw, teacher: Teacher) -> np.ndarray:
    """[output, low or high], scaled. They are -1 and 1 in a law that fits its spec."""
    return teacher.inputs.scaled(law.outputs.physical(np.outer([0, 1], law.outputs.max))).T


def input_box(law: IntegerLaw, teacher: Teacher) -> Polyhedron:
    """The scaled parameters that the law does not clamp."""
    ends = law.inputs.physical(np.array([law.inputs.min, law.inputs.max]))
    return Polyhedron.box(*np.sort(teacher.parameters.scaled(ends), axis=0))


def unrounded_law(law: TableLaw, teacher: Teacher, output: int, within: Polyhedron) -> PwaLaw:
    """One output on `within`, in scaled coordinates, with saturation as regions of their own."""
    to_codes = np.linalg.inv(law.inputs.to_scaled(teacher.parameters))
    values, ends = scaled_pieces(law, teacher, output), clips(law, teacher)[output]
    cells = _cells(law.channels[output], to_codes, within)
    return PwaLaw.of(within, [x for cell, k in cells for x in _clipped(cell, values[k], ends)])


def shared_cells(
    law: TableLaw, teacher: Teacher, outputs: Sequence[int], within: Polyhedron
) -> list[_Cell]:
    """Of outputs with one tree: the regions on which all are affine, and their scaled gains."""
    to_codes, found = np.linalg.inv(law.inputs.to_scaled(teacher.parameters)), []
    values = [(scaled_pieces(law, teacher, k), clips(law, teacher)[k]) for k in outputs]
    for leaf, piece in _cells(law.channels[0], to_codes, within):
        parts = [(leaf, to_codes[:0])]
        for own, ends in values:
            parts = [
                (part, np.vstack([gains, gain]))
                for cell, gains in parts
                for part, gain in _clipped(cell, own[piece], ends)
            ]
        found += parts
    return found


def scaled_tree(
    law: TableLaw, teacher: Teacher, outputs: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tree of these outputs, scaled: its tests, children, and gains [piece, output]."""
    to_codes = np.linalg.inv(law.inputs.to_scaled(teacher.parameters))
    tree = law.channels[outputs[0]].form
    if not isinstance(tree, Tree) or not all(tree.same_as(law.channels[k].form) for k in outputs):
        raise ValueError("the outputs have no tree in common")
    if not tree.is_sound or any(len(law.channels[k].pieces) < tree.pieces for k in outputs):
        raise SolverError("The law's tree is malformed, so nothing can be proved of it.")
    gains = [scaled_pieces(law, teacher, output)[: tree.pieces] for output in outputs]
    tests = _between_codes(tree) @ to_codes
    lengths = np.linalg.norm(tests[:, :-1], axis=1, keepdims=True)
    return tests / np.where(lengths > 0, lengths, 1), tree.children, np.stack(gains, axis=1)


def scaled_pieces(law: TableLaw, teacher: Teacher, output: int) -> np.ndarray:
    to_codes = np.linalg.inv(law.inputs.to_scaled(teacher.parameters))
    to_scaled = law.outputs.to_scaled(teacher.inputs)[output]
    values = to_scaled[output] * law.channels[output].unrounded_pieces @ to_codes
    return np.asarray(values + to_scaled[-1] * np.eye(len(to_codes))[-1])


def _clipped(cell: Polyhedron, gain: np.ndarray, ends: np.ndarray) -> Iterator[_Cell]:
    """The parts of a cell where a scaled gain is below the ends, above them, and between."""
    low, high = np.outer(ends, np.eye(len(gain))[-1])
    between = cell.cut(np.array([low - gain, gain - high]))
    for part, value in (cell.cut(gain - low), low), (cell.cut(high - gain), high), (between, gain):
        if not _proved_empty(part):
            yield part.reduced(), value


def _between_codes(tree: Tree) -> np.ndarray:
    """A test is an integer, so cutting at -1/2 puts every code well inside its own cell."""
    return np.asarray(tree.tests + 0.5 * np.eye(tree.tests.shape[1])[-1])


def _cells(channel: Channel, to_codes: np.ndarray, within: Polyhedron) -> Iterator[_Ruled]:
    if isinstance(channel.form, Tree):
        return _tree_cells(channel.form, to_codes, within)
    return _min_max_cells(channel.form, channel.unrounded_pieces @ to_codes, within)


def _tree_cells(tree: Tree, to_codes: np.ndarray, within: Polyhedron) -> Iterator[_Ruled]:
    tests, pending = _between_codes(tree) @ to_codes, [(within, 0)]
    while pending:
        cell, at = pending.pop()
        if at >= len(tests):
            yield cell, at - len(tests)
        elif not _proved_empty(cell):
            below, above = tree.children[at]
            pending += [(cell.cut(-tests[at]), above), (cell.cut(tests[at]), below)]


def _min_max_cells(form: MinMax, values: np.ndarray, within: Polyhedron) -> Iterator[_Ruled]:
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
        yield part & rules, winner
        pending += [rest.reduced() for rest in part.minus(rules)]
    raise SolverError(f"The min/max form has over {_MAX_CELLS:,} cells. Use form=tree.")


def _proved_empty(polyhedron: Polyhedron) -> bool:
    """The radius is a proved upper bound, and a point alone would be a ball of radius zero."""
    return polyhedron.ball[1] < 0
