"""Compact models in Verilog-A: from source text to a `DeviceModel`."""
