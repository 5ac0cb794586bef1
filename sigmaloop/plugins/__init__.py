"""Finding a component by its kind, and checking those that users write."""
