"""`NAME.h`: the controller as header-only C99."""

from typing import Any

from compress.integer_law import Tree
from export.physical import physical_pieces
from export.rendering import render
from export.shipment import Shipment


def c_header(shipment: Shipment) -> str:
    return render("header.h.j2", **c_context(shipment))


def c_context(shipment: Shipment) -> dict[str, Any]:
    """What every C template sees."""
    law = shipment.law
    channels = [
        {
            "signal": signal,
            "prefix": f"{shipment.name}_{signal.name}",
            "form": channel.form,
            "is_tree": isinstance(channel.form, Tree),
            "unrolled": channel.unrolled,
            "tables": channel.tables(),
            "physical": physical_pieces(law, k),
        }
        for k, (signal, channel) in enumerate(zip(law.outputs.signals, law.channels, strict=True))
    ]
    return {
        "shipment": shipment,
        "spec": shipment.spec,
        "name": shipment.name,
        "NAME": shipment.name.upper(),
        "law": law,
        "channels": channels,
    }
