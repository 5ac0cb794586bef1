"""What an attacker can do who holds some of the outputs, and the proof of what it cannot."""
