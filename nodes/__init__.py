"""One module a role, and the runner that serves one."""
