"""Showing results to a person: HTML, figures, data frames and progress."""
