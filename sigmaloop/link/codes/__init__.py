"""Codes: what a sender does to its signal before the attacked link."""
