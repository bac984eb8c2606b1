"""Proofs about the closed loop: of the static law on the linear model, and of the whole step."""
