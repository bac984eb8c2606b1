"""How Numba compiles the simulator's inner loops.

Counting the references to their arrays would take longer than their arithmetic. That is turned
off, so these functions cannot make an array of their own.
"""

from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "_nrt": False}

kernel, inlined = njit(**_OPTIONS), njit(**_OPTIONS, forceinline=True)
