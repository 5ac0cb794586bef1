"""The controllers that a scenario can name, and what the loop adds to their commands."""
