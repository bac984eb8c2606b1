"""What a run is: the spec, its units, how it is loaded, and the folder that it ends in."""

from conf import aliases as aliases
from conf.execution.caches import find_cache

find_cache()
