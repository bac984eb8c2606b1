"""Renderings of an integer controller, and running each of them against the reference."""

import neural_empc_path  # noqa: F401

# isort: split
import conf.aliases  # noqa: F401
