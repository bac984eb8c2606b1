"""`NAME.h`: the controller as header-only C99."""

from typing import Any

from compress.firmware.status import BITS
from compress.relu_law import ReluLaw
from compress.solver_law import UNIT_MAX, SolverLaw
from compress.table_law import TableLaw, Tree
from export.c.median import median_network
from export.c.statements import step_bodies, step_body
from export.physical import physical_pieces
from export.rendering import render
from export.shipment import Shipment
from plant.kinds import kind_of
from plant.tracking import is_reference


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
        "channels": _channels(law, name) if isinstance(law, TableLaw) else [],
        "search": isinstance(law, TableLaw) and _search(law, name),
        "solver": isinstance(law, SolverLaw)
        and {"prefix": f"{name}_layer", "tables": law.tables(), "unit_max": UNIT_MAX},
        "layer": isinstance(law, ReluLaw) and {"prefix": f"{name}_layer", "tables": law.tables()},
        "step": step,
        "sensors": step and [s for s in step.inputs.signals if not is_reference(s.name)],
        "bodies": step and step_bodies(step, name),
        "body": step and step_body(step, name),
        "exchanges": median_network(shipment.spec.sensing.median),
        "status": BITS,
    }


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
