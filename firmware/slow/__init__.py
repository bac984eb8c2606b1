"""Supervision: sensor faults, stops and restarts, power-good and the status."""
