"""The exact, merged, learned and integer laws side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compress.design import Design
from compress.merging import ScalarLaw, simplify
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.truth import Truth
from evaluate.overlay import overlay
from evaluate.static import StaticEvidence


@dataclass(frozen=True)
class LawRow:
    """Errors are against the exact MPC, in physical units. `mse` is sampled, on the test set.

    Saturated regions count only for the exact law: the others get them from the final clip.
    `bytes` are the tables that ship for an integer law, and float32 faces and gains otherwise.
    """

    name: str
    regions: int
    bytes: int
    mse: float
    worst: float


def compare_laws(truth: Truth, design: Design, static: StaticEvidence) -> dict[str, LawRow]:
    """Keyed `exact`, `merged`, `network` (if there is one) and `integer`."""
    exact, test, half_range = truth.law, truth.test, truth.teacher.inputs.half_range
    gaps = (exact(test.points) - test.targets) * half_range
    size = _float_bytes(exact.regions, exact.outputs)
    rows = {
        "exact": LawRow("exact", len(exact.regions), size, float(np.mean(gaps**2)), 0.0),
        "merged": _simplified("merged exact", simplify(exact), truth),
    }
    if design.network is not None:
        laws = simplify(design.network.as_law(exact.domain))
        rows["network"] = _simplified(f"network, size {design.network.size}", laws, truth)
    regions = rows.get("network", rows["merged"]).regions
    title = f"integer, {truth.spec.bits} bits"
    rows["integer"] = LawRow(title, regions, design.law.table_bytes, static.mse, static.error.bound)
    return rows


def _simplified(name: str, laws: Sequence[ScalarLaw], truth: Truth) -> LawRow:
    test, half_range = truth.test, truth.teacher.inputs.half_range
    gaps = (np.hstack([law.as_law()(test.points) for law in laws]) - test.targets) * half_range
    worst = [
        overlay(law.as_law(), truth.law, k)[0].max() for k, law in enumerate(laws)
    ] * half_range
    regions = [law.regions[k] for law in laws for k in np.flatnonzero(law.labels >= 0)]
    return LawRow(
        name, len(regions), _float_bytes(regions, 1), float(np.mean(gaps**2)), float(np.max(worst))
    )


def _float_bytes(regions: Sequence[Polyhedron], outputs: int) -> int:
    return sum(4 * (len(region.b) + outputs) * (region.dimension + 1) for region in regions)
