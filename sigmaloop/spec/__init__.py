"""The model, the components and the experiment, as plain data."""
