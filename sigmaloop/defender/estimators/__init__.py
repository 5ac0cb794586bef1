"""The estimators that a scenario can name, and what joins one to the link and the detectors."""
