"""Earning the verdict: every attack that we know, tried against the real loop."""
