"""The step of a plant that is given as matrices. It has no switch to stop, and no faults."""
