"""From a simplified law to an integer law, in the cheaper of its two forms."""

from dataclasses import dataclass, replace

import numpy as np

from compress.fixed_point import quantise_test, quantise_value
from compress.tables.merging import ScalarLaw
from compress.tables.min_max import find_terms
from compress.tables.search_tree import MAX_NODES, Slack, Split, grow_tree
from compress.tables.table_law import Channel, MinMax, TableLaw, Tree
from conf.errors import SolverError
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.teacher import Teacher
from plant.signals import Port

OUTPUT_BITS = 15
"""An output's limits are its codes 0 and 2 to this power."""

_OVERRANGE = 1.25
"""The law reads this far, scaled, so that it sees a limit being exceeded and pulls back."""


def quantise(
    laws: tuple[ScalarLaw, ...],
    exact_mpc: ExactMpc,
    *,
    bits: int,
    form: str = "auto",
    budget: int | None = None,
    slack: float = 0.0,
) -> TableLaw:
    """The integer law with weights of `bits` bits, and a scale of its own for each row.

    A tree may give up `slack`, in the inputs' own unit, to be smaller. Raises SolverError if no
    table is found, or none of about `budget` bytes.
    """
    (inputs, outputs), teacher = law_ports(exact_mpc), exact_mpc.teacher
    rounder = Rounder(inputs, int(outputs.max[0]), teacher, bits)
    nodes = MAX_NODES if budget is None else budget // len(laws) // (2 * len(inputs) + 12)
    loose = (
        Slack(slack / teacher.inputs.half_range.max(), teacher.equilibrium[0]) if slack else None
    )
    return TableLaw(inputs, outputs, tuple(rounder.cheapest(x, form, nodes, loose) for x in laws))


def shared_tree(
    root: Split | int, gains: np.ndarray, anchors: np.ndarray, exact_mpc: ExactMpc
) -> TableLaw:
    """One tree for all outputs. Its leaf k has `gains[k]`, which are exact at `anchors[k]`."""
    inputs, outputs = law_ports(exact_mpc)
    rounder = Rounder(inputs, int(outputs.max[0]), exact_mpc.teacher, exact_mpc.spec.weight_bits)
    tree, used = rounder.tree(root)
    channels = (rounder.channel(own, anchors[used], tree) for own in gains[used].swapaxes(0, 1))
    return TableLaw(inputs, outputs, tuple(channels))


def law_ports(exact_mpc: ExactMpc) -> tuple[Port, Port]:
    """The encodings of the law's inputs and outputs.

    With `fraction_bits`, an output has that many bits. An input has them below a unit of a quarter
    to an eighth of its range, unless its ADC is coarser still.
    """
    parameters, short, signals = exact_mpc.teacher.parameters, exact_mpc.spec.fraction_bits, []
    reach = parameters.physical(np.array([[-_OVERRANGE], [_OVERRANGE]]))
    ends = exact_mpc.codes.physical(exact_mpc.codes.codes(reach))
    for signal, half_range, own in zip(
        exact_mpc.codes.signals, parameters.half_range, ends.T, strict=True
    ):
        step = 2.0 ** (np.floor(np.log2(half_range)) - 1 - short) if short else 0.0
        if step > abs(signal.scale):
            signal = replace(signal, scale=float(step), offset=0.0)
        low, high = np.sort((own - signal.offset) / signal.scale).round(6)
        signals.append(replace(signal, min=int(np.floor(low)), max=int(np.ceil(high))))
    outputs = exact_mpc.teacher.inputs.spanned(2 ** (short or OUTPUT_BITS))
    return Port(tuple(signals)), exact_mpc.converter.jointly_limited(outputs)


@dataclass(frozen=True)
class Rounder:
    """Rounds scaled gains and tests to integers on the codes `inputs`, for outputs up to `top`."""

    inputs: Port
    top: int
    teacher: Teacher
    bits: int

    def cheapest(self, law: ScalarLaw, form: str, max_nodes: int, slack: Slack | None) -> Channel:
        """The form with fewer operations. Min/max takes every piece, so a few at most can win."""
        forms = []
        wanted = form != "min_max" or not len(law.pieces)
        if wanted and (root := grow_tree(law, max_nodes, slack)) is not None:
            forms.append(self._tree(law, root))
        hopeless = forms and forms[0].operations < len(law.pieces) * (len(self.inputs) + 2)
        worth_trying = form != "tree" and len(law.pieces) and not hopeless
        if worth_trying and (terms := find_terms(law)) is not None:
            used = sorted({piece for term in terms for piece in term})
            renumbered = tuple(tuple(used.index(piece) for piece in term) for term in terms)
            forms.append(self._channel(law, used, MinMax(renumbered)))
        if not forms:
            raise SolverError(
                f"A law of {len(law.regions):,} regions is too large for this form. Use "
                "form=auto, with a network."
            )
        return min(forms, key=lambda channel: (channel.operations, channel.table_bytes))

    def _tree(self, law: ScalarLaw, root: Split | int) -> Channel:
        tree, used = self.tree(root)
        return self._channel(law, used, tree)

    def tree(self, root: Split | int) -> tuple[Tree, list[int]]:
        """The integer tree, and the leaf that each of its pieces stands for."""
        splits = [root] if isinstance(root, Split) else []
        for split in splits:  # breadth first: the list grows as it is read
            splits += [child for child in (split.below, split.above) if isinstance(child, Split)]
        children = [child for split in splits for child in (split.below, split.above)]
        used = sorted({leaf for leaf in (root, *children) if isinstance(leaf, int)})
        index = {node: k for k, node in enumerate([*splits, *used])}
        tests = [quantise_test(*self._on_codes(s.test, s.anchor), self.bits) for s in splits]
        tree = Tree(
            np.array(tests, dtype=np.int64).reshape(-1, len(self.inputs) + 1),
            np.array([index[child] for child in children], dtype=np.int64).reshape(-1, 2),
        )
        return tree, used

    def channel(self, gains: np.ndarray, anchors: np.ndarray, form: Tree | MinMax) -> Channel:
        """Each of the scaled `gains` is exact at its anchor."""
        values = (gains + np.eye(len(self.inputs) + 1)[-1]) * self.top / 2
        rounded = [
            quantise_value(*self._on_codes(value, anchor), self.bits)
            for value, anchor in zip(values, anchors, strict=True)
        ]
        pieces, shifts = zip(*rounded, strict=True)
        return Channel(np.array(pieces), np.array(shifts), form)

    def _channel(self, law: ScalarLaw, used: list[int], form: Tree | MinMax) -> Channel:
        return self.channel(law.values[used], np.array([self._anchor(law, k) for k in used]), form)

    def _anchor(self, law: ScalarLaw, label: int) -> np.ndarray:
        """Where a piece should be exact: at the equilibrium if it rules there, or mid-region."""
        regions = [law.regions[k] for k in np.flatnonzero(law.labels == label)]
        rest = self.teacher.equilibrium[0]
        if not regions or any(region.excess(rest) <= 0 for region in regions):
            return rest
        low, high = np.array([region.bounds for region in regions]).transpose(1, 0, 2)
        return (low.min(axis=0) + high.max(axis=0)) / 2

    def _on_codes(
        self, row: np.ndarray, point: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A function and a point of scaled parameters in terms of codes, and the largest codes."""
        to_scaled = self.inputs.to_scaled(self.teacher.parameters)
        codes = np.linalg.solve(to_scaled, homogeneous(point))[:-1]
        return row @ to_scaled, codes, self.inputs.largest
