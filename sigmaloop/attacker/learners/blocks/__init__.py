"""Learning a block Σ: the codes of several devices, each of which rotates at its own period."""
