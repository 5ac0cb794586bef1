"""The learner that solves the commands for Σ."""
