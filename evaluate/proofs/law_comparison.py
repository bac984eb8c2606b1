"""The exact, merged, learned and integer laws side by side."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compress.design import Design, has_few_regions, simplified
from compress.merging import ScalarLaw, simplify
from compress.network import Weights
from compress.quantise import quantise
from compress.relu import Relus, is_relu
from compress.relu_law import ReluLaw
from compress.table_law import TableLaw
from conf.errors import SolverError
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.qp import QpSolver
from data_gen.truth import Truth
from evaluate.proofs.law_overlay import overlay
from evaluate.proofs.static_law import StaticEvidence
from export.tables import region_count

_WORTH_MERGING = 300
"""Beyond this many regions, the exact law is simplified only if it is to be shipped."""


@dataclass(frozen=True)
class LawRow:
    """Errors are against the teacher, in physical units. `mse` is sampled, on the test set.

    Saturated regions count for the exact law, and for the integer one as in its exported table.
    `bytes` are the tables that ship for an integer law, and float32 values otherwise.
    """

    name: str
    regions: int
    bytes: int
    mse: float
    worst: float
    sampled: bool = False
    """Whether `worst` is only the largest error seen."""


class MergedExact(NamedTuple):
    """`table_bytes` are those of its integer tree with weights of `bits`, if there is one."""

    row: LawRow
    table_bytes: int | None
    bits: int


def merge_exact(truth: Truth) -> MergedExact | None:
    """None unless the exact law is quick to merge, or is to be shipped."""
    exact, bits, size = truth.law, truth.spec.weight_bits, None
    if exact is None or (truth.spec.deploy != "exact" and len(exact.regions) > _WORTH_MERGING):
        return None
    merged = simplify(exact)
    with suppress(SolverError):
        size = quantise(merged, truth, bits=bits, form="tree").table_bytes
    return MergedExact(_row("merged exact", merged, truth), size, bits)


def compare_laws(
    truth: Truth, design: Design, static: StaticEvidence, merged: MergedExact | None = None
) -> tuple[dict[str, LawRow], int | None]:
    """Rows `exact`, `merged`, `network` and `integer`, where each exists.

    The second result is the bytes of the merged exact law's integer tables, if they were made.
    `merged` saves making them again.
    """
    exact, bits, tabulated = truth.law, truth.spec.weight_bits, isinstance(design.law, TableLaw)
    rows, exact_bytes = {}, None
    if exact:
        size = _float_bytes(exact.regions, exact.outputs)
        mse = _mse(exact(truth.test.points), truth)
        rows["exact"] = LawRow("exact", len(exact.regions), size, mse, 0.0)
    if merged := merged if merged and merged.bits == bits else merge_exact(truth):
        rows["merged"], exact_bytes = merged.row, merged.table_bytes
    if design.network is not None:
        rows["network"] = _network(design.network, truth, tabulated=tabulated)
    error = static.error
    regions = region_count(design.law, truth.teacher) if isinstance(design.law, TableLaw) else 0
    form = "table" if tabulated else "layer" if isinstance(design.law, ReluLaw) else "solver"
    title = f"integer {form}, {bits} bits"
    rows["integer"] = LawRow(
        title, regions, design.law.table_bytes, static.mse, error.bound, error.method != "exact"
    )
    return rows, exact_bytes


def _network(weights: Weights, truth: Truth, *, tabulated: bool) -> LawRow:
    name = f"network, size {weights.size}"
    if tabulated and has_few_regions(weights, truth):
        return _row(name, simplified(weights, truth.domain), truth)
    if is_relu(weights):
        outputs, size = Relus.of(weights)(truth.test.points), 4 * (weights.F.size + weights.G.size)
    else:
        outputs = QpSolver(weights.as_qp(truth.domain)).outputs(truth.test.points)[0].clip(-1, 1)
        size = 4 * sum(array.size for array in weights.to_arrays().values())
    worst = float(_errors(outputs, truth).max())
    return LawRow(name, 0, size, _mse(outputs, truth), worst, sampled=True)


def _row(name: str, laws: Sequence[ScalarLaw], truth: Truth) -> LawRow:
    outputs = np.hstack([law.as_law()(truth.test.points) for law in laws])
    worst = _errors(outputs, truth).max()
    if truth.law:
        bounds = [overlay(law.as_law(), truth.law, k)[0].max() for k, law in enumerate(laws)]
        worst = np.max(bounds * truth.teacher.inputs.half_range)
    regions = [law.regions[k] for law in laws for k in np.flatnonzero(law.labels >= 0)]
    size, mse = _float_bytes(regions, 1), _mse(outputs, truth)
    return LawRow(name, len(regions), size, mse, float(worst), sampled=not truth.law)


def _errors(outputs: np.ndarray, truth: Truth) -> np.ndarray:
    return np.abs(outputs - truth.test.targets) * truth.teacher.inputs.half_range


def _mse(outputs: np.ndarray, truth: Truth) -> float:
    return float(np.mean(_errors(outputs, truth) ** 2))


def _float_bytes(regions: Sequence[Polyhedron], outputs: int) -> int:
    return sum(4 * (len(region.b) + outputs) * (region.dimension + 1) for region in regions)
