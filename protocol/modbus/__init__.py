"""Modbus/TCP at the plant's edge. The ring itself never speaks it."""

STILL_DRIVEN = "THE DEVICE MAY STILL HOLD ITS LAST COMMAND"
