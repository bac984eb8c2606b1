"""From a piecewise-affine law to the integers that ship."""

import neural_empc_path  # noqa: F401

# isort: split
import conf.aliases  # noqa: F401
