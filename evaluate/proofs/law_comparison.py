"""The exact, merged, learned and integer laws side by side."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compress.design import Design, has_few_regions, ships_unmerged, simplified
from compress.networks.forms import Network, float_outputs, has_qp_layer
from compress.networks.solver_law import SolverLaw
from compress.quantise import quantise
from compress.tables.merging import ScalarLaw, simplify
from compress.tables.table_law import TableLaw
from conf.errors import SolverError
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron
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
    """`law` is its integer tree with weights of `bits`, if there is one."""

    row: LawRow
    law: TableLaw | None
    bits: int


def merge_exact(exact_mpc: ExactMpc) -> MergedExact | None:
    """None unless the exact law is quick to merge, or is to be shipped."""
    exact, bits, law = exact_mpc.law, exact_mpc.spec.weight_bits, None
    if exact is None:
        return None
    wanted = exact_mpc.spec.deploy == "exact" and not ships_unmerged(exact_mpc)
    if not wanted and len(exact.regions) > _WORTH_MERGING:
        return None
    merged = simplify(exact)
    with suppress(SolverError):
        law = quantise(merged, exact_mpc, bits=bits, form="tree")
    return MergedExact(_row("merged exact", merged, exact_mpc), law, bits)


def compare_laws(
    exact_mpc: ExactMpc, design: Design, static: StaticEvidence, merged: MergedExact | None = None
) -> tuple[dict[str, LawRow], int | None]:
    """Rows `exact`, `merged`, `network` and `integer`, where each exists.

    The second result is the bytes of the merged exact law's integer tables, if they were made.
    """
    exact, bits, tabulated = (
        exact_mpc.law,
        exact_mpc.spec.weight_bits,
        isinstance(design.law, TableLaw),
    )
    rows, exact_bytes = {}, None
    if exact:
        size = _float_bytes(exact.regions, exact.outputs)
        mse = _mse(exact(exact_mpc.test.points), exact_mpc)
        rows["exact"] = LawRow("exact", len(exact.regions), size, mse, 0.0)
    if merged:
        rows["merged"], exact_bytes = merged.row, merged.law.table_bytes if merged.law else None
    if design.network is not None:
        rows["network"] = _network(design.network, exact_mpc, tabulated=tabulated)
    error = static.error
    regions = region_count(design.law, exact_mpc.teacher) if isinstance(design.law, TableLaw) else 0
    form = "table" if tabulated else "solver" if isinstance(design.law, SolverLaw) else "layer"
    title = f"integer {form}, {bits} bits"
    rows["integer"] = LawRow(
        title, regions, design.law.table_bytes, static.mse, error.bound, error.method != "exact"
    )
    return rows, exact_bytes


def _network(weights: Network, exact_mpc: ExactMpc, *, tabulated: bool) -> LawRow:
    name = f"network, size {weights.size}"
    if tabulated and has_qp_layer(weights) and has_few_regions(weights, exact_mpc.domain):
        return _row(name, simplified(weights, exact_mpc.domain), exact_mpc)
    outputs, arrays = float_outputs(weights, exact_mpc.test.points), weights.to_arrays()
    kept = ("F", "G", "layer", *["H"] * has_qp_layer(weights))
    size = 4 * sum(array.size for key, array in arrays.items() if key.startswith(kept))
    worst = float(_errors(outputs, exact_mpc).max())
    return LawRow(name, 0, size, _mse(outputs, exact_mpc), worst, sampled=True)


def _row(name: str, laws: Sequence[ScalarLaw], exact_mpc: ExactMpc) -> LawRow:
    outputs = np.hstack([law.as_law()(exact_mpc.test.points) for law in laws])
    worst = _errors(outputs, exact_mpc).max()
    if exact_mpc.law:
        bounds = [overlay(law.as_law(), exact_mpc.law, k)[0].max() for k, law in enumerate(laws)]
        worst = np.max(bounds * exact_mpc.teacher.inputs.half_range)
    regions = [law.regions[k] for law in laws for k in np.flatnonzero(law.labels >= 0)]
    size, mse = _float_bytes(regions, 1), _mse(outputs, exact_mpc)
    return LawRow(name, len(regions), size, mse, float(worst), sampled=not exact_mpc.law)


def _errors(outputs: np.ndarray, exact_mpc: ExactMpc) -> np.ndarray:
    return np.abs(outputs - exact_mpc.test.targets) * exact_mpc.teacher.inputs.half_range


def _mse(outputs: np.ndarray, exact_mpc: ExactMpc) -> float:
    return float(np.mean(_errors(outputs, exact_mpc) ** 2))


def _float_bytes(regions: Sequence[Polyhedron], outputs: int) -> int:
    return sum(4 * (len(region.b) + outputs) * (region.dimension + 1) for region in regions)
