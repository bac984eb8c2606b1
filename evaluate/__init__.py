"""Certificates, closed-loop evidence, and the verdict on a controller."""

import neural_empc_path  # noqa: F401

# isort: split
import conf.aliases  # noqa: F401
