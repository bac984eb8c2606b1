"""What a Python caller may put in a spec and YAML cannot: arrays, and python-control's systems."""

import re
from collections.abc import Mapping
from typing import Any

from conf.errors import InputError
from conf.names import nearest_name
from conf.schema import quantity


def is_system(value: object) -> bool:
    """Told by its attributes, as python-control is no dependency."""
    return hasattr(value, "dt") and (hasattr(value, "to_ss") or hasattr(value, "A"))


def as_plain(value: Any) -> Any:
    """With NumPy's arrays and numbers as lists and numbers, however deep they lie."""
    if type(value) is dict:
        return {key: as_plain(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(as_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def with_system_read(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A system as `circuit`, or as `circuit.system` beside further keys, becomes its matrices."""
    circuit = settings.get("circuit")
    own = dict(circuit) if isinstance(circuit, Mapping) else {"system": circuit}
    system: Any = own.pop("system", None)
    if not is_system(system):
        return dict(settings)
    try:
        system = system if hasattr(system, "A") else system.to_ss()
    except (NotImplementedError, ValueError) as error:
        problem = f"python-control cannot make a state-space model of it ({error})"
        raise InputError("circuit", problem, "Give one made with control.ss.") from None
    read = {key: as_plain(getattr(system, key.upper())) for key in "abcd"}
    for kind in "state", "input", "output":
        if labels := getattr(system, f"{kind}_labels", None):
            read[f"{kind}s"] = [_name(label) for label in labels]
    if read.get("outputs") == read.get("states") and _shows_its_states(read):
        read = {key: x for key, x in read.items() if key not in ("c", "d", "outputs")}
    derived: dict[str, Any] = {"name": "controller", "topology": "state_space"}
    if system.dt and system.dt is not True:
        derived["sample_rate"] = rate = 1 / float(system.dt)
        given = overrides.get("sample_rate") or settings.get("sample_rate") or rate
        if abs(quantity(given, "Hz", "sample_rate") / rate - 1) > 1e-6:
            raise InputError("sample_rate", f"the system's is {rate:g} Hz", "Leave it out.")
    return derived | dict(settings) | {"circuit": read | {"discrete": bool(system.dt)} | own}


def _name(label: str) -> str:
    """python-control's `x[0]` is our `x1`."""
    return nearest_name(re.sub(r"\[(\d+)\]$", lambda found: str(int(found[1]) + 1), label))


def _shows_its_states(read: Mapping[str, Any]) -> bool:
    count = len(read["a"])
    identity = [[float(i == j) for j in range(count)] for i in range(count)]
    return bool(read["c"] == identity and not any(map(any, read["d"])))
