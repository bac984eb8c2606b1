"""The slopes of an integer law, in codes for each code."""

import numpy as np

from compress.integer_law import IntegerLaw
from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.tables.table_law import TableLaw

_SECANT = 16
"""A law with no table is nudged by this many codes."""


def law_slopes(law: IntegerLaw, codes: np.ndarray) -> np.ndarray:
    """Those of the piece that acts, or else a secant."""
    if not isinstance(law, TableLaw | ReluLaw | DeepLaw):
        nudges = _SECANT * np.eye(len(codes), dtype=int)
        return (law(codes + nudges) - law(codes - nudges)).T / (2 * _SECANT)
    x, out = np.append(codes.clip(law.inputs.min, law.inputs.max), 1), law(codes[None])[0]
    if isinstance(law, ReluLaw):
        real = law.real
        rows = real.direct + real.gains * (real.hinges @ x > 0) @ real.hinges
    elif isinstance(law, DeepLaw):
        rows = np.pad(law.real.slopes(x[None, :-1])[0], ((0, 0), (0, 1)))
    else:
        rows = np.array([channel.unrounded_pieces[channel.piece_at(x)] for channel in law.channels])
    return rows[:, :-1] * np.outer((out > 0) & (out < law.outputs.max), x[:-1] == codes)
