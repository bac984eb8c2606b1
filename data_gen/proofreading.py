"""Every mistake in a spec at once, its physics included.

The checks stop at the first mistake that they cannot get past. So each one is set aside as it is
found, and the checks are run again: an optional key is left out, and a needed one gets a stand-in.
An error that a stand-in causes is no mistake of the user's. The whole is therefore done with two
sets of stand-ins, and only what both find alike is reported.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from conf.errors import EmpcError, InputError, nearest
from conf.loading import Draft, Source
from conf.notation.shorthand import Keys, value_at, with_value
from conf.schema import UNKNOWN
from conf.spec import Spec
from data_gen.exact_mpc import pose_with
from plant.topologies import topologies

_MOST_ROUNDS = 60

_STAND_INS: dict[str, tuple[float, ...]] = {
    "circuit.v_in": (48,),
    "circuit.inductance": (1e-4,),
    "circuit.second_inductance": (1e-4,),
    "circuit.capacitance": (1e-4,),
    "circuit.coupling_capacitance": (1e-5,),
    "circuit.turns_ratio": (1,),
    "circuit.load": (1e4,),
    "switching_frequency": (1e5,),
    "reference": (5, -5, 0.5, 24, 100, 400, 1500),
    "limits.i_l": (100, 1e4),
}
"""Each is tried in turn, until one is accepted."""

_SETS = (1.0, "flyback"), (1.07, "four_switch_buck_boost")
"""A factor on those, and a topology."""


@contextmanager
def every_mistake(source: Source, overrides: Mapping[str, Any]) -> Iterator[None]:
    """If the spec is refused within this, the error names all that is wrong with it."""
    try:
        yield
    except InputError as error:
        raise with_the_rest(error, source, overrides) from None


def with_the_rest(error: InputError, source: Source, overrides: Mapping[str, Any]) -> InputError:
    try:
        draft = Draft(source, overrides)
    except InputError:
        return error
    first, second = (list(_Reading(draft.settings, *each).errors()) for each in _SETS)
    alike = {_gist(each) for each in second}
    causes = {each.field for each in draft.mistakes}
    others = [x for x in first if _gist(x) in alike and not _follows(x, causes)]
    return draft.located([*draft.mistakes, error, *others])


def require_valid(spec: Spec) -> None:
    """The checks that a run begins with, without its tuning."""
    pose_with(spec, lambda converter: converter)


def _gist(error: InputError) -> tuple[str, ...]:
    return error.field, error.problem, *re.findall(r"\b\d[\d.]*", error.remedy)


def _follows(error: InputError, fields: set[str]) -> bool:
    """Whether it only asks for a key that was given, and has been set aside."""
    return any("." in field and field in error.remedy for field in fields - {error.field})


class _Reading:
    def __init__(self, settings: Mapping[str, Any], factor: float, topology: str) -> None:
        self._settings, self._factor, self._topology = dict(settings), factor, topology
        self._left = {key: [factor * x for x in values] for key, values in _STAND_INS.items()}

    def errors(self) -> Iterator[InputError]:
        seen: set[str] = set()
        for _ in range(_MOST_ROUNDS):
            try:
                require_valid(Spec.parse(self._settings))
            except InputError as failure:
                before = self._settings
                for error in failure.each:
                    if error.field not in seen and not _follows(error, seen):
                        yield error
                    seen.add(error.field)
                    self._set_aside(error)
                if self._settings == before:
                    return
            except EmpcError:
                return
            else:
                return

    def _set_aside(self, error: InputError) -> None:
        keys = tuple(error.field.split("."))
        if error.problem == UNKNOWN and (meant := re.match(r"Did you mean (\w+)", error.remedy)):
            right = (*keys[:-1], meant[1])
            if value_at(self._settings, right) is None:
                self._set(right, value_at(self._settings, keys))
            self._set(keys, None)
        elif error.field == "topology":
            meant_name = nearest(str(self._settings.get("topology")), topologies())
            self._set(keys, meant_name or self._topology)
        elif error.field == "name":
            self._set(keys, "converter")
        elif error.field == "circuit" and value_at(self._settings, keys) is None:
            self._set(keys, {})
        elif (field := self._needed(error.field)) and self._left[field]:
            self._set(keys, None)
            self._set(tuple(field.split(".")), self._left[field].pop(0))
        else:
            self._leave_out(keys)

    def _needed(self, field: str) -> str | None:
        if self._settings.get("topology") == "state_space":
            return None
        own = (x for x in _STAND_INS if re.match(rf"{re.escape(x)}\d?($|\.)", field))
        return next(own, None)

    def _leave_out(self, keys: Keys) -> None:
        """The key, or else the nearest section that holds it."""
        if keys[0] == "tracking" and isinstance(
            value_at(self._settings, ("circuit", "v_in")), list
        ):
            self._set(("circuit", "v_in"), self._factor * _STAND_INS["circuit.v_in"][0])
        while keys and value_at(self._settings, keys) is None:
            keys = keys[:-1]
        if keys and keys not in (("circuit",), ("limits",)):
            self._set(keys, None)

    def _set(self, keys: Keys, value: Any) -> None:
        if value is not None or value_at(self._settings, keys[:-1]):
            self._settings = with_value(self._settings, keys, value)
