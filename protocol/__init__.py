"""Messages, their msgpack wire format, key distribution and ZeroMQ links."""
