"""Command line, provisioning, supervisor, campaigns and reports."""
