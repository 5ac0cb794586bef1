"""Modbus/TCP at the plant's edge. The ring itself never speaks it."""
