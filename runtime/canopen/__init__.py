"""A CANopen master that does no waiting: frames and time in, frames and events out."""
