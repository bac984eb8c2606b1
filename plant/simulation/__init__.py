"""The switched circuit in time, one sample period after another."""
