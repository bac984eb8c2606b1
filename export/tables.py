"""`NAME_table.json` and `.csv`: the shipped law as regions and gains in SI units."""

import csv
import io
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from compress.networks.relu_law import ReluLaw
from compress.tables.cells import input_box, unrounded_law
from compress.tables.table_law import MinMax, TableLaw
from conf.runs.folder import json_bytes
from conf.spec import FORMAT
from data_gen.pwa import PwaLaw
from data_gen.teacher import Teacher
from export.physical import physical_layer, physical_pieces
from export.shipment import Shipment


def table_files(shipment: Shipment, teacher: Teacher) -> dict[str, bytes]:
    """In each of the `regions`, where a x <= b, the named output is gain . x + offset.

    A large min/max form has far more regions than pieces, so it is given as `terms`: the output is
    the largest, over its terms, of the smallest gain . x + offset, clipped. A ReLU layer is given
    as a `layer` for each output: gain . x + offset, plus the sum of sign * max(unit . [x, 1], 0),
    clipped. A solver or a deep network has no table. A `joint_limit` follows the table.
    """
    law = shipment.law
    if not isinstance(law, TableLaw | ReluLaw):
        return {}
    regions: list[dict[str, Any]] = []
    terms: list[dict[str, Any]] = []
    layers = list(_layers(law)) if isinstance(law, ReluLaw) else []
    for output, name in enumerate(law.outputs.names):
        if not isinstance(law, TableLaw):
            continue
        channel = law.channels[output]
        if isinstance(channel.form, MinMax) and not channel.unrolled:
            members = (physical_pieces(law, output)[list(term)] for term in channel.form.terms)
            terms += [
                {"output": name, "gain": rows[:, :-1].tolist(), "offset": rows[:, -1].tolist()}
                for rows in members
            ]
        else:
            regions += [{"output": name} | region for region in _regions(law, teacher, output)]
    table = {
        **({"warning": shipment.warning} if shipment.warning else {}),
        "format": FORMAT,
        "name": shipment.name,
        "inputs": [asdict(signal) for signal in law.inputs.signals],
        "outputs": [asdict(signal) for signal in law.outputs.signals],
        "regions": regions,
        "terms": terms,
        **({"layer": layers} if layers else {}),
        **({"joint_limit": asdict(law.outputs.joint)} if law.outputs.joint else {}),
    }
    stem = f"{shipment.name}_table"
    return {f"{stem}.json": json_bytes(table), f"{stem}.csv": _csv(shipment, table)}


def region_count(law: TableLaw, teacher: Teacher) -> int:
    """How many `regions` the table has. Those on a limit count too."""
    listed = (k for k, x in enumerate(law.channels) if x.unrolled or not isinstance(x.form, MinMax))
    return sum(len(_cells(law, teacher, output).regions) for output in listed)


def _cells(law: TableLaw, teacher: Teacher, output: int) -> PwaLaw:
    return unrounded_law(law, teacher, output, input_box(law, teacher))


def _regions(law: TableLaw, teacher: Teacher, output: int) -> Iterator[dict[str, Any]]:
    cells = _cells(law, teacher, output)
    centre, half_range = teacher.inputs.centre[output], teacher.inputs.half_range[output]
    for region, (gain,) in zip(cells.regions, cells.gains, strict=True):
        faces = teacher.parameters.unscale(region.rows) + 0.0
        value = teacher.parameters.unscale(gain * half_range) + 0.0
        yield {
            "a": faces[:, :-1].tolist(),
            "b": (0.0 - faces[:, -1]).tolist(),
            "gain": value[:-1].tolist(),
            "offset": value[-1] + centre,
        }


def _layers(law: ReluLaw) -> Iterator[dict[str, Any]]:
    layer = physical_layer(law)
    for name, gains, direct in zip(law.outputs.names, layer.gains, layer.direct, strict=True):
        yield {
            "output": name,
            "gain": direct[:-1].tolist(),
            "offset": direct[-1],
            "units": (np.abs(gains)[:, None] * layer.hinges).tolist(),
            "signs": np.where(gains < 0, -1, 1).tolist(),
        }


def _csv(shipment: Shipment, table: dict[str, Any]) -> bytes:
    """Each row is an affine function: a region's `law` or `face`, or a `member` of a term.

    A layer has a `direct` row, and rows to `add` or `subtract` where they are positive.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if shipment.warning:
        writer.writerow([f"# {shipment.warning}"])
    writer.writerow(["output", "region", "row", *shipment.law.inputs.names, "constant"])
    for number, region in enumerate(table["regions"]):
        start = [region["output"], number]
        writer.writerow([*start, "law", *region["gain"], region["offset"]])
        writer.writerows(
            [*start, "face", *a, 0.0 - b] for a, b in zip(region["a"], region["b"], strict=True)
        )
    for number, term in enumerate(table["terms"]):
        writer.writerows(
            [term["output"], number, "member", *gain, offset]
            for gain, offset in zip(term["gain"], term["offset"], strict=True)
        )
    for layer in table.get("layer", ()):
        writer.writerow([layer["output"], 0, "direct", *layer["gain"], layer["offset"]])
        writer.writerows(
            [layer["output"], 0, "add" if sign > 0 else "subtract", *unit]
            for unit, sign in zip(layer["units"], layer["signs"], strict=True)
        )
    return text.getvalue().encode()
