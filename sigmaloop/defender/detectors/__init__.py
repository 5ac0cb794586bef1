"""Detectors: tests on the residual, calibrated to a false-alarm rate."""
