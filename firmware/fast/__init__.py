"""The control path of each sample: readings, observers, current guard and modulator."""
