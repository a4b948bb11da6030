"""What is asked of a CSD5."""
