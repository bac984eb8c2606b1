"""One module per topology. Its name is the spec's `topology`, and it defines one `Plant`."""

import importlib
import pkgutil
import re

from conf.errors import InputError, suggest
from plant.circuit.modes import Plant

_OUT_OF_REACH = r"llc|resonant|bridge|push_?pull|[cć]uk|zeta|dab|pfc|totem|level|bidirectional"


def topologies() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def plant_type(topology: str) -> type[Plant]:
    """The class that describes a topology."""
    if topology not in topologies():
        problem = "has no model here" if re.search(_OUT_OF_REACH, topology) else "is unknown"
        raise InputError("topology", f"{topology!r} {problem}", suggest(topology, topologies()))
    module = importlib.import_module(f"{__name__}.{topology}")
    classes = (item for item in vars(module).values() if isinstance(item, type))
    (plant,) = (cls for cls in classes if cls.__module__ == module.__name__)
    return plant
