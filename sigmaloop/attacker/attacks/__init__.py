"""Attacks: what the man in the middle does to the packets it carries."""
