"""Cards in and out, Verilog-A, and running a simulator."""
