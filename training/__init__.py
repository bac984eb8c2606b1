"""The network, its fitting, and the main command. The only package that imports torch."""

import conf.aliases  # noqa: F401
