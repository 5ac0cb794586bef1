"""Nonlinear plants: their equations, their equilibrium and linearisation, and their motion."""
