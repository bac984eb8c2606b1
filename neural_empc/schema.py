"""The spec's JSON Schema, with which an editor completes and checks keys.

`spec.schema.json` beside this file is the output of `neural-empc schema`. It is no stricter than
the reader, which alone judges values and units.
"""

import json
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from conf.catalogue import shipped
from conf.schema import Section
from conf.sections import Waveform
from conf.spec import Spec
from plant.topologies import plant_type, topologies

Schema = dict[str, Any]

_WORD = {"type": ["string", "null"]}


def schema_text() -> str:
    schema = _section(Spec)
    fields = schema["properties"]
    fields["topology"] = {"anyOf": [{"enum": topologies()}, _WORD]}
    fields["target"] = {"anyOf": [{"enum": shipped("target")}, _WORD, fields["target"]]}
    circuits = [
        {
            "if": {"properties": {"topology": {"const": name}}, "required": ["topology"]},
            "then": {"properties": {"circuit": _section(plant_type(name), typed=False)}},
        }
        for name in topologies()
    ]
    whole = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A spec for neural-empc",
        **schema,
        "type": "object",
        "required": ["topology", "circuit", "limits"],
        "allOf": circuits,
    }
    return json.dumps(whole, indent=1) + "\n"


def _section(section: type[Section], *, typed: bool = True) -> Schema:
    properties = {}
    for key, field in section.model_fields.items():
        plain = isinstance(field.default, bool | int | float | str)
        properties[key] = _value(field.annotation) if typed else {}
        properties[key] |= {"default": field.default} if plain else {}
    properties |= {name: properties[key] for name, key in section.SYNONYMS.items()}
    properties |= {"file": _WORD} if section is Waveform else {}
    about = {"description": " ".join(section.__doc__.split())} if section.__doc__ else {}
    return about | {
        "type": ["object", "null"],
        "properties": properties,
        "additionalProperties": False,
    }


def _value(kind: Any) -> Schema:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _value(parts[0])
    if origin in (Union, UnionType):
        given = [part for part in parts if part is not NoneType]
        return _value(given[0]) if len(given) == 1 else {}
    if origin is Literal:
        return {"enum": [*parts, "auto", None]}
    if origin is dict:
        return {"type": ["object", "null"], "additionalProperties": _value(parts[1])}
    if origin is tuple and isinstance(parts[0], type) and issubclass(parts[0], Section):
        return {"type": ["array", "null"], "items": _section(parts[0])}
    if kind is Waveform:  # a load may stand in its place, or a waveform for each output
        named = {"type": "object", "additionalProperties": _section(kind)}
        alone: list[Schema] = [{"type": ["number", "string"]}, {"required": ["voltage"]}]
        return {"anyOf": [_section(kind), *alone, named]}
    if isinstance(kind, type) and issubclass(kind, Section):
        return _section(kind)
    if kind is bool:
        return {"type": ["boolean", "string", "null"]}
    return {"type": ["number", "string", "null"]} if kind in (int, float, str) else {}
