"""What everything else stands on: arrays, errors, size limits, text and the keystream."""
