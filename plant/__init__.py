"""Circuits, and the models derived from their switch modes."""
