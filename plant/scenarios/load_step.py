"""The step of the load by which a spec is judged."""

from conf.errors import InputError
from conf.schema import quantity
from plant.circuit.loads import Load
from plant.converter import Converter

STANDARD_STEP = 0.1, 1.0
"""Shares of the heaviest load."""

_FIELD = "acceptance.load_step"


def judged_step(converter: Converter) -> tuple[float, float] | None:
    """The lighter and the heavier load of `acceptance.load_step`, as shares of the heaviest.

    One value is the step's size, and it then ends at the heaviest load.
    """
    if (given := converter.spec.acceptance.load_step) is None:
        return None
    if converter.circuit is None:
        raise InputError(_FIELD, "a state-space model has no load", "Leave it out.")
    heaviest = converter.ranges.get("load", [converter.circuit.load])[0]
    ends = given if isinstance(given, list | tuple) else [given]
    shares = sorted(round(_share(end, heaviest, converter), 6) for end in ends)
    if len(shares) not in (1, 2) or shares[0] < 0 or shares[-1] == (len(shares) - 1) * shares[0]:
        remedy = f"Write its size, like {_FIELD}=50%, or its two loads, like {_FIELD}=[10%,60%]."
        raise InputError(_FIELD, f"{given!r} is no step", remedy)
    if shares[-1] > 1.001:
        problem = f"it goes past the heaviest load, which is {converter.describe_load(heaviest, 4)}"
        raise InputError(_FIELD, problem, "Give a smaller step, or a heavier circuit.load.")
    top = min(shares[-1], 1.0)
    return (shares[0], top) if len(shares) == 2 else (1 - top, 1.0)


def _share(given: object, heaviest: float, converter: Converter) -> float:
    text = str(given).strip()
    if text.endswith("%") or text == "0":
        return quantity(given, "", _FIELD)
    if text.replace(".", "").isdecimal():
        remedy = f"Write {text} % of the heaviest load, or {text} A."
        raise InputError(_FIELD, f"{text} has no unit", remedy)
    if (load := Load.read(given, _FIELD)).voltage:
        raise InputError(_FIELD, "a battery is no size of a step", "Write it like 50 % or 2 A.")
    return heaviest / load.ohms(converter.reference)
