"""The folder that a run ends in, and the spec as it is stored there."""
