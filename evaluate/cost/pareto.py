"""The designs that no other beats in every objective."""

import numpy as np


def pareto_front(objectives: np.ndarray) -> np.ndarray:
    """A mask of the rows that none dominates, with every column minimised. Of equals, the first."""
    no_worse = (objectives[:, None] <= objectives).all(axis=2)
    earlier = np.triu(np.ones_like(no_worse), 1)
    return ~np.asarray((no_worse & (~no_worse.T | earlier)).any(axis=0))
