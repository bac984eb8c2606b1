"""Circuits, and the models derived from their switch modes."""

import conf.aliases  # noqa: F401
