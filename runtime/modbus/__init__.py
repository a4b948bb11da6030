"""A Modbus RTU master that never blocks: bytes and time in, bytes and results out."""
