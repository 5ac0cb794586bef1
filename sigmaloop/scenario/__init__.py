"""Scenario files: reading, checking, overriding and writing them."""
