"""Recorded logs: reading one, fitting a model to it, and running the detectors over it."""
