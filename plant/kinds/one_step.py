"""One-step MPC: the law works on samples at the start of each pulse, and is deadbeat."""

from plant.kinds import linear


class Kind(linear.Kind):
    balance_blend, averaged, sampled_data = 0.5, False, True
