"""Renderings of an integer controller, and running each of them against the reference."""

import conf.aliases  # noqa: F401
