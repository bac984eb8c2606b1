"""This project beside its peers, on the same problems. `make bench` runs it."""
