"""Filtering and testing when some of the sensor devices are absent or late."""
