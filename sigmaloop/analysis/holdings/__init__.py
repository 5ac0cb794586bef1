"""What an attacker who holds some of the sensor devices can do, and which devices to harden."""
