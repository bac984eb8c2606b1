"""What the board decides: its sensors, its timer, the sample rate and the delay."""
