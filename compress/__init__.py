"""From a piecewise-affine law to the integers that ship."""

import conf.aliases  # noqa: F401
