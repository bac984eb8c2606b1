"""The generated C, compiled for this machine and callable from Python."""

import ctypes
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from export.c.header import c_context
from export.rendering import render
from export.shipment import Shipment
from export.tools import HOST_CC, STRICT_C, MissingToolError, Tool, shared_library

_STEP = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class HostBuild:
    """Compiles `header`, which is the text of the shipment's `NAME.h`.

    `function` is the law's name there, if that is not `NAME_law`.
    """

    def __init__(self, shipment: Shipment, header: str, *, function: str = "") -> None:
        self._shipment = shipment
        context = c_context(shipment) | ({"function": function} if function else {})
        with TemporaryDirectory(ignore_cleanup_errors=True) as name:
            folder = Path(name)
            (folder / f"{shipment.name}.h").write_text(header)
            (folder / "host.c").write_text(render("host.c.j2", **context))
            HOST_CC.run([*STRICT_C, "-O2", *shared_library(), "host.c", "-o", "host.so"], folder)
            try:
                self._library = ctypes.CDLL(str(folder / "host.so"))
            except OSError as error:
                problem = f"the compiled C does not load here ({error}); set CC and TMPDIR"
                raise MissingToolError(problem) from None

    def law(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`NAME_law` on each row: the output codes and the status."""
        return self._batch("law_batch", codes, len(self._shipment.law.outputs))

    def steps(self, codes: np.ndarray) -> np.ndarray:
        """`NAME_init`, then `NAME_step` on each row: the compare values, then the status."""
        return np.column_stack(self._batch("step_batch", codes, len(self._shipment.law.outputs)))

    def start(self) -> Callable[[np.ndarray], np.ndarray]:
        """A freshly initialised `NAME_step`, from input codes to compare values."""
        state = ctypes.create_string_buffer(self._library.state_size())
        step = self._library.host_step
        given = np.zeros(len(self._shipment.step.inputs) if self._shipment.step else 0, np.int32)
        pwm = np.zeros(len(self._shipment.law.outputs), np.int32)
        arguments = state, *(ctypes.c_void_p(array.ctypes.data) for array in (given, pwm))
        self._library.host_init(state)

        def call(codes: np.ndarray) -> np.ndarray:
            given[:] = codes
            step(*arguments)
            return pwm.copy()

        return call

    def native(self, milliamps: int | None = None) -> tuple[Any, np.ndarray]:
        """The step as a pointer that compiled code can call, and an initialised state for it.

        It writes the compare values, and after them those of `NAME_respond`.
        """
        state = np.zeros(self._library.state_size() // 4, np.int32)
        self._library.host_init(state.ctypes)
        if milliamps is not None:
            self.command("set_current_limit", state, milliamps)
        return _STEP(("host_halves", self._library)), state

    def command(self, name: str, state: np.ndarray, *arguments: int | np.ndarray) -> None:
        """Call `NAME_name` on a `native` state. An array receives its results."""
        given = (x.ctypes if isinstance(x, np.ndarray) else ctypes.c_int32(x) for x in arguments)
        self._library[f"host_{name}"](state.ctypes, *given)

    def _batch(self, function: str, codes: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        given = np.ascontiguousarray(codes, dtype=np.int32)
        out, status = np.empty((len(given), width), np.int32), np.empty(len(given), np.int32)
        self._library[function](ctypes.c_int64(len(given)), given.ctypes, out.ctypes, status.ctypes)
        return out, status


def run_selftest(name: str, files: Mapping[str, bytes]) -> None:
    """Build and run the exported self-test. Raises ToolError unless it passes."""
    with TemporaryDirectory() as path:
        folder = Path(path)
        for file in (f"{name}.h", f"{name}_selftest.c"):
            (folder / file).write_bytes(files[file])
        program = folder / ("selftest.exe" if sys.platform == "win32" else "selftest")
        HOST_CC.run([*STRICT_C, f"{name}_selftest.c", "-o", program.name], folder)
        Tool((str(program),), "gcc").run([], folder)
