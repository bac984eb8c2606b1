"""Whether a board's timer and sensors are fine enough to control anything with."""

import numpy as np

from conf.errors import InputError
from plant.converter import Converter

_FEWEST_COUNTS, _FEWEST_CODES, _ENOUGH_COUNTS = 8, 16, 256
_COARSEST = 0.25
"""Of the current's limit: the most that one count may move it in a sample."""


def require_resolution(converter: Converter) -> None:
    """Past these, a run would only search for minutes, and find no remedy."""
    if converter.circuit is None or not converter.kind.modulated:
        return
    counts, output = converter.timing.counts, converter.adc.signals[converter.output]
    swing = np.abs(converter.model.b[:-1]).max() / converter.states.high[:-1].max()
    if counts < (least := max(_FEWEST_COUNTS, swing / _COARSEST)):
        problem = (
            f"a period of {counts:,} count{'s' * (counts > 1)} is too coarse a duty to control"
        )
        enough = min(max(_ENOUGH_COUNTS, 4 * int(least)), 65_535)
        remedy = f"Use a faster timer, and write pwm.counts={enough} or more."
        raise InputError("pwm.counts", problem, remedy)
    if converter.output_scale < _FEWEST_CODES * abs(output.scale):
        problem = (
            f"the reference is only {converter.output_scale / abs(output.scale):.2g} of its codes"
        )
        remedy = "Give it more gain or more bits, or narrow limits.v_out."
        raise InputError("sensing.sensors.v_out", problem, remedy)
