"""The six processes. `python -m nodes.ROLE` starts one."""
