"""`NAME_network.h` and `NAME_network.onnx`: a trained network's own integers, and their checks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from conf.checks import Check
from export.c.header import c_context
from export.c.host import HostBuild
from export.checks import attempt, run_onnx, tally
from export.rendering import render
from export.shipment import Shipment
from export.vectors import law_vectors

_PRODUCTS, _MOST_VECTORS = 20_000_000, 20_000


def weight_files(shipment: Shipment) -> dict[str, bytes]:
    """There are none if the run trained nothing."""
    from export.onnx.models import integer_model  # onnx takes a second to load

    if (own := _of_weights(shipment)) is None or shipment.weights is None:
        return {}
    context = c_context(own) | {"spec": shipment.spec, "function": own.name}
    header = render("network.h.j2", **context, about=shipment.weights.about)
    return {f"{own.name}.h": header.encode(), f"{own.name}.onnx": integer_model(own)}


def check_weight_files(shipment: Shipment, files: Mapping[str, bytes]) -> list[Check]:
    """Run both, as written, against the reference."""
    if (own := _of_weights(shipment)) is None:
        return []
    law, name = own.law, own.name
    codes = law_vectors(law, int(np.clip(_PRODUCTS // law.operations, 500, _MOST_VECTORS)))
    expected = law(codes)

    def in_c() -> tuple[bool, str]:
        out, status = HostBuild(own, files[f"{name}.h"].decode(), function=name).law(codes)
        return tally((out != expected).any(axis=1) | (status != law.clamps(codes)), "vectors")

    def in_onnx() -> tuple[bool, str]:
        out = run_onnx(files[f"{name}.onnx"], codes.astype(np.int32))
        return tally((out != expected).any(axis=1), "vectors")

    return [
        attempt("The network's C equals the reference", in_c),
        attempt("The network's ONNX equals the reference", in_onnx),
    ]


def _of_weights(shipment: Shipment) -> Shipment | None:
    if shipment.weights is None:
        return None
    spec = shipment.spec.replace(name=f"{shipment.name}_network")
    return replace(Shipment(spec, shipment.weights.law), failures=shipment.failures)
