"""`NAME_table.json` and `.csv`: the shipped law as regions and gains in SI units."""

import csv
import io
from dataclasses import asdict
from typing import Any

from compress.cells import input_box, unrounded_law
from compress.table_law import TableLaw
from conf.run_folder import json_bytes
from conf.spec import FORMAT
from data_gen.teacher import Teacher
from export.shipment import Shipment


def table_files(shipment: Shipment, teacher: Teacher) -> dict[str, bytes]:
    """In a region, where a x <= b, the named output is gain . x + offset. A solver has none."""
    law = shipment.law
    if not isinstance(law, TableLaw):
        return {}
    regions: list[dict[str, Any]] = []
    for output, name in enumerate(law.outputs.names):
        cells = unrounded_law(law, teacher, output, input_box(law, teacher))
        centre, half_range = teacher.inputs.centre[output], teacher.inputs.half_range[output]
        for region, (gain,) in zip(cells.regions, cells.gains, strict=True):
            faces = teacher.parameters.unscale(region.rows) + 0.0
            value = teacher.parameters.unscale(gain * half_range) + 0.0
            regions.append(
                {
                    "output": name,
                    "a": faces[:, :-1].tolist(),
                    "b": (0.0 - faces[:, -1]).tolist(),
                    "gain": value[:-1].tolist(),
                    "offset": value[-1] + centre,
                }
            )
    table = {
        **({"warning": shipment.warning} if shipment.warning else {}),
        "format": FORMAT,
        "name": shipment.name,
        "inputs": [asdict(signal) for signal in law.inputs.signals],
        "outputs": [asdict(signal) for signal in law.outputs.signals],
        "regions": regions,
    }
    stem = f"{shipment.name}_table"
    return {f"{stem}.json": json_bytes(table), f"{stem}.csv": _csv(shipment, regions)}


def _csv(shipment: Shipment, regions: list[dict[str, Any]]) -> bytes:
    """Each row is an affine function: a `face` is at most zero inside, a `law` is the output."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if shipment.warning:
        writer.writerow([f"# {shipment.warning}"])
    writer.writerow(["output", "region", "row", *shipment.law.inputs.names, "constant"])
    for number, region in enumerate(regions):
        start = [region["output"], number]
        writer.writerow([*start, "law", *region["gain"], region["offset"]])
        writer.writerows(
            [*start, "face", *a, 0.0 - b] for a, b in zip(region["a"], region["b"], strict=True)
        )
    return text.getvalue().encode()
