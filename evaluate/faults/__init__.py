"""The searches for harmful faults and for false alarms, and the hardware that they call for."""
