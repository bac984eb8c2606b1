"""A parametric QP solved point by point and explicitly, and the checks on both."""
