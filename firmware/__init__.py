"""The interrupt body around the law, built as an integer `Program`. Start at `step.py`."""

import neural_empc_path  # noqa: F401

# isort: split
import conf.aliases  # noqa: F401
