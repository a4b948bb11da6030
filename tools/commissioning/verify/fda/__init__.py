"""What is asked of an FDA drive."""
