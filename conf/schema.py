"""The building blocks of every validated section: quantity types and readable errors."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, Self, cast

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from conf.errors import InputError, nearest, suggest, together
from conf.quantities import parse_quantity
from conf.yaml_text import comma_lists

_PREFIXED_DECIMAL = re.compile(r"[1-9]\d{0,2},\d+ ?[a-z]+hz|[1-9]\d?,\d+ ?(k|meg)", re.IGNORECASE)
"""Such as `62,5 kHz`, which as two values would be 62 Hz and 5 kHz."""

UNKNOWN, MISSING = "unknown setting", "missing"


def in_units(unit: str) -> BeforeValidator:
    """Marks a field as a quantity in this unit."""
    return BeforeValidator(partial(parse_quantity, unit=unit))


Number = Annotated[float, in_units("")]
Count = Annotated[int, in_units("")]
Volts = Annotated[float, in_units("V")]
Amperes = Annotated[float, in_units("A")]
Ohms = Annotated[float, in_units("ohm"), Field(ge=0, le=1e9)]
Henries = Annotated[float, in_units("H"), Field(ge=1e-12, le=1e3)]
Farads = Annotated[float, in_units("F"), Field(ge=1e-15, le=1e3)]
Hertz = Annotated[float, in_units("Hz"), Field(gt=0, le=1e10)]
Seconds = Annotated[float, in_units("s"), Field(ge=0)]
Watts = Annotated[float, in_units("W"), Field(ge=0)]
Joules = Annotated[float, in_units("J"), Field(ge=0)]
Bytes = Annotated[int, in_units("B"), Field(gt=0)]
Unparsed = Any
"""A quantity whose unit depends on the topology, which reads it with `quantity`."""


def quantity(value: object, unit: str, field: str) -> float:
    """`parse_quantity`, with a failure blamed on `field`."""
    try:
        return parse_quantity(value, unit)
    except ValueError as error:
        raise blamed(field, error) from None


def blamed(field: str, error: ValueError) -> InputError:
    return InputError(field, *_cause_and_remedy(error))


class _Unknown(NamedTuple):
    """Stands for the value of a key that a section does not have, until pydantic refuses it."""

    remedy: str
    meant: str | None


class Section(BaseModel):
    """A frozen group of settings. An empty value selects the default, and `auto` a derived one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    SYNONYMS: ClassVar[Mapping[str, str]] = {}
    """Further names of its keys. A run's `config.yaml` has only the keys, so a synonym wins."""

    @classmethod
    def parse(cls, settings: object, field: str = "") -> Self:
        """Validate `settings`, which the user knows as `field`."""
        try:
            section = cls.model_validate(settings)
        except ValidationError as failure:
            raise together(_explain(error, field) for error in _telling(failure)) from None
        _refuse_decimal_commas(settings, section, field)
        return section

    @classmethod
    def settled_from(cls, given: "Section", **derived: Any) -> Self:
        """`given` as this narrower type, with the values that it left open."""
        fields = given.model_fields_set | derived.keys()
        return cast(Self, cls.model_construct(fields, **dict(given) | derived))

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which those of the given settings that were left out are filled in."""
        missing = {key: value for key, value in defaults.items() if getattr(self, key) is None}
        return self.replace(**missing)

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return self.model_copy(update=changes)

    @model_validator(mode="before")
    @classmethod
    def _known_and_given(cls, settings: Any) -> Any:
        if not isinstance(settings, Mapping):
            return settings
        named = {key: settings[name] for name, key in cls.SYNONYMS.items() if name in settings}
        settings = {key: x for key, x in settings.items() if key not in cls.SYNONYMS} | named
        valid = [*cls.model_fields, *cls.SYNONYMS]
        for key in [key for key in settings if key not in valid]:
            del settings[key]
            settings[str(key)] = _Unknown(suggest(str(key), valid), nearest(str(key), valid))
        derived = {key for key, field in cls.model_fields.items() if field.default is None}
        return {
            k: v for k, v in settings.items() if v is not None and (v != "auto" or k not in derived)
        }


def _refuse_decimal_commas(given: object, read: object, field: str) -> None:
    """Refuse a list of real numbers that is written as if a comma in it marked decimals.

    A matrix is left to the check of its shape, which only one reading can pass.
    """
    if isinstance(given, Mapping) and isinstance(read, Section | Mapping):
        for key, value in dict(read).items():
            _refuse_decimal_commas(given.get(key), value, f"{field}.{key}".lstrip("."))
    elif isinstance(read, tuple) and read and isinstance(read[0], float):
        for row in comma_lists(given):
            for text in row.doubtful:
                if row.spaced or _PREFIXED_DECIMAL.fullmatch(text):
                    problem = f"the comma in {text!r} could mark decimals or separate two values"
                    raise InputError(field, problem, _comma_remedy(text))


def _comma_remedy(text: str) -> str:
    return f"Write {text.replace(',', '.')} for one value, or {text.replace(',', ', ')} for two."


def _telling(failure: ValidationError) -> Iterator[ErrorDetails]:
    """Unknown keys first. A key that one of those was meant for is not called missing too."""
    unknown = [error for error in failure.errors() if isinstance(error["input"], _Unknown)]
    meant = {(*error["loc"][:-1], error["input"].meant) for error in unknown}
    yield from unknown
    yield from (x for x in failure.errors() if x["type"] != "missing" or x["loc"] not in meant)


def _explain(error: ErrorDetails, parent: str) -> InputError:
    path = [parent, *(str(step) for step in error["loc"])]
    cause = error.get("ctx", {}).get("error")
    if isinstance(error["input"], _Unknown):
        problem, remedy = UNKNOWN, error["input"].remedy
    elif isinstance(cause, ValueError):
        problem, remedy = _cause_and_remedy(cause)
    elif error["type"] == "missing":
        problem, remedy = MISSING, "Add it to the spec."
    elif error["type"] in ("model_type", "dict_type"):
        problem, remedy = f"got {error['input']!r}", "Give it as indented `key: value` lines."
    elif error["type"] in ("tuple_type", "list_type"):
        problem, remedy = f"got {error['input']!r}", "Give it as a list in square brackets."
    else:
        problem, remedy = f"got {error['input']!r}", error["msg"].replace("Input", "It", 1) + "."
    if error["type"] in ("too_long", "value_error"):
        given = error["input"]
        if row := next(comma_lists([*given.values()] if isinstance(given, dict) else given), None):
            problem += f", and the comma in {row.doubtful[0]!r} separates two values"
            remedy += " For one value, write a decimal point."
    return InputError(".".join(filter(None, path)) or "spec", problem, remedy)


def _cause_and_remedy(error: ValueError) -> tuple[str, str]:
    """Validators raise ValueError("cause. Remedy.")."""
    cause, _, remedy = str(error).rpartition(". ")
    return (cause, remedy) if cause else (remedy, "")
