"""Learners: how an eavesdropper estimates Σ."""
