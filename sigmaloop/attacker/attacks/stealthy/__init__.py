"""The stealthy attack: by steering with every sensor, or by pulses with only some."""
