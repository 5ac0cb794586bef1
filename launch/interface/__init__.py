"""The Python interface: `run`, `campaign`, and the results that they give."""
