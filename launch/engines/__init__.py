"""One run, as six processes or as the same nodes in one."""
