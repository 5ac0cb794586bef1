"""The parts of the control loop. Nodes run them on one trial, campaigns on thousands."""
