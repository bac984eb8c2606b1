"""`NAME.h`: the controller as header-only C99."""

from typing import Any

from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.networks.solver_law import UNIT_MAX, SolverLaw
from compress.tables.table_law import TableLaw, Tree
from export.c.median import median_network
from export.c.statements import step_bodies, step_body
from export.physical import physical_pieces
from export.rendering import render
from export.shipment import Shipment
from firmware.status import BITS
from plant.kinds import kind_of

_MOST_UNROLLED = 33
"""Terms of a sum."""


def c_header(shipment: Shipment) -> str:
    return render("header.h.j2", **c_context(shipment))


def c_context(shipment: Shipment) -> dict[str, Any]:
    """What every C template sees."""
    law, name, step = shipment.law, shipment.name, shipment.step
    return {
        "shipment": shipment,
        "spec": shipment.spec,
        "modulated": kind_of(shipment.spec).modulated,
        "name": name,
        "NAME": name.upper(),
        "law": law,
        "function": f"{name}_law",
        "deep": isinstance(law, DeepLaw) and _dense_layers(law, name),
        "channels": _channels(law, name) if isinstance(law, TableLaw) else [],
        "search": isinstance(law, TableLaw) and _search(law, name),
        "solver": isinstance(law, SolverLaw)
        and {"prefix": f"{name}_layer", "tables": law.tables(), "unit_max": UNIT_MAX},
        "layer": isinstance(law, ReluLaw) and {"prefix": f"{name}_layer", "tables": law.tables()},
        "step": step,
        "sensors": step
        and [s for s in step.inputs.signals if not shipment.spec.is_reference(s.name)],
        "bodies": step and step_bodies(step, name),
        "body": step and step_body(step, name),
        "exchanges": median_network(shipment.spec.sensing.median),
        "status": BITS,
    }


def _dense_layers(law: DeepLaw, name: str) -> list[dict[str, Any]]:
    tops = [UNIT_MAX] * (len(law.layers) - 1) + [int(law.outputs.max.max())]
    return [
        {
            "prefix": f"{name}_layer{k + 1}",
            "tables": tables,
            "units": len(rows),
            "operands": rows.shape[1] - 1,
            "unrolled": rows.shape[1] <= _MOST_UNROLLED,
            "top": top,
        }
        for k, (rows, tables, top) in enumerate(zip(law.layers, law.tables(), tops, strict=True))
    ]


def _search(law: TableLaw, name: str) -> dict[str, Any] | None:
    """The tree, if all outputs share one."""
    return _channels(law, name)[0] | {"prefix": f"{name}_tree"} if law.shared_tree else None


def _channels(law: TableLaw, name: str) -> list[dict[str, Any]]:
    tables = law.tables()
    return [
        {
            "signal": signal,
            "prefix": f"{name}_{signal.name}",
            "form": channel.form,
            "is_tree": isinstance(channel.form, Tree),
            "unrolled": channel.unrolled,
            "tables": tables[k],
            "largest_table": max(table.values.size for table in tables[k].values()),
            "physical": physical_pieces(law, k),
        }
        for k, (signal, channel) in enumerate(zip(law.outputs.signals, law.channels, strict=True))
    ]
