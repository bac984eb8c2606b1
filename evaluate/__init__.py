"""Certificates, closed-loop evidence, and the verdict on a controller."""

import conf.aliases  # noqa: F401
