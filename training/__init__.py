"""The network, its fitting, and the main command. The only package that imports torch."""

import neural_empc_path  # noqa: F401

# isort: split
import conf.aliases  # noqa: F401
