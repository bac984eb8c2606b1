"""The files of `export/`."""

from data_gen.teacher import Teacher
from export.c_header import c_header
from export.onnx_models import float_model, integer_model
from export.shipment import Shipment
from export.tables import table_files


def render_files(shipment: Shipment, teacher: Teacher) -> dict[str, bytes]:
    """Each file's name and content. They depend on the shipment alone, not on time or place."""
    name = shipment.name
    return {
        f"{name}.h": c_header(shipment).encode(),
        f"{name}.onnx": integer_model(shipment),
        f"{name}_float.onnx": float_model(shipment),
        **table_files(shipment, teacher),
    }
