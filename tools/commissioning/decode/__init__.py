"""Wire logs as named events."""
