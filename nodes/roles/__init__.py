"""The five nodes of the ring. Each takes frames and the time, and does no I/O."""
