"""Whether an attacker can take the plant past its limits, alarm or no alarm."""
