"""A spec's ranges and tolerances, spelled out as the lists and keys that they stand for."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from conf.errors import InputError
from conf.notation.spreads import ends_around, range_ends, split_tolerance
from conf.quantities import parse_quantity
from conf.schema import blamed
from conf.sections import FILTER_TOLERANCES
from conf.topology_names import topology_name

Keys = tuple[str, ...]

_RANGED = "circuit.v_in", "circuit.load", "reference", "acceptance.load_step"
_NOMINAL_OF = {"circuit.v_in": ("tracking", "v_in")}


def spelled_out(
    settings: Mapping[str, Any], overridden: Collection[str], mistakes: list[InputError]
) -> dict[str, Any]:
    """What cannot be read is added to the `mistakes`. Of two keys that clash, an override wins."""
    writer = _Writer(dict(settings), overridden)
    for keys, text in list(_texts(settings, ())):
        try:
            writer.spell_out(keys, text)
        except ValueError as error:
            mistakes.append(blamed(".".join(keys), error))
    writer.settle_input_range()
    writer.settle_phases()
    return writer.settings


def value_at(settings: Any, keys: Keys) -> Any:
    for key in keys:
        settings = settings.get(key) if isinstance(settings, Mapping) else None
    return settings


def with_value(settings: Any, keys: Keys, value: Any) -> dict[str, Any]:
    """A copy. None takes the key away."""
    own = dict(settings) if isinstance(settings, Mapping) else {}
    own[keys[0]] = with_value(own.get(keys[0]), keys[1:], value) if keys[1:] else value
    return {key: x for key, x in own.items() if key != keys[0] or x is not None}


def _texts(node: Any, keys: Keys) -> Iterator[tuple[Keys, Any]]:
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from _texts(value, (*keys, key)) if isinstance(key, str) else ()
    elif isinstance(node, str | list) and keys:
        yield keys, node


class _Writer:
    def __init__(self, settings: dict[str, Any], overridden: Collection[str]) -> None:
        self.settings, self._overridden = settings, overridden
        self._tolerances: dict[str, float] = {}

    def spell_out(self, keys: Keys, text: Any) -> None:
        field = ".".join(keys)
        is_ranged = field in _RANGED or keys[0] in ("limits", "tracking")
        if keys[0] == "circuit" and len(keys) == 2 and field != "circuit.v_in":
            text = self._part(keys, keys[1], text)
        elif keys[:2] == ("sensing", "sensors") and keys[3:] == ("gain",):
            text = self._part(keys, f"{keys[2]}_gain", text)
        if not (is_ranged and isinstance(text, str)):
            return
        if ends := range_ends(text):
            self._set(keys, ends)
        elif spread := split_tolerance(text):
            around = ends_around(*spread, text)
            self._set(keys, spread[0] if field in _RANGED else around)
            if field in _NOMINAL_OF:
                self._imply(_NOMINAL_OF[field], around, field)
            elif field == "reference":
                self._imply(("acceptance", "offset"), spread[1], field)

    def settle_input_range(self) -> None:
        """The input's range may stand in either of two keys."""
        nominal, tracked = ("circuit", "v_in"), ("tracking", "v_in")
        given, ends = (value_at(self.settings, keys) for keys in (nominal, tracked))
        wins = [self._is_overridden(".".join(keys)) for keys in (nominal, tracked)]
        if isinstance(given, list) and ends is not None and wins[0] != wins[1]:
            self._set(nominal, given if wins[0] else ends)
            self._set(tracked, None)

    def settle_phases(self) -> None:
        """A synchronous buck with several phases is a multiphase buck, and one phase is no news."""
        phases = value_at(self.settings, ("circuit", "phases"))
        name = topology_name(str(self.settings.get("topology")), None)
        if str(phases) == "1":
            self._set(("circuit", "phases"), None)
        if phases is not None and name in ("synchronous_buck", "multiphase_buck"):
            self._set(
                ("topology",), "synchronous_buck" if str(phases) == "1" else "multiphase_buck"
            )

    def _part(self, keys: Keys, name: str, given: Any) -> Any:
        """Of two capacitors, the wider tolerance stands for both."""
        texts = given if isinstance(given, list) else [given]
        spreads = [split_tolerance(x) if isinstance(x, str) else None for x in texts]
        if not any(spreads):
            return given
        centres = [spread[0] if spread else x for spread, x in zip(spreads, texts, strict=True)]
        self._set(keys, nominal := centres if isinstance(given, list) else centres[0])
        study = "monte_carlo", "tolerances"
        if value_at(self.settings, study) is None:
            self._tolerances = dict(FILTER_TOLERANCES)
            self._set(study, dict(FILTER_TOLERANCES))
        if self._tolerances.pop(name, None):
            self._set((*study, name), None)
        self._imply((*study, name), max(x[1] for x in spreads if x), ".".join(keys))
        return nominal

    def _imply(self, keys: Keys, value: Any, source: str) -> None:
        field, stated = ".".join(keys), value_at(self.settings, keys)
        with suppress(ValueError):
            stated = None if parse_quantity(stated, "") == value else stated
        if stated is None or (self._is_overridden(source) and not self._is_overridden(field)):
            self._set(keys, value)
        elif not self._is_overridden(field):
            raise ValueError(f"{field} gives its tolerance too. Keep one of the two.")

    def _is_overridden(self, field: str) -> bool:
        return any(f"{field}.".startswith(f"{key}.") for key in self._overridden)

    def _set(self, keys: Keys, value: Any) -> None:
        self.settings = with_value(self.settings, keys, value)
