"""`NAME.fmu`: the step as an FMI 2.0 co-simulation unit, in SI units."""

import platform
import sys
from collections.abc import Mapping
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import UUID
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from export.c.header import c_context
from export.rendering import render
from export.shipment import WholeShipment
from export.tools import HOST_CC, STRICT_C, shared_library
from firmware.bench.commands import highest_limit

_BINARIES = {"win32": "win64/{}.dll", "darwin": "darwin64/{}.dylib"}
_UNITS = {"V": 'kg="1" m="2" s="-3" A="-1"', "A": 'A="1"'}
"""In SI base units."""


def source_fmu(shipment: WholeShipment, header: str) -> bytes:
    """The unit with its sources alone. `header` is the text of `NAME.h`."""
    name, inputs = shipment.name, shipment.step.inputs.signals
    starts = [shipment.spec.reference_for(signal.name) or 0.0 for signal in inputs]
    context = c_context(shipment) | {
        "guid": f"{{{UUID(bytes=sha256(header.encode()).digest()[:16])}}}",
        "starts": starts,
        "units": _UNITS,
        "limited": "the output's" if "i_out" in shipment.spec.limits else "each inductor's mean",
        "limit": (highest_limit(shipment.step) or 0) / 1000,
    }
    files = {
        "modelDescription.xml": render("description.xml.j2", **context),
        f"sources/{name}.h": header,
        f"sources/{name}_fmu.c": render("fmu.c.j2", **context),
    }
    return _zipped({path: text.encode() for path, text in files.items()}, shipment.warning)


def with_binary(fmu: bytes, name: str) -> bytes:
    """The unit, with its sources compiled for this machine too. Raises as `Tool.run` does."""
    with ZipFile(BytesIO(fmu)) as archive, TemporaryDirectory() as path:
        files, folder = {file: archive.read(file) for file in archive.namelist()}, Path(path)
        archive.extractall(folder)
        binary = _BINARIES.get(sys.platform, "linux64/{}.so").format(name)
        built = Path(binary).name
        flags = [*STRICT_C, "-O1", "-s", *shared_library()]
        HOST_CC.run([*flags, f"sources/{name}_fmu.c", "-o", built], folder)
        # FMI 2.0 has no folder for any other processor, and macOS importers take either kind.
        if sys.platform == "darwin" or platform.machine().lower() in ("x86_64", "amd64"):
            files[f"binaries/{binary}"] = (folder / built).read_bytes()
        return _zipped(files, archive.comment.decode())


def _zipped(files: Mapping[str, bytes], comment: str) -> bytes:
    """With no date, so that the same run gives the same file."""
    with ZipFile(buffer := BytesIO(), "w") as archive:
        archive.comment = comment.encode()
        for path, content in files.items():
            entry = ZipInfo(path)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, ZIP_DEFLATED)
    return buffer.getvalue()
