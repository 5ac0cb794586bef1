"""The plant: its description, its true dynamics, the built-ins and the file readers."""
