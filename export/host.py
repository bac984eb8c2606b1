"""The generated C, compiled for this machine and callable from Python."""

import ctypes
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from export.c_header import c_context
from export.rendering import render
from export.shipment import Shipment
from export.tools import HOST_CC, STRICT_C, MissingToolError


class HostBuild:
    """Compiles `header`, which is the text of the shipment's `NAME.h`."""

    def __init__(self, shipment: Shipment, header: str) -> None:
        self._shipment = shipment
        with TemporaryDirectory(ignore_cleanup_errors=True) as name:
            folder = Path(name)
            (folder / f"{shipment.name}.h").write_text(header)
            (folder / "host.c").write_text(render("host.c.j2", **c_context(shipment)))
            HOST_CC.run([*STRICT_C, "-O2", "-shared", "-fPIC", "host.c", "-o", "host.so"], folder)
            try:
                self._library = ctypes.CDLL(str(folder / "host.so"))
            except OSError as error:
                problem = f"the compiled C does not load here ({error}); set CC and TMPDIR"
                raise MissingToolError(problem) from None

    def law(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`NAME_law` on each row: the output codes and the status."""
        return self._batch("law_batch", codes, len(self._shipment.law.outputs))

    def _batch(self, function: str, codes: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        given = np.ascontiguousarray(codes, dtype=np.int32)
        out, status = np.empty((len(given), width), np.int32), np.empty(len(given), np.int32)
        self._library[function](ctypes.c_int64(len(given)), given.ctypes, out.ctypes, status.ctypes)
        return out, status
