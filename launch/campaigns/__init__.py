"""Campaigns: many trials of each cell of a grid of scenarios."""
