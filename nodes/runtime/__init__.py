"""Serving one node as a process, over ZeroMQ."""
