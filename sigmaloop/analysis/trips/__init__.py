"""How long the plant lasts without packets, and which trip rule keeps it within its limits."""
