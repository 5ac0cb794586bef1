"""Checks on the components that users write, so that a slip is an error and not a number."""
