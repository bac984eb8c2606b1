"""Why a check can fail. The repairs and the advice branch on these, and never on a message."""

from enum import StrEnum, auto


class Cause(StrEnum):
    """In `summary.json`, a cause is its name in lower case."""

    # The static law, and the pipeline's own work
    TOLERANCE = auto()
    LINEAR_LOOP = auto()
    OVERFLOW = auto()
    MACHINERY = auto()

    # The board
    TIME = auto()
    MEMORY = auto()
    TIMER = auto()
    FABRIC = auto()

    # The loop, while the converter is healthy
    MARGINS = auto()
    OFFSET = auto()
    SETTLING = auto()
    SETTLING_TIME = auto()
    OVERSHOOT = auto()
    PULL_DOWN = auto()
    STRANDED = auto()
    DIP = auto()
    RISE = auto()
    LINE = auto()
    COLLAPSE = auto()
    CHARGE = auto()
    CONSTANT_CURRENT = auto()
    HAND_OVER = auto()
    REMOVAL = auto()
    OVERCURRENT = auto()
    LIMIT = auto()
    TRIP = auto()

    # Under a fault
    SHORT = auto()
    SHORT_PEAK = auto()
    SHORT_STATUS = auto()
    SHORT_RECOVERY = auto()
    SHORT_OFFSET = auto()
    SHORT_SETTLING = auto()
    OVERLOAD = auto()
    OVERLOAD_PEAK = auto()
    OVERLOAD_STATUS = auto()
    OVERLOAD_RECOVERY = auto()
    OVERLOAD_OFFSET = auto()
    OVERLOAD_SETTLING = auto()
    BROWN_OUT_STATUS = auto()
    BROWN_OUT_RECOVERY = auto()
    BROWN_OUT_OFFSET = auto()
    BROWN_OUT_SETTLING = auto()
    LOST_VOLTAGE = auto()
    LOST_CURRENT = auto()
    LOST_STATUS = auto()


OFFSETS = {Cause.OFFSET, Cause.SHORT_OFFSET, Cause.OVERLOAD_OFFSET, Cause.BROWN_OUT_OFFSET}

TOO_MUCH_VOLTAGE = {
    Cause.OVERSHOOT,
    Cause.LIMIT,
    Cause.SHORT_RECOVERY,
    Cause.OVERLOAD_RECOVERY,
    Cause.BROWN_OUT_RECOVERY,
}

TOO_MUCH_CURRENT = {Cause.OVERCURRENT, Cause.SHORT, Cause.OVERLOAD, Cause.LOST_CURRENT}

AFTER_AN_OVERLOAD = {
    Cause.SHORT_STATUS,
    Cause.SHORT_OFFSET,
    Cause.SHORT_SETTLING,
    Cause.OVERLOAD_STATUS,
    Cause.OVERLOAD_OFFSET,
    Cause.OVERLOAD_SETTLING,
}
