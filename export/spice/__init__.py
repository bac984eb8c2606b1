"""The power stage as a netlist."""
