"""Reading what an instrument saved."""
