"""A module for each kind of motion."""
