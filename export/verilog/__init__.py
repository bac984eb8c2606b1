"""The controller as Verilog, and the tools that simulate, synthesise and place it."""
