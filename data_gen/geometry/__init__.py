"""Convex geometry in a few dimensions, in coordinates scaled to about [-1, 1]."""
