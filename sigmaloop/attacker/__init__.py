"""Attacks, learners, and the adversary that runs them. Only the oracle is told a secret."""
