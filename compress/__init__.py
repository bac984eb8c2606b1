"""From a piecewise-affine law to the integers that ship."""
