"""The sixth process, with its recording and its live page."""
